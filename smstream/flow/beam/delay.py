"""Takes a beamformer's delay out, so that output i belongs to input i and the length is unchanged."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.interface import Beamformer, BeamOutput
from smstream.stream.frame import Frame

Placed = tuple[Frame, BeamOutput]
"""Some output, and a frame that gives its index, time and flags. That frame's samples mean nothing."""


@dataclass
class _Owed:
    """Unbroken input whose output has yet to come: from ``start`` to the end of ``frame``."""

    frame: Frame
    start: int
    """Negative if it reaches back into earlier frames."""
    gap: bool


class DelayRemover:
    """To the beamformer a gap is no break, so the samples before one are completed by those after it.

    Args:
        delay: By how many samples the beamformer's output is late.
        owed: Outputs that an earlier run left to this one, for the snapshots just before the first frame.
    """

    def __init__(self, delay: int, owed: int = 0) -> None:
        self._delay, self._inherited = delay, min(owed, delay)
        self._surplus = delay - self._inherited  # outputs that belong to no input
        self._owed: deque[_Owed] = deque()
        self._parting: BeamOutput | None = None  # what is owed, in case a command changes the delay

    @property
    def owed(self) -> int:
        """How many of the latest snapshots, since the last gap, still lack their output."""
        return len(self._owed[-1].frame) - self._owed[-1].start if self._owed else 0

    def place(self, tuned: Frame, out: BeamOutput, beamformer: Beamformer) -> list[Placed]:
        """``out`` is what ``beamformer`` has just made of ``tuned``."""
        placed = []
        if beamformer.delay != self._delay:
            placed = self._pay(self._parting) if self._parting else []
            self._delay = self._surplus = beamformer.delay
        self._parting = None
        if not self._delay and not (tuned.end and len(tuned)):
            return [*placed, (tuned, out)]
        if len(tuned) or self._inherited:
            self._owe(tuned)
        placed += self._pay(out)
        if tuned.end:
            ending = moved(tuned, len(tuned), tuned.samples[:0], gap=tuned.gap and not len(tuned))
            placed += [*self.flush(beamformer), (ending, _part(out, 0, 0))]
        return placed

    def flush(self, beamformer: Beamformer) -> list[Placed]:
        """The outputs still owed, as if silence followed. A copy makes them, so that none of it is learnt."""
        if not self._owed:
            return []
        has_changed = beamformer.delay != self._delay
        placed = self._pay(self._parting if has_changed and self._parting else self._foreseen(beamformer, 0))
        self._surplus = self._delay
        return placed

    def catch_up(self, beamformer: Beamformer) -> list[Placed]:
        """The outputs still owed, if they do not depend on what follows. Those of a filter must wait."""
        if not self._owed or beamformer.delay != self._delay:
            return []
        self._parting = self._foreseen(beamformer, 0)
        is_certain = np.array_equal(self._parting.y, self._foreseen(beamformer, 1).y)
        return self.flush(beamformer) if is_certain else []

    def _foreseen(self, beamformer: Beamformer, value: int) -> BeamOutput:
        return beamformer.copy().process(np.full((self._delay, len(beamformer.array)), value, np.complex64))

    def _owe(self, tuned: Frame) -> None:
        if self._owed and _continues(self._owed[-1].frame, tuned):
            self._owed[-1] = _Owed(tuned, -self.owed, self._owed[-1].gap)
        else:
            self._owed.append(_Owed(tuned, -self._inherited, tuned.gap))
        self._inherited = 0

    def _pay(self, out: BeamOutput) -> list[Placed]:
        used = min(self._surplus, len(out.y))
        self._surplus -= used
        placed = []
        while self._owed and used < len(out.y):
            owed = self._owed[0]
            part = _part(out, used, used + len(owed.frame) - owed.start)
            placed.append((moved(owed.frame, owed.start, part.y[:, None], gap=owed.gap, end=False), part))
            used, owed.start, owed.gap = used + len(part.y), owed.start + len(part.y), False
            if owed.start == len(owed.frame):
                self._owed.popleft()
        return placed


def moved(frame: Frame, start: int, samples: Samples, **changes: Any) -> Frame:
    """A frame of ``samples`` that begins ``start`` snapshots after ``frame`` does."""
    time_ns = frame.time_ns
    if time_ns is not None and frame.rate_hz:
        time_ns += round(start / frame.rate_hz * 1e9)
    return frame.but(samples=samples, first_sample=frame.first_sample + start, time_ns=time_ns, **changes)


def _continues(last: Frame, frame: Frame) -> bool:
    before = last.next_sample, last.stream_id, last.rate_hz, last.frequency_hz
    return not frame.gap and before == (
        frame.first_sample,
        frame.stream_id,
        frame.rate_hz,
        frame.frequency_hz,
    )


def _part(out: BeamOutput, start: int, stop: int) -> BeamOutput:
    return BeamOutput(out.y[start:stop], out.updated[start:stop], out.gamma[start:stop])
