"""Fits a signal of any size into ±1, with a gain that holds still.

The start of the stream sets the gain, so that its peaks are 2 dB below full scale. After that the gain falls
only ahead of a block that would clip, and rises only after minutes without a peak.
"""

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.backend.steps import Signal, Step, parts_of

PEAK = 0.8
"""More headroom would put weak bursts under a decoder's fixed threshold: rtl_433's is near 0.25."""

_NO_PEAK = 1e-30
_BLOCK = 512
_SPIKES = 2  # so many samples of a block may clip: an impulse must not turn the signal down
_MOST_FIRST_BLOCKS = 8192
_HOLD_S, _RISE_DB_PER_S = 120.0, 1.0


class Level(Step):
    """One gain for all channels.

    Args:
        first_s: How much of the start is held back, to set the gain from.
        least_peak: Where the signal's size is known, this keeps the noise before it from setting the gain.
    """

    def __init__(self, rate_hz: float, first_s: float, least_peak: float | None = None) -> None:
        self.gain = self._most_gain = PEAK / (least_peak or _NO_PEAK)
        self._block_s = _BLOCK / rate_hz
        self._first = _BLOCK * _MOST_FIRST_BLOCKS
        """Samples that the first gain is set from, and 0 once it is."""
        self.wait_at_most(first_s)
        self._held: list[Signal] = []
        self._held_samples = 0
        self._quiet_s = 0.0

    def wait_at_most(self, first_s: float) -> None:
        self._first = min(self._first, _BLOCK * (int(first_s / self._block_s) + 1))

    def process(self, x: Signal, last: bool = False) -> Signal:
        self._held.append(x)
        self._held_samples += len(x)
        if not self._held_samples or (self._held_samples < max(self._first, _BLOCK) and not last):
            return x[:0]
        x = np.concatenate(self._held)
        ready = len(x) if last else len(x) - len(x) % _BLOCK
        x, self._held, self._held_samples = x[:ready], [x[ready:]], len(x) - ready
        peaks = _block_peaks(x)
        if self._first and (highest := float(peaks[: self._first // _BLOCK].max())):
            self.gain = min(self.gain, PEAK / highest)
        self._first = 0
        gains = np.array([self._gain_for(peak) for peak in peaks.tolist()], np.float32)
        with np.errstate(over="ignore"):  # a spike after digital silence
            return (parts_of(x) * np.repeat(gains, _BLOCK)[:ready, np.newaxis]).view(x.dtype)

    def _gain_for(self, peak: float) -> float:
        if peak * self.gain > 1:
            self.gain = PEAK / peak
        if peak * self.gain > PEAK / 2:
            self._quiet_s = 0.0
        elif peak:  # digital silence says nothing of the level
            self._quiet_s += self._block_s
            if self._quiet_s > _HOLD_S:
                step_db = min(_RISE_DB_PER_S * self._block_s, 6.0)
                self.gain = min(self.gain * 10 ** (step_db / 20), self._most_gain)
        return self.gain


def _block_peaks(x: Signal) -> Reals:
    """The largest I or Q of each block, but for spikes of over twice the rest."""
    parts = np.abs(parts_of(x))
    sizes = np.zeros(len(x) + -len(x) % _BLOCK, np.float32)
    for column in parts.T:
        np.maximum(sizes[: len(x)], column, out=sizes[: len(x)])
    rank = _BLOCK - 1 - (_SPIKES if len(x) > _SPIKES else 0)
    largest = np.partition(sizes.reshape(-1, _BLOCK), rank, axis=1)[:, rank:]
    top, next_down = largest.max(axis=1), largest[:, 0]
    return np.where(top / 2 > next_down, next_down, top)


def clip(x: Signal) -> tuple[Signal, int]:
    """``x`` with each I and Q held within ±1, and the number of samples that this changed."""
    parts = parts_of(x)
    if not len(x) or (parts.min() >= -1 and parts.max() <= 1):
        return x, 0
    return np.clip(parts, -1, 1).view(x.dtype), int(np.count_nonzero((np.abs(parts) > 1).any(axis=1)))
