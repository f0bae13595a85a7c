"""A spectrogram of a stream of any length, in bounded memory."""

import numpy as np

from smstream.array_types import Reals, Samples

BINS = 256
_COLUMNS = 1024
_TAPER = (np.kaiser(BINS, 9) / np.linalg.norm(np.kaiser(BINS, 9))).astype(np.float32)


class Spectrogram:
    """Whenever it is full, each two columns become one."""

    def __init__(self) -> None:
        self._sums = np.zeros((_COLUMNS, BINS))
        self._segments = 0
        self._per_column = 1

    def add(self, y: Samples, start: int) -> None:
        """``start`` is a multiple of `BINS`. Samples that are never added count as zeros."""
        segments = y[: len(y) // BINS * BINS].reshape(-1, BINS)
        self._segments = start // BINS + len(segments)
        while self._segments > _COLUMNS * self._per_column:
            halved = self._sums[::2] + self._sums[1::2]
            self._sums, self._per_column = np.vstack([halved, np.zeros_like(halved)]), 2 * self._per_column
        columns = np.arange(start // BINS, self._segments) // self._per_column
        used, firsts = np.unique(columns, return_index=True)
        self._sums[used] += np.add.reduceat(np.abs(np.fft.fft(segments * _TAPER)).astype(float) ** 2, firsts)

    @property
    def powers(self) -> Reals:
        """(bins, columns) from the lowest frequency up. White noise has its own power in every cell."""
        counts = np.minimum(np.arange(self._segments, 0, -self._per_column), self._per_column)
        return np.fft.fftshift(self._sums[: len(counts)].T / counts, axes=0)
