"""Drives the taps beside a one-tap engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.choice.ranking import Aim
from smstream.dsp.interface import BeamOutput, Engine, State, Status, restore_state
from smstream.dsp.spacetime.taps import WINDOW, OneTap, Taps


class TappedEngine(Engine):
    """With no ``aim`` there is no one signal to keep, and it only delays."""

    def __init__(
        self,
        one_tap: Engine,
        aim: Aim | None,
        taps: int,
        *,
        is_forced: bool,
        level: str,
        recursion: Recursion,
    ) -> None:
        m = len(one_tap.weights)
        self._one_tap, self._aim, self._unit_level = one_tap, aim, level == "unit"
        self._taps = Taps(m, taps, is_forced)
        self._taps.recursion = recursion
        self._window = np.zeros((WINDOW, m + 1), np.complex64)
        self._clock = np.array([WINDOW + WINDOW // 2, 0])  # snapshots to the window's end, and the last gap

    @property
    def weights(self) -> Samples:
        return (self._taps if self._taps.in_use else self._one_tap).weights

    @property
    def steering(self) -> Complexes:
        return (self._taps if self._taps.in_use else self._one_tap).steering

    @property
    def status(self) -> Status:
        status = self._one_tap.status
        if self._aim and self._taps.in_use:
            waves = self._aim.waves
            matches = np.abs(waves.vectors @ self.steering.conj()) ** 2
            status = replace(status, direction_deg=waves.in_view(waves.peak(matches, int(matches.argmax()))))
        return self._taps.amend(status)

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        start, learns = 0, not frozen and self._aim is not None
        while start < len(x):
            stop = min(start + int(self._clock[0]), len(x)) if learns else len(x)
            piece, part = x[start:stop], BeamOutput._make(values[start:stop] for values in out)
            self._one_tap.is_standby = self._taps.in_use
            self._one_tap.run(piece, part, frozen)
            self._clock[0] -= len(piece) * learns
            if learns and (end := WINDOW - int(self._clock[0])) > 0:
                count = min(end, len(piece))
                self._window[end - count : end] = np.column_stack([piece[-count:], part.y[-count:]])
            self._taps.apply(piece, part, frozen)
            if not self._clock[0]:
                is_urgent = self._observe(self._window[:, :-1], self._window[:, -1])
                gap = (
                    0
                    if is_urgent
                    else min(2 * int(self._clock[1]) + WINDOW, (2 if self._taps.in_use else 16) * WINDOW)
                )
                self._clock[:] = gap + WINDOW, gap
            start = stop

    def learn(self, x: Samples) -> None:
        self._one_tap.learn(x)
        if self._aim is None:
            return
        learnt = self._one_tap.get_state()
        for start in range(0, min(len(x) // WINDOW, 16) * WINDOW, WINDOW):
            window = x[start : start + WINDOW]
            if not self._observe(window, self._one_tap.process(window, False).y):
                break
        self._one_tap.set_state(learnt)
        self._taps.rewind()

    def follow(self, earlier: Engine) -> None:
        if isinstance(earlier, TappedEngine):
            self._taps = earlier._taps
            self._taps.forget()

    def set_recursion(self, recursion: Recursion) -> None:
        self._taps.recursion = recursion
        self._one_tap.set_recursion(recursion)

    def set_rate(self, rate_hz: float | None) -> None:
        self._one_tap.set_rate(rate_hz)

    def set_nulls(self, null_deg: tuple[float, ...]) -> None:
        self._one_tap.set_nulls(null_deg)
        if self._aim is not None:
            self._aim = self._aim._replace(null_deg=null_deg)
            if self._is_look_nulled():
                self._taps.forget()

    def get_state(self) -> State:
        return self._one_tap.get_state() | self._taps.get_state() | super().get_state()

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._one_tap.set_state(state)
        self._taps.set_state(state)
        if "taps_due" in state:
            restore_state(self._state_arrays(), state)

    def _state_arrays(self) -> State:
        return {"taps_due": self._clock, "taps_gathered": self._window}

    def _is_look_nulled(self) -> bool:
        assert self._aim is not None
        waves, look_deg, null_deg = self._aim
        return any(waves.apart_deg(look_deg, angle) <= 2 * waves.slack_deg for angle in null_deg)

    def _observe(self, x: Samples, y: Samples) -> bool:
        assert self._aim is not None
        one_tap = OneTap(
            self._one_tap.weights,
            self._one_tap.steering if self._one_tap.status.state in ("locked", "fallback") else None,
            None if self._is_look_nulled() else self._aim.waves.towards(self._aim.look_deg),
            self._unit_level,
        )
        return self._taps.observe(x, y, one_tap)
