"""Filters that treat (n, m) snapshots as a stream: the output does not depend on how it is cut."""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled import filter_kernels
from smstream.dsp.interface import State

_TURN = 2**64  # phase is a whole number that wraps, so it never drifts
_DC_MEMORY = 16384  # snapshots
_FRACTION_REACH = 12  # taps on each side of a fractional delay: -60 dB of error over 84% of the band


class Filter(ABC):
    """Output k belongs to input ``k * factor``, and shows the signal of ``delay`` inputs before that."""

    factor = 1
    delay = 0.0
    state: State
    """The live arrays that hold all that changes."""

    @property
    def wait(self) -> int:
        """How many inputs come before the one that the next output belongs to."""
        return 0

    @abstractmethod
    def process(self, x: Samples) -> Samples:
        """Filter C-contiguous snapshots."""

    @abstractmethod
    def skip(self, lost: int) -> int:
        """Carry on after a gap of ``lost`` snapshots, or 0 if unknown. Returns how many outputs it cost."""


class DcBlocker(Filter):
    """Subtracts each channel's running mean. It starts as a plain average, so a large offset goes at once."""

    def __init__(self, channels: int) -> None:
        self.state = {"mean": np.zeros(channels, np.complex128), "count": np.zeros(1, np.int64)}

    def process(self, x: Samples) -> Samples:
        out = np.empty_like(x)
        filter_kernels.remove_mean(x, self.state["mean"], self.state["count"], _DC_MEMORY, out)
        return out

    def skip(self, lost: int) -> int:
        if not lost:  # the radio may have been retuned, which moves its offsets
            self.state["count"][0] = 0
        return lost


class Aligner(Filter):
    """Undoes each channel's lag, in samples, and complex gain: all wait for the latest channel."""

    def __init__(self, lags: Reals, gains: Complexes, reach: int = _FRACTION_REACH) -> None:
        whole = np.round(lags)
        fractions = (lags - whole)[:, np.newaxis]
        reach = reach if fractions.any() else 0
        times = np.arange(-reach, reach + 1) - fractions
        taps = np.sinc(times) * np.i0(6 * np.sqrt(1 - (times / (reach + 1)) ** 2))  # Kaiser's window
        self._taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        self._starts = (whole - whole.min()).astype(np.int64)
        self._factors = (1 / gains).astype(np.complex64)
        span = int(self._starts.max()) + 2 * reach
        self.delay = span - reach
        self.state = {"past": np.zeros((len(lags), span), np.complex64), "missing": np.array([span])}

    def process(self, x: Samples) -> Samples:
        out, missing = np.empty_like(x), self.state["missing"]
        filter_kernels.align(x, self.state["past"], self._starts, self._taps, self._factors, out)
        out[: missing[0]] = 0  # a snapshot with only some of its channels would mislead a beamformer
        missing[0] = max(missing[0] - len(x), 0)
        return out

    def skip(self, lost: int) -> int:
        self.state["missing"][0] = self.state["past"].shape[1]
        return lost


class Decimator(Filter):
    """Shifts ``offset``, in cycles per sample, to zero, applies symmetric ``taps`` and keeps 1 in ``factor``.

    The taps are moved up to the signal and only the outputs that are kept are shifted down, so
    nothing but the filter itself runs at the input's rate.
    """

    def __init__(self, channels: int, taps: Reals, factor: int, offset: float = 0.0) -> None:
        self.taps, self.factor, self.delay = taps, factor, (len(taps) - 1) / 2
        moved = taps * np.exp(2j * np.pi * offset * np.arange(len(taps)))
        self._taps = filter_kernels.spread_taps(moved[::-1], channels)
        self._phase_step = round(-Fraction(offset) * factor * _TURN) % _TURN
        self.state = {
            "past": np.zeros((len(taps) - 1, channels), np.complex64),
            "count": np.zeros(1, np.int64),
        }

    @property
    def wait(self) -> int:
        return -int(self.state["count"][0]) % self.factor

    def process(self, x: Samples) -> Samples:
        first = self.wait
        phase = np.uint64((int(self.state["count"][0]) + first) // self.factor * self._phase_step % _TURN)
        out = np.empty((self._advance(len(x)), x.shape[1]), np.complex64)
        filter_kernels.decimate(x, self.state["past"], self._taps, first, self.factor, out)
        if self._phase_step:
            filter_kernels.rotate(out, phase, np.uint64(self._phase_step))
        return out

    def skip(self, lost: int) -> int:
        self.state["past"][:] = 0
        return self._advance(lost)

    def take_over(self, old: "Decimator") -> None:
        """Carry on where a filter with the same factor stopped, with as much of its past as fits."""
        self.state["count"][:] = old.state["count"]
        if kept := min(len(self.state["past"]), len(old.state["past"])):
            self.state["past"][-kept:] = old.state["past"][-kept:]

    def _advance(self, inputs: int) -> int:
        outputs = len(range(self.wait, inputs, self.factor))
        self.state["count"] += inputs
        return outputs
