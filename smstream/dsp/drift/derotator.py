"""Turns drifting channels back, so that what follows sees a scene that holds still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled import filter_kernels
from smstream.dsp.drift.rates import Turning, is_drift, turning_in
from smstream.dsp.gaps import LONGEST_GAP, timely_gap
from smstream.dsp.interface import State, restore_state
from smstream.errors import InputError

_SHORTEST, _LONGEST = 2048, 16_384
_PROBE = 4096  # a window after a gap, which need only show a drift that has begun since
_MEMORY = 0.8  # of the evidence so far, at each window that has as much to tell
_SLIGHT = 1.0  # a smear that a wandering oscillator may leave in one window
_AGREES = 0.25  # of a smear: what the rates of the window before may leave
_USUAL_RATE_HZ = 2.4e6
_CLOCK, _WINDOW = "drift_clock", "drift_window"


class Derotator:
    """It measures windows at places counted on the stream. Until two show a drift, it passes its input on.

    It then holds the channels at the phases that they had before, so a calibration stays true.
    """

    _phasors: Complexes
    _rates: Reals
    _evidence: Reals
    """The curvature of the windows behind the rates."""
    _suspected: Reals
    """Further rates, which one window has shown."""

    def __init__(self, positions: Reals, rate_hz: float | None) -> None:
        m = len(positions)
        filter_kernels.derotate.prepare()
        self.rate_hz = rate_hz
        self._positions = positions
        self._phasors, self._rates, self._evidence = np.ones(m, complex), np.zeros(m), np.zeros((m, m))
        self._suspected = np.zeros(m)
        self._is_engaged = False
        self._window = np.empty((_LONGEST, m), np.complex64)
        # The snapshots until the window is full, its length, and those since the rates last jumped.
        self._left, self._length, self._calm = _SHORTEST, _SHORTEST, 0

    @property
    def finding(self) -> str:
        """In plain words, or nothing while the channels hold still."""
        if not self._is_engaged:
            return ""
        apart, unit = np.ptp(self._rates) / (2 * np.pi), "Hz" if self.rate_hz else "ppm of the sample rate"
        apart = round(apart * (self.rate_hz or 1e6), 1)
        return f"the channels turn against each other by up to {apart:g} {unit}" if apart else ""

    @property
    def advice(self) -> tuple[str, ...]:
        remedy = "lock the receivers to one oscillator, or a calibration will not outlast the run"
        return (f"{finding}, which is being undone; {remedy}",) if (finding := self.finding) else ()

    def as_received(self, vector: Complexes) -> Complexes:
        """Weights or a steering vector for the output, as they apply to the input just now."""
        return (vector * self._phasors.conj()).astype(vector.dtype) if self._is_engaged else vector

    def process(self, x: Samples, frozen: bool) -> Samples:
        """While ``frozen`` the phases hold still, as the weights must."""
        if frozen:
            return self._derotated(x, self._phasors.copy(), 0 * self._rates)
        if self._left - len(x) >= self._length and not self._is_engaged:
            self._left -= len(x)
            return x
        pieces, start = [], 0
        while start < len(x):
            pieces.append(piece := self._derotated(x[start : start + self._left], self._phasors, self._rates))
            start, self._left = start + len(piece), self._left - len(piece)
            if (end := self._length - self._left) > 0:
                count = min(end, len(piece))
                self._window[end - count : end] = piece[-count:]
            if not self._left:
                self._examine()
        if not (self._is_engaged and pieces):
            return x
        return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]

    def learn(self, x: Samples) -> Samples:
        """Take the rates from ``x``. Returns what `process` will make of it, as long as they hold."""
        phasors = self._phasors.copy()
        self.process(x, False)
        self._phasors, self._suspected = phasors, 0 * self._suspected
        self._left = max(self._left, self._length)
        return self._derotated(x, phasors.copy(), self._rates)

    def get_state(self) -> State:
        clock = np.array([self._left, self._length, self._calm, self._is_engaged], np.int64)
        arrays: State = self._learnt() | {_CLOCK: clock, _WINDOW: self._gathered()}
        return {name: values.copy() for name, values in arrays.items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """A state that knows no drift leaves it to be measured."""
        if _CLOCK in state:
            restore_state(self._learnt() | {_CLOCK: (clock := np.zeros(4, np.int64))}, state)
            if not all(np.isfinite(values).all() for values in self._learnt().values()):
                raise InputError("the state is damaged: its drift holds NaN or Inf")
            left, length, calm, is_engaged = map(int, clock)
            self._is_engaged = bool(is_engaged)
            if left > 0 and calm >= 0 and length in range(_SHORTEST, _LONGEST + 1, _SHORTEST):
                self._left, self._length, self._calm = left, length, calm
                restore_state({_WINDOW: self._gathered()}, state)

    def _learnt(self) -> State:
        return {
            "drift_phasors": self._phasors,
            "drift_rates": self._rates,
            "drift_evidence": self._evidence,
            "drift_suspected": self._suspected,
        }

    def _gathered(self) -> Samples:
        return self._window[: max(self._length - self._left, 0)]

    def _derotated(self, x: Samples, phasors: Complexes, rates: Reals) -> Samples:
        """Advances ``phasors``."""
        if not self._is_engaged:
            return x
        out = np.empty_like(x)
        filter_kernels.derotate(x, phasors, np.exp(-1j * rates), out)
        return out

    def _examine(self) -> None:
        turning, length = turning_in(self._window[: self._length]), 2 * self._length
        suspected, self._suspected = self._suspected, 0 * self._suspected
        self._calm += self._length
        if turning and self._rates.any() and turning.smear_of(turning.rates) < _SLIGHT:
            self._follow(turning)
            length = self._length // 2 if turning.is_significant else length
        elif turning and turning.is_significant and turning.is_steady:
            self._jump(turning, suspected)
        is_watchful = self._calm < _LONGEST or self._rates.any() or self._suspected.any()
        gap = 0 if is_watchful else min(3 * self._calm, LONGEST_GAP, timely_gap(self.rate_hz))
        self._length = _PROBE if gap else min(max(length, _SHORTEST), _LONGEST)
        self._left, self._calm = gap + self._length, self._calm + gap

    def _follow(self, turning: Turning) -> None:
        """Recursive least squares, which a silence makes forget nothing, and a wandering rate all."""
        kept = max(_MEMORY, 1 - turning.curvature.trace() / self._evidence.trace())
        self._evidence = (not turning.is_significant) * kept * self._evidence + turning.curvature
        step = np.linalg.lstsq(self._evidence, turning.curvature @ turning.rates, rcond=None)[0]
        self._correct(step - step.mean(), self._length)

    def _jump(self, turning: Turning, suspected: Reals) -> None:
        """Two windows must agree, since some rates will always line up a few bursts from different places."""
        drifts = is_drift(
            self._rates + turning.rates, turning, self._positions, self.rate_hz or _USUAL_RATE_HZ
        )
        if not (drifts or self._rates.any()):
            return
        if turning.smear_of(turning.rates - suspected) > _AGREES * turning.smear_of(turning.rates):
            self._suspected = turning.rates
            return
        self._correct(turning.rates, min(self._calm, 2 * self._length))
        self._rates, self._evidence = self._rates * drifts, turning.curvature
        self._is_engaged, self._calm = True, 0

    def _correct(self, rates: Reals, elapsed: int) -> None:
        """Add to the rates, and make up for the ``elapsed`` snapshots that went without."""
        self._rates = self._rates + rates
        self._phasors = np.exp(1j * (np.angle(self._phasors) - rates * elapsed))
