"""What a producer keeps: one queue of frames, and each consumer's place in it."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from smstream.stream.frame import Frame


class Queued(NamedTuple):
    sequence: int
    frame: Frame
    parts: list[Any]
    """The frame as a message."""
    queued_at: float


class Backlog:
    """The frames with sequence numbers from ``oldest`` up to, but without, ``written``."""

    def __init__(self) -> None:
        self.oldest = self.written = self.bytes = 0
        self._queue: deque[Queued] = deque()

    def __len__(self) -> int:
        return len(self._queue)

    def __iter__(self) -> Iterator[Queued]:
        return iter(self._queue)

    def __getitem__(self, sequence: int) -> Queued:
        return self._queue[sequence - self.oldest]

    def add(self, frame: Frame, parts: list[Any]) -> None:
        self._queue.append(Queued(self.written, frame, parts, time.monotonic()))
        self.bytes += frame.decoded_bytes
        self.written += 1

    def forget_before(self, sequence: int) -> None:
        while self.oldest < sequence:
            self.bytes -= self._queue.popleft().frame.decoded_bytes
            self.oldest += 1


@dataclass(eq=False)
class Seat:
    """One consumer's place. It outlasts a connection, so that the consumer or a successor can carry on."""

    consumer: str | bytes
    name: str
    next: int
    """Sequence number of the frame to send next."""
    address: bytes | None = None
    """The consumer's connection. None while it is away."""
    unconfirmed: deque[int] = field(default_factory=deque)
    """Sequence numbers of the frames on their way."""
    takes_bytes: bool = False
    takes_long_frames: bool = False
    joined_at: float = field(default_factory=time.monotonic)

    @property
    def needs(self) -> int:
        """The oldest frame that is not known to have arrived."""
        return self.unconfirmed[0] if self.unconfirmed else self.next

    def confirm_before(self, sequence: int) -> None:
        while self.unconfirmed and self.unconfirmed[0] < sequence:
            self.unconfirmed.popleft()
        self.next = max(self.next, sequence)

    def rewind(self) -> None:
        """Send again all that is not known to have arrived."""
        self.next = self.needs
        self.unconfirmed.clear()
