"""The start of a stream, held back until the beamformer knows where to look and has learnt from it."""

import logging
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.scan.directions import SCAN_SNAPSHOTS, find_emitters
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError
from smstream.stream.frame import Frame

LEARN_SNAPSHOTS = 65_536

_RAW_SNAPSHOTS, _RAW_EXCERPTS = 256, 256

log = logging.getLogger(__name__)


class Held(NamedTuple):
    raw: Frame
    """Only an excerpt, for telemetry's levels. The whole may be a thousand times as long as ``tuned``."""
    tuned: Frame


class Opening:
    """It counts in snapshots, so that nothing depends on the size of the frames."""

    def __init__(self) -> None:
        self._held: deque[Held] = deque()
        self._length = 0
        self._silent = 0  # of the first snapshots held, those that showed no emitter

    def __bool__(self) -> bool:
        return bool(self._held)

    @property
    def last(self) -> Frame:
        return self._held[-1].tuned

    @property
    def is_unpaced(self) -> bool:
        return self._held[0].tuned.unpaced

    def hold(self, raw: Frame, tuned: Frame) -> None:
        if len(self._held) < _RAW_EXCERPTS:
            raw = raw.but(samples=raw.samples[:_RAW_SNAPSHOTS].copy())
        else:
            raw = self._held[-1].raw
        self._held.append(Held(raw, tuned))
        self._length += len(tuned)

    def is_ended_by(self, tuned: Frame) -> bool:
        """Whether ``tuned`` is of another channel, which must not be judged together with this one."""
        return bool(self) and (tuned.frequency_hz, tuned.rate_hz) != (
            self.last.frequency_hz,
            self.last.rate_hz,
        )

    @property
    def has_lesson(self) -> bool:
        return self._length - self._silent >= LEARN_SNAPSHOTS

    def lesson(self) -> Samples:
        """What the beamformer should learn from."""
        return self._after_silence(LEARN_SNAPSHOTS)

    def strongest(self, array: AntennaArray, null_deg: Sequence[float], *, final: bool) -> float | None:
        """The strongest emitter in the first window that has one. If ``final``, part of one will do."""
        while self._length - self._silent >= (1 if final else SCAN_SNAPSHOTS):
            window = self._after_silence(SCAN_SNAPSHOTS)
            try:
                found = [emitter.angle_deg for emitter in find_emitters(window, array)]
            except InputError:  # it holds nothing but zeros
                found = []
            if wanted := _without_nulled(found, null_deg, array):
                log.info("the strongest emitter is at %.1f°", wanted[0])
                return wanted[0]
            self._silent += len(window)
        return None

    def release_silence(self) -> list[Held]:
        """All the silence but its last window, at whose very end the signal may have begun unnoticed."""
        count = max(self._silent - SCAN_SNAPSHOTS, 0)
        self._silent -= count
        self._length -= count
        released = []
        while count:
            raw, tuned = self._held.popleft()
            if len(tuned) > count:
                self._held.appendleft(Held(raw, tuned.without_first(count)))
                tuned = tuned.but(samples=tuned.samples[:count], end=False)
            released.append(Held(raw, tuned))
            count -= len(tuned)
        return released

    def release(self) -> list[Held]:
        released = list(self._held)
        self._held.clear()
        self._length = self._silent = 0
        return released

    def _after_silence(self, count: int) -> Samples:
        pieces, start = [], self._silent
        for _, tuned in self._held:
            pieces.append(tuned.samples[start : start + count])
            start, count = max(start - len(tuned), 0), count - len(pieces[-1])
        return np.concatenate(pieces)


def _without_nulled(found_deg: list[float], null_deg: Sequence[float], array: AntennaArray) -> list[float]:
    """Each null takes away the emitter that is nearest to it, if that is within the main lobe."""
    if not found_deg or not null_deg:
        return found_deg
    overlap = np.abs(array.steering(null_deg) @ array.steering(found_deg).conj().T) ** 2
    nulled = {int(row.argmax()) for row in overlap if row.max() > 0.5}
    return [angle for number, angle in enumerate(found_deg) if number not in nulled]
