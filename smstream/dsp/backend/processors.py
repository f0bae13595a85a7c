"""The shape of every step behind the beamformer, and the small filters that several of them use."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Reals

Signal = NDArray[np.inexact[Any]]
"""(n, m) complex64 for IQ, or (n, 1) float32 for audio."""

_TABLE = 1024


class Processor(ABC):
    """Takes a stream in pieces. However it is cut, the output is the same, and is not shifted in time."""

    @abstractmethod
    def process(self, x: Signal, last: bool = False) -> Signal:
        """The output that is ready, which may lag. With ``last``, all the rest; no call may follow that."""


class Series(Processor):
    def __init__(self, *steps: Processor) -> None:
        self._steps = steps

    def process(self, x: Signal, last: bool = False) -> Signal:
        for step in self._steps:
            x = step.process(x, last)
        return x


class Each(Processor):
    """A function of each sample alone."""

    def __init__(self, function: Callable[[Signal], Signal]) -> None:
        self._function = function

    def process(self, x: Signal, last: bool = False) -> Signal:
        return self._function(x)


class Shift(Processor):
    """Moves the spectrum up by ``cycles`` per sample."""

    def __init__(self, cycles: float) -> None:
        self._cycles, self._count = cycles, 0
        self._table = _phasors(cycles * np.arange(_TABLE))

    def process(self, x: Signal, last: bool = False) -> Signal:
        # One exponential for each row of the table, and not for each sample.
        row, column = divmod(self._count, _TABLE)
        rows = row + np.arange((column + len(x)) // _TABLE + 1)
        turns = np.outer(_phasors(self._cycles * _TABLE * rows), self._table).ravel()
        self._count += len(x)
        return x * turns[column : column + len(x), np.newaxis]


class Fir(Processor):
    """An odd number of linear-phase taps on one channel, with their delay taken out."""

    def __init__(self, taps: Complexes | Reals) -> None:
        self._taps = taps
        self._past = np.zeros(len(taps) // 2, np.complex64)

    def process(self, x: Signal, last: bool = False) -> Signal:
        span = len(self._taps)
        held = np.concatenate([self._past, x[:, 0], np.zeros(span // 2 * last, np.complex64)])
        self._past = held[1 - span :]
        y = np.convolve(held, self._taps, "valid") if len(held) >= span else held[:0]
        return y.astype(np.complex64)[:, np.newaxis]


class RunningMean(Processor):
    """A one-pole low-pass with a time constant of ``memory`` samples, on one real channel.

    It starts as a plain average, so that it is right from the first sample.
    """

    def __init__(self, memory: float) -> None:
        self._kept = float(np.exp(-1 / memory))
        self._state = np.zeros((1, 2))

    def process(self, x: Signal, last: bool = False) -> Signal:
        from scipy.signal import lfilter

        if not len(x):
            return x
        terms = np.hstack([x, np.ones(x.shape)])
        sums, self._state = lfilter([1.0], [1.0, -self._kept], terms, axis=0, zi=self._state)
        return (sums[:, :1] / sums[:, 1:]).astype(np.float32)


def parts_of(x: Signal) -> Reals:
    """Each I and Q as a column of its own. Audio stays as it is."""
    return np.ascontiguousarray(x).view(np.float32)


def _phasors(cycles: Reals) -> Complexes:
    return np.exp(2j * np.pi * (cycles % 1)).astype(np.complex64)
