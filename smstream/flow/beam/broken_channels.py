"""Zeroes a channel that gives only NaN or Inf, which would otherwise spoil every snapshot."""

import numpy as np

from smstream.array_types import Samples

RUN = 64
"""So many bad samples in a row are a broken channel. Fewer are a glitch, whose snapshots are dropped."""


class BrokenChannels:
    """A channel is in use again from its next finite sample. The cut of the stream makes no difference."""

    def __init__(self, channels: int) -> None:
        self.runs = np.full(channels, RUN)
        """(m,) bad samples since each channel's last good one. One that starts bad is broken at once."""

    def mend(self, x: Samples) -> tuple[Samples, list[int]]:
        """``x`` with zeros where a channel is broken and another is not, and the channels that got any."""
        if not self.runs.any() and np.isfinite(x[::-RUN]).all():
            return x, []
        good, now = np.isfinite(x), np.arange(len(x))[:, np.newaxis]
        runs = now - np.maximum.accumulate(np.where(good, now, -1 - self.runs))
        self.runs = np.minimum(runs[-1], RUN)
        broken = (runs >= RUN) & good.any(axis=1, keepdims=True)
        return np.where(broken, np.complex64(0), x), np.flatnonzero(broken.any(axis=0)).tolist()
