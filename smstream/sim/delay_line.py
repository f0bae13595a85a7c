"""Delays of any length, whole or fractional, on signals that arrive in pieces."""

from collections.abc import Iterator

import numpy as np

from smstream.array_types import Complexes, Samples

# A windowed sinc of 129 taps is right to -80 dB over 95% of the band.
_HALF_LENGTH = 64
_KAISER_BETA = 9.0


def reach(delay: float, shape_taps: int = 1) -> int:
    """How many samples each way a `DelayLine` must hold to give this delay."""
    return round(abs(delay)) + _HALF_LENGTH + shape_taps


class DelayLine:
    """Rows of a stream, around a place that moves forward.

    Args:
        pieces: (n, columns) each. The first row of the first is at time ``start``.
        memory: Rows that stay available before the time last given to `rows`.
    """

    def __init__(self, pieces: Iterator[Samples], start: int = 0, memory: int = 0) -> None:
        self._pieces, self._start, self._memory = pieces, start, memory
        self._held = next(pieces)

    def rows(self, first: int, n: int) -> Samples:
        """(n, columns) from time ``first`` on. Moves the place to ``first``."""
        self._hold_until(first + n)
        forgotten = max(0, first - self._memory - self._start)
        self._held, self._start = self._held[forgotten:], self._start + forgotten
        return self._held[first - self._start :][:n]

    def late(
        self, column: int, first: int, n: int, delay: float, shape: Complexes | None = None
    ) -> Complexes:
        """(n,) a column, ``delay`` samples late, through the filter ``shape`` (centred; odd in length)."""
        whole = round(delay)
        taps = _fractional_delay(delay - whole)
        if shape is not None:
            taps = np.convolve(taps, shape)
        begin, count = first - whole - len(taps) // 2, n + len(taps) - 1
        self._hold_until(begin + count)
        return np.convolve(self._held[begin - self._start :][:count, column], taps, "valid")

    def _hold_until(self, end: int) -> None:
        pieces, held_until = [self._held], self._start + len(self._held)
        while held_until < end:
            pieces.append(next(self._pieces))
            held_until += len(pieces[-1])
        self._held = np.concatenate(pieces) if pieces[1:] else self._held


def _fractional_delay(fraction: float) -> Complexes:
    if fraction == 0:
        return np.ones(1, complex)
    time = np.arange(-_HALF_LENGTH, _HALF_LENGTH + 1) - fraction
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (time / (_HALF_LENGTH + 1)) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(time) * window).astype(complex)
