"""Takes a beamformer's delay out, so that output i belongs to input i and the length is unchanged."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from smstream.dsp.interface import Beamformer, BeamOutput
from smstream.stream.frame import Frame

Placed = tuple[Frame, BeamOutput]
"""Some output, and a frame that gives its index, time and flags. That frame's samples mean nothing."""


@dataclass
class _Pending:
    """Unbroken input whose output has yet to come: from ``start`` to the end of ``frame``."""

    frame: Frame
    start: int
    """Negative if it reaches back into earlier frames."""
    gap: bool


class DelayRemover:
    """The beamformer does not see gaps, so the input after one pushes out the output from before it.

    Args:
        delay: By how many samples the beamformer's output is late.
        pending: Outputs that an earlier run left to this one, for the snapshots just before the first frame.
    """

    def __init__(self, delay: int, pending: int = 0) -> None:
        self._delay, self._inherited = delay, min(pending, delay)
        self._to_discard = delay - self._inherited  # outputs that belong to no input
        self._queue: deque[_Pending] = deque()
        self._last_flushed: BeamOutput | None = None  # kept in case a command changes the delay

    @property
    def pending(self) -> int:
        """How many of the latest snapshots, since the last gap, still lack their output."""
        return len(self._queue[-1].frame) - self._queue[-1].start if self._queue else 0

    def place(self, tuned: Frame, out: BeamOutput, beamformer: Beamformer) -> list[Placed]:
        """``out`` is what ``beamformer`` has just made of ``tuned``."""
        placed = []
        if beamformer.delay != self._delay:
            placed = self._emit(self._last_flushed) if self._last_flushed else []
            self._delay = self._to_discard = beamformer.delay
        self._last_flushed = None
        if not self._delay and not (tuned.end and len(tuned)):
            return [*placed, (tuned, out)]
        if len(tuned) or self._inherited:
            self._enqueue(tuned)
        placed += self._emit(out)
        if tuned.end:
            ending = tuned.without_first(len(tuned))
            placed += [*self.flush(beamformer), (ending, _part(out, 0, 0))]
        return placed

    def flush(self, beamformer: Beamformer) -> list[Placed]:
        """The pending outputs, as if silence followed. A copy makes them, so that none of it is learnt."""
        if not self._queue:
            return []
        has_changed = beamformer.delay != self._delay
        placed = self._emit(
            self._last_flushed if has_changed and self._last_flushed else self._flushed(beamformer, 0)
        )
        self._to_discard = self._delay
        return placed

    def catch_up(self, beamformer: Beamformer) -> list[Placed]:
        """The outputs still pending, if they do not depend on what follows. Those of a filter must wait."""
        if not self._queue or beamformer.delay != self._delay:
            return []
        self._last_flushed = self._flushed(beamformer, 0)
        is_certain = np.array_equal(self._last_flushed.y, self._flushed(beamformer, 1).y)
        return self.flush(beamformer) if is_certain else []

    def _flushed(self, beamformer: Beamformer, value: int) -> BeamOutput:
        return beamformer.copy().process(np.full((self._delay, len(beamformer.array)), value, np.complex64))

    def _enqueue(self, tuned: Frame) -> None:
        if self._queue and tuned.continues(self._queue[-1].frame):
            self._queue[-1] = _Pending(tuned, -self.pending, self._queue[-1].gap)
        else:
            self._queue.append(_Pending(tuned, -self._inherited, tuned.gap))
        self._inherited = 0

    def _emit(self, out: BeamOutput) -> list[Placed]:
        used = min(self._to_discard, len(out.y))
        self._to_discard -= used
        placed = []
        while self._queue and used < len(out.y):
            pending = self._queue[0]
            part = _part(out, used, used + len(pending.frame) - pending.start)
            place = pending.frame.without_first(pending.start).but(
                samples=part.y[:, None], gap=pending.gap, end=False
            )
            placed.append((place, part))
            used, pending.start, pending.gap = used + len(part.y), pending.start + len(part.y), False
            if pending.start == len(pending.frame):
                self._queue.popleft()
        return placed


def _part(out: BeamOutput, start: int, stop: int) -> BeamOutput:
    return BeamOutput(out.y[start:stop], out.updated[start:stop], out.gamma[start:stop])
