"""What the run loop needs of a block's two ends, be they links, files or radios."""

from abc import abstractmethod

from smstream.stream.frame import Closing, Frame, Writer
from smstream.stream.link.sample_count import SampleCount, end_after
from smstream.stream.link.sockets import Pollable

TICK_S = 0.05
"""The longest that a block sleeps before it checks its sockets and signals."""
DELIVER_S = 0.9
"""How long after a signal a block still waits for its consumers."""


class Inlet(Closing):
    """Where a block's frames come from. The last one has ``end`` set."""

    count: SampleCount
    wakers: tuple[Pollable, ...] = ()
    """What becomes readable when a frame may have come."""

    @abstractmethod
    def take(self) -> Frame | None:
        """The next frame, if it is here. Never waits."""

    def allow_long_frames(self, allowed: bool) -> None:
        """Whether the producer may join the frames of a recording."""

    def confirm(self) -> None:
        """The frame last taken has been dealt with."""

    @property
    def idle_s(self) -> float:
        """How long to sleep, at most, after `take` had nothing."""
        return TICK_S

    def is_fed(self) -> bool:
        """Whether another block is there, which may be about to end the stream."""
        return False

    def end_frame(self) -> Frame:
        """What ends the stream where it now stands."""
        return end_after(self.count.last)

    @property
    @abstractmethod
    def bad_messages(self) -> int: ...


class Outlet(Writer):
    """Where a block's frames go. This base class has room for everything, and keeps nothing."""

    wakers: tuple[Pollable, ...] = ()
    """What becomes readable when there is something to `serve`."""
    feeds_blocks = False
    """Whether it is a link, whose consumers keep counts of their own."""
    is_finished = False
    """Its reader has all that it wants, as when a pipe was closed. The block then ends normally."""

    def serve(self) -> None:
        """Answer consumers. Never waits."""

    @property
    def has_room(self) -> bool:
        return True

    @property
    def takes_long_frames(self) -> bool:
        """Whether nothing after this depends on where the stream is cut into frames."""
        return True

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong at present, for a monitor to show."""
        return ()

    def write(self, frame: Frame) -> None:
        pass

    def catch_up(self) -> None:
        """The input has stalled: pass on any output that is held back."""

    def is_settled(self, hurry: bool) -> bool:
        """Whether nothing is left to wait for. In a ``hurry``, consumers that are absent do not count."""
        return True

    def close(self) -> None:
        pass
