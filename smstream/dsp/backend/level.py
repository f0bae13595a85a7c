"""An automatic gain control that fits a signal of any size into ±1, and mostly holds still.

The start of the stream sets the gain, so that its peaks are 2 dB below full scale. The gain falls just ahead
of a block that would clip. It rises again within seconds, but not above what suits the bursts that recur.
"""

from collections import deque

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.backend.processors import Processor, Signal, parts_of

PEAK = 0.8
"""More headroom would put weak bursts under a decoder's fixed threshold: rtl_433's is near 0.25."""

_NO_PEAK = 1e-30
_BLOCK = 512
_SPIKES = 2  # so many samples of a block may clip: an impulse must not turn the signal down
_MOST_FIRST_BLOCKS = 8192  # 32 MiB
_SLOT_S = 0.5
_RECENT_SLOTS = 3  # longer than a pause between words
_REMEMBERED_SLOTS = 240  # two minutes, in which a sensor that reports each minute comes twice
_RISE_DB_PER_S = 30.0
_CREST = 4.0  # the peaks of speech and OFDM over their RMS


class AutoGain(Processor):
    """One gain for all channels.

    Args:
        first_s: How much of the start is held back, to set the gain from.
        signal_rms: Where it is known, neither noise nor bursts far above it decide the lasting gain.
    """

    def __init__(self, rate_hz: float, first_s: float, signal_rms: float | None = None) -> None:
        self.gain = self._target = self._most_gain = PEAK / (signal_rms or _NO_PEAK)
        self._highest_usual = _CREST * (signal_rms or np.inf)
        self._block_s = _BLOCK / rate_hz
        self._rise = 10 ** (min(_RISE_DB_PER_S * self._block_s, 6.0) / 20)
        self._first = _BLOCK * _MOST_FIRST_BLOCKS
        """Samples that the first gain is set from, and 0 once it is."""
        self.wait_at_most(first_s)
        self._held: list[Signal] = []
        self._held_samples = 0
        self._slot_peaks = deque([0.0], _REMEMBERED_SLOTS)
        self._slot_s = self._settling_s = 0.0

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
        if self._first and (first := peaks[: self._first // _BLOCK]).any():
            self.gain = self._target = min(self.gain, PEAK / float(first.max()))
            self._settling_s = int(first.argmax()) * self._block_s
        self._first = 0
        gains = np.array([self._gain_for(peak) for peak in peaks.tolist()], np.float32)
        with np.errstate(over="ignore"):  # a spike after digital silence
            return (parts_of(x) * np.repeat(gains, _BLOCK)[:ready, np.newaxis]).view(x.dtype)

    def _gain_for(self, peak: float) -> float:
        self.gain = min(self.gain * self._rise, self._target)
        if peak * self.gain > 1:
            self.gain = PEAK / peak
        if peak * self._target > 1:
            self._target = max(PEAK / peak, self.gain)
        self._slot_peaks[-1] = max(self._slot_peaks[-1], peak)
        self._slot_s += self._block_s
        if self._slot_s >= _SLOT_S:
            self._settling_s -= self._slot_s  # until the peak that set the first gain has passed
            if self._settling_s < 0 < (expected := self._expected_peak()) < PEAK / 2 / self._target:
                self._target = min(PEAK / expected, self._most_gain)
            self._slot_peaks.append(0.0)
            self._slot_s = 0.0
        return self.gain

    def _expected_peak(self) -> float:
        """The highest of the last moments, or that was reached twice with a dip of 6 dB in between."""
        peaks = np.array(self._slot_peaks)
        on_both_sides = np.minimum(np.maximum.accumulate(peaks), np.maximum.accumulate(peaks[::-1])[::-1])
        recurring = on_both_sides[peaks < on_both_sides / 2].max(initial=0)
        return float(max(peaks[-_RECENT_SLOTS:].max(), min(recurring, self._highest_usual)))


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
