"""Turns drifting channels back, so that what follows sees a scene that holds still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled import filter_kernels
from smstream.dsp.drift.rates import BLOCKS, Turning, is_drift, turning_in
from smstream.dsp.interface import State, Stateful
from smstream.errors import InputError

_SHORTEST, _LONGEST = 1024, 16_384  # of the windows in `learn`
_MEMORY = 0.8  # of the evidence so far, at each window that has as much to tell
_SLIGHT = 1.0  # a smear that a wandering oscillator may leave in one window
_AGREES = 0.25  # of a smear: what the rates of the window before may leave
_USUAL_RATE_HZ = 2.4e6


class Derotator(Stateful):
    """Until two windows show a drift, it passes its input on.

    It then holds the channels at the phases that they had before, so a calibration stays true.
    """

    _phasors: Complexes
    _rates: Reals
    _evidence: Reals
    """The curvature of the windows behind the rates."""
    _suspected: Reals
    """Further rates, which one window has shown."""

    def __init__(self, positions: Reals) -> None:
        m = len(positions)
        filter_kernels.derotate.prepare()
        self._positions, self.is_engaged = positions, False
        self._phasors, self._rates = np.ones(m, complex), np.zeros(m)
        self._evidence, self._suspected = np.zeros((m, m)), np.zeros(m)
        self._suspected_for = np.zeros((), np.int64)  # snapshots

    def finding(self, rate_hz: float | None) -> str:
        """In plain words, or nothing while the channels hold still."""
        apart = round(np.ptp(self._rates) / (2 * np.pi) * (rate_hz or 1e6), 1) if self.is_engaged else 0
        unit = "Hz" if rate_hz else "ppm of the sample rate"
        return f"the channels turn against each other by up to {apart:g} {unit}" if apart else ""

    def advice(self, rate_hz: float | None) -> tuple[str, ...]:
        remedy = "lock the receivers to one oscillator, or a calibration will not outlast the run"
        return (f"{finding}, which is being undone; {remedy}",) if (finding := self.finding(rate_hz)) else ()

    def as_received(self, vector: Complexes) -> Complexes:
        """Weights or a steering vector for the output, as they apply to the input just now."""
        return (vector * self._phasors.conj()).astype(vector.dtype) if self.is_engaged else vector

    def apply(self, x: Samples, frozen: bool = False) -> Samples:
        """While ``frozen`` the phases hold still, as the weights must."""
        if not self.is_engaged:
            return x
        out = np.empty_like(x)
        phasors, rates = (self._phasors.copy(), 0 * self._rates) if frozen else (self._phasors, self._rates)
        filter_kernels.derotate(x, phasors, np.exp(-1j * rates), out)
        return out

    def observe(self, window: Samples, elapsed: int, rate_hz: float | None) -> bool:
        """``window`` is output that ends now, ``elapsed`` after the last. True asks for the next at once."""
        turning = turning_in(window[len(window) % BLOCKS :]) if len(window) >= _SHORTEST else None
        suspected, self._suspected = self._suspected, 0 * self._suspected
        if turning and self._rates.any() and turning.smear_of(turning.rates) < _SLIGHT:
            self._follow(turning, min(elapsed, 4 * len(window)))
        elif turning and turning.is_significant and turning.is_steady:
            self._jump(turning, suspected, int(self._suspected_for) + elapsed, rate_hz or _USUAL_RATE_HZ)
        self._suspected_for[...] = len(window) + self._suspected_for * suspected.any()
        return bool(self._rates.any() or self._suspected.any())

    def learn(self, x: Samples, rate_hz: float | None) -> Samples:
        """Take the rates from ``x``. Returns what `apply` will make of it, as long as they hold."""
        phasors, start, length = self._phasors.copy(), 0, 2 * _SHORTEST
        while start + length <= len(x):
            self.observe(self.apply(x[start : start + length]), length, rate_hz)
            start, length = start + length, length if self._suspected.any() else min(2 * length, _LONGEST)
        self._phasors, self._suspected = phasors.copy(), 0 * self._suspected
        derotated, self._phasors = self.apply(x), phasors
        return derotated

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """A state that knows no drift leaves it to be measured."""
        if "drift_phasors" in state:
            super().set_state({"drift_suspected_for": self._suspected_for, **state})
            if not all(np.isfinite(values).all() for values in self._state_arrays().values()):
                raise InputError("the state is damaged: its drift holds NaN or Inf")
            self.is_engaged = bool(self._evidence.any())

    def _state_arrays(self) -> State:
        names = "phasors", "rates", "evidence", "suspected", "suspected_for"
        return {f"drift_{name}": getattr(self, f"_{name}") for name in names}

    def _follow(self, turning: Turning, elapsed: int) -> None:
        """RLS. The forgetting factor is 1 during silence, and 0 when the rates have changed."""
        kept = max(_MEMORY, 1 - turning.curvature.trace() / self._evidence.trace())
        self._evidence = (not turning.is_significant) * kept * self._evidence + turning.curvature
        step = np.linalg.lstsq(self._evidence, turning.curvature @ turning.rates, rcond=None)[0]
        self._correct(step - step.mean(), elapsed)

    def _jump(self, turning: Turning, suspected: Reals, elapsed: int, rate_hz: float) -> None:
        """Two windows must agree, since some rates will always line up a few bursts from different places."""
        drifts = is_drift(self._rates + turning.rates, turning, self._positions, rate_hz)
        if not (drifts or self._rates.any()):
            return
        if turning.smear_of(turning.rates - suspected) > _AGREES * turning.smear_of(turning.rates):
            self._suspected = turning.rates
            return
        self._correct(turning.rates, elapsed)
        self._rates, self._evidence = self._rates * drifts, turning.curvature
        self.is_engaged = True

    def _correct(self, rates: Reals, elapsed: int) -> None:
        """Add to the rates, and make up for the ``elapsed`` snapshots that went without."""
        self._rates = self._rates + rates
        self._phasors = np.exp(1j * (np.angle(self._phasors) - rates * elapsed))
