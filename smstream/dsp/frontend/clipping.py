"""Notices channels that clip, from a fraction of the samples."""

from collections.abc import Sequence

import numpy as np

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled.watch_kernels import count_peaks

_SPAN = 2**17  # snapshots for each verdict
_NEAR_FULL_SCALE = 0.99  # the top code of an 8-bit converter is 127/128
_SHARE = 0.001
_CHANCE_REPEATS = 8


class ClippingWatch:
    """Floats have no full scale, and a 12-bit converter never reaches that of a 16-bit file. But only
    clipping makes the largest value much more common than the next, so that counts too.
    """

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._flagged: set[int] = set()
        self._sizes = np.zeros((channels, 2), np.float32)
        self._counts = np.zeros((channels, 3), np.int64)
        self._seen = self._read = 0

    def add(self, x: Samples, full_scale: float | None, flagged: Sequence[int], *, end: bool) -> Flags | None:
        """Which channels clip, whenever enough snapshots have passed to say. The radio ``flagged`` some."""
        self._flagged.update(flagged)
        limit = _NEAR_FULL_SCALE * full_scale if full_scale else np.inf
        self._read += count_peaks(np.ascontiguousarray(x), self._seen, limit, self._sizes, self._counts)
        self._seen += len(x)
        if self._seen < _SPAN and not (end and self._read):
            return None
        at_peak, below_peak, at_full_scale = self._counts.T
        # A signal without noise, such as ideal QPSK, has few sizes, and a coarse converter has too.
        has_many_sizes = (below_peak > 0) & (self._sizes[:, 1] > 0.9 * self._sizes[:, 0])
        piled = has_many_sizes & (at_peak > 4 * below_peak + _CHANCE_REPEATS)
        clipped = np.maximum(at_full_scale, at_peak * piled) > _SHARE * self._read
        clipped |= np.isin(np.arange(self.channels), list(self._flagged))
        self._flagged.clear()
        self._sizes[:], self._counts[:], self._seen, self._read = 0, 0, 0, 0
        return clipped
