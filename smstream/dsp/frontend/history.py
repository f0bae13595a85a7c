"""The recent past of a stream, kept without copying it."""

from collections import deque

import numpy as np

from smstream.array_types import Samples

_SMALL = 512  # snapshots; smaller pieces are joined, so that there are never many


class History:
    """Snapshots by their index in the stream. The arrays that are added must not change afterwards."""

    def __init__(self, channels: int, end: int = 0) -> None:
        self._channels = channels
        self._pieces: deque[Samples] = deque()
        self._start = self.end = end

    def add(self, x: Samples) -> None:
        self.end += len(x)
        if len(x) < _SMALL and self._pieces and len(self._pieces[-1]) < _SMALL:
            x = np.concatenate([self._pieces.pop(), x])
        self._pieces.append(x)

    def forget_before(self, index: int) -> None:
        while self._pieces and self._start + len(self._pieces[0]) <= index:
            self._start += len(self._pieces.popleft())

    def take(self, start: int, stop: int) -> Samples:
        """Zeros stand for what is not held."""
        out, last = np.zeros((stop - start, self._channels), np.complex64), self.end
        for piece in reversed(self._pieces):
            first = last - len(piece)
            if (low := max(first, start)) < (high := min(last, stop)):
                out[low - start : high - start] = piece[low - first : high - first]
            if (last := first) <= start:
                break
        return out
