"""The one loop that runs every block: inlet, stage, outlet.

Ctrl-C in a terminal signals a whole chain at once. So after a signal a source ends its stream at
once, while the blocks behind it carry on for a moment, so that this end can reach them.
"""

import contextlib
import gc
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from smstream.errors import SmstreamError
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.shared_counts import SharedCounts
from smstream.stream.frame import Frame
from smstream.stream.link.messages import MAX_TEXT
from smstream.stream.link.ports import DELIVER_S, TICK_S, Inlet, Outlet
from smstream.stream.link.sample_count import end_after
from smstream.stream.link.sockets import Pollable, wait_for_any

_BATCH_S = 0.002  # how long a recording's frames follow each other before the sockets are served
_STALL_S = 0.25
_KEPT_BYTES = 8 * 2**20


class Stage:
    """What a block does to its frames. Sources and sinks, like this base class, do nothing."""

    wakers: tuple[Pollable, ...] = ()
    """What becomes readable when there is something to `serve`."""

    @property
    def will_resume(self) -> bool:
        """Whether a signal only pauses this block, so that those after it should wait rather than finish."""
        return False

    def serve(self) -> None:
        """Handle commands and reports. Never waits."""

    def process(self, frame: Frame) -> Iterator[Frame]:
        yield frame

    def catch_up(self) -> Iterator[Frame]:
        """The input has stalled: any output that is held back, but would be the same if it waited."""
        yield from ()

    def flush(self) -> Iterator[Frame]:
        """The output for frames that are still held back, because no more will come for now."""
        yield from ()


class Loop:
    """Moves frames from ``inlet`` through ``stage`` to ``outlet``.

    Args:
        shared_counts: Is kept up to date with every frame.
        restarts_on_error: An error does not end the stream, because a successor will carry it on.
        is_watched: Whether someone gets a report of each frame, who would notice if frames were joined.
    """

    def __init__(
        self,
        inlet: Inlet,
        stage: Stage,
        outlet: Outlet,
        interruption: Interruption,
        *,
        shared_counts: SharedCounts | None = None,
        restarts_on_error: bool = False,
        is_watched: Callable[[], bool] = lambda: False,
    ) -> None:
        self._inlet, self._stage, self._outlet, self._interruption = inlet, stage, outlet, interruption
        self._shared_counts, self._restarts_on_error, self._is_watched = (
            shared_counts,
            restarts_on_error,
            is_watched,
        )
        self._last_written: Frame | None = None
        self._stalls_at = math.inf

    def run(self, drain_s: float = 0.0) -> None:
        """Return when the stream has ended and the consumers have all of it.

        After a signal, the input has ``drain_s`` in which to end by itself.
        """
        gc.freeze()  # walking all that Numba has loaded would hold up frames, and the exit
        # Once glibc has seen a block this large freed, it reuses freed frames without page faults.
        np.empty(_KEPT_BYTES, np.uint8)
        try:
            self._move_frames(drain_s)
        except SmstreamError as error:
            with contextlib.suppress(SmstreamError):
                self._write(self._stage.flush())
            # Before the first frame, the chain can wait for a corrected command.
            if self._last_written is not None and not self._restarts_on_error:
                self._outlet.write(end_after(self._last_written).but(fault=str(error)[:MAX_TEXT]))
            raise
        self._inlet.close()
        self._outlet.serve()
        while not self._outlet.is_settled(self._interruption.happened):
            if self._interruption.is_older_than(DELIVER_S):
                return
            self._wait(TICK_S)
            self._serve()

    def _move_frames(self, drain_s: float) -> None:
        inlet, outlet, batch_ends = self._inlet, self._outlet, 0.0
        while not self._interruption.is_older_than(drain_s):
            if served := (now := time.monotonic()) >= batch_ends:
                self._serve()
                batch_ends = now + _BATCH_S
            has_room = outlet.has_room
            if has_room and (frame := inlet.take()) is not None:
                self._pass_on(frame)
                inlet.confirm()
                self._stalls_at = now + _STALL_S
                if frame.end:
                    return
                if outlet.is_finished:
                    break
                if frame.unpaced:
                    continue
            elif served and not has_room:
                self._wait(TICK_S)
            elif served and self._interruption.happened and not inlet.is_fed():
                break
            elif served:
                self._wait_for_input(now)
            batch_ends = 0.0
        self._write(
            self._stage.flush() if self._stage.will_resume else self._stage.process(inlet.end_frame())
        )

    def _wait_for_input(self, now: float) -> None:
        if now >= self._stalls_at:
            self._stalls_at = math.inf
            self._write(self._stage.catch_up())
            self._outlet.catch_up()
        self._wait(self._inlet.idle_s, *self._inlet.wakers)

    def _pass_on(self, frame: Frame) -> None:
        # In case of a kill: count a frame before it goes to a link, but after it goes to a file.
        if self._shared_counts and self._outlet.feeds_blocks:
            self._shared_counts.record(self._inlet, self._outlet)
        self._write(self._stage.process(frame))
        if self._shared_counts and not self._outlet.feeds_blocks:
            self._shared_counts.record(self._inlet, self._outlet)

    def _write(self, results: Iterator[Frame]) -> None:
        for result in results:
            self._outlet.write(result)
            self._last_written = result

    def _serve(self) -> None:
        self._outlet.serve()
        self._stage.serve()
        if (last := self._inlet.count.last) is not None and last.unpaced:
            self._inlet.allow_long_frames(self._outlet.takes_long_frames and not self._is_watched())

    def _wait(self, timeout_s: float, *more: Pollable) -> None:
        wait_for_any((*self._outlet.wakers, *self._stage.wakers, *more), timeout_s)
