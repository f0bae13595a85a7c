"""Runs a one-tap engine, delays its output, and puts the taps' in its place while they gain."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.choice import Aim
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled import tap_loop
from smstream.dsp.interface import BeamOutput, Engine, State, Status, restore_state
from smstream.dsp.spacetime import report
from smstream.dsp.spacetime.limits import delay_of
from smstream.dsp.spacetime.signal_model import OneTap
from smstream.dsp.spacetime.tracker import EAGER, WINDOW, TapTracker

_MOST_WAVES = 500
_GLANCE = 256  # snapshots
_GLANCE_EVERY, _BUSY_GLANCE_EVERY = 16_384, 2048


class TappedEngine(Engine):
    """The stream's side of the taps. It gathers snapshots at places counted on the stream, not on a call.

    ::

        x ─┬─► one tap ─► delay ─┬─► fade ─► y
           ├─► taps ─────────────┘    ▲
           └─► windows ─► tracker ────┘

    With no ``aim`` there is no one signal to keep, and it only delays.
    """

    def __init__(self, one_tap: Engine, aim: Aim | None, taps: int, *, is_forced: bool, level: str) -> None:
        m = len(one_tap.weights)
        self._one_tap, self._aim = one_tap, aim
        self._choices = m, taps, is_forced, level == "unit"
        self._owed = _silence(delay_of(taps))
        self._window = np.zeros((WINDOW, m), np.complex64)
        self._window_output = np.zeros(WINDOW, np.complex64)
        # Snapshots left in this stretch, its length, how many of its last are gathered, and whether taps run.
        self._clock = np.zeros(4, np.int64)
        self._start_afresh()

    @property
    def weights(self) -> Samples:
        if self._tracker.in_use:
            return self._tracker.beam
        return self._one_tap.weights * self._tracker.filter.turn[0].conjugate()

    @property
    def steering(self) -> Complexes:
        return self._tracker.steering if self._tracker.in_use else self._one_tap.steering

    @property
    def status(self) -> Status:
        status = self._one_tap.status
        if self._aim is None or not self._tracker.in_use:
            return status
        return report.with_taps(status, self._tracker.findings, self._aim.waves)

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        if frozen or self._aim is None:
            self._one_tap.run(x, out, frozen)
            self._finish(x, out, self._clock[3], adapts=False)
            return
        start = 0
        while start < len(x):
            left, _, gathered, taps_run = self._clock.tolist()
            count = min(left, len(x) - start)
            piece, part = x, out
            if count < len(x):
                span = slice(start, start + count)
                piece, part = x[span], BeamOutput(out.y[span], out.updated[span], out.gamma[span])
            self._one_tap.run(piece, part, False)
            left = self._clock[0] = left - count
            if (wanted := min(gathered - left, count)) > 0:
                place = slice(gathered - left - wanted, gathered - left)
                self._window[place], self._window_output[place] = piece[-wanted:], part.y[-wanted:]
            self._finish(piece, part, taps_run, adapts=True)
            if not left:
                self._look()
            start += count

    def learn(self, x: Samples) -> None:
        """Run over the start of ``x`` for as long as that teaches the taps anything, and rewind."""
        self._one_tap.learn(x)
        if self._aim is None:
            return
        learnt, owed = self._one_tap.get_state(), deepcopy(self._owed)
        self._tracker.hurry()
        self._plan()
        for start in range(0, min(len(x) // WINDOW, 2 * EAGER) * WINDOW, WINDOW):
            self.run(x[start : start + WINDOW], _silence(WINDOW), False)
            if self._tracker.wait:
                break
        self._one_tap.set_state(learnt)
        self._owed = owed
        self._tracker.settle(x[: 2 * EAGER * WINDOW])
        self._plan()

    def follow(self, earlier: Engine) -> None:
        """Take over the outputs that an ``earlier`` engine still owes, so that the stream has no hole."""
        if isinstance(earlier, TappedEngine):
            self._owed = earlier._owed

    def set_recursion(self, recursion: Recursion) -> None:
        self._one_tap.set_recursion(recursion)

    def set_nulls(self, null_deg: tuple[float, ...]) -> None:
        """Start afresh, unless the taps' signal is too far from every angle to be meant."""
        self._one_tap.set_nulls(null_deg)
        if self._aim is not None:
            self._aim, waves = self._aim._replace(null_deg=null_deg), self._aim.waves
            direction = report.direction_deg(self.steering, waves)
            if any(waves.apart_deg(direction, angle) <= 2 * waves.slack_deg for angle in null_deg):
                self._start_afresh()

    def get_state(self) -> State:
        return self._one_tap.get_state() | super().get_state()

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """A state that knows no taps leaves them to be learnt."""
        self._one_tap.set_state(state)
        if "taps_clock" in state:
            restore_state(self._state_arrays(), state)

    def _state_arrays(self) -> State:
        own = {"clock": self._clock, "window": self._window, "window_output": self._window_output}
        owed = {f"owed_{name}": values for name, values in self._owed._asdict().items()}
        return {
            f"taps_{name}": values for name, values in (own | owed | self._tracker.state_arrays()).items()
        }

    def _start_afresh(self) -> None:
        self._tracker = TapTracker(*self._choices)
        self._plan()

    def _finish(self, x: Samples, out: BeamOutput, taps_run: int, *, adapts: bool) -> None:
        """Turn the one-tap output for ``x`` into the final one."""
        taps = self._tracker.filter
        tap_loop.delay_output(*out, *self._owed, taps.turn, not taps_run)
        if taps_run:
            taps.run(x, out, adapts=adapts)

    def _look(self) -> None:
        _, length, gathered, taps_run = self._clock.tolist()
        if gathered == WINDOW:
            self._tracker.review(self._window, self._window_output, self._described(), length)
        else:
            self._tracker.glance(self._window[:gathered], self._one_tap.weights if taps_run else None, length)
        self._plan()

    def _described(self) -> OneTap:
        assert self._aim is not None
        waves, look_deg, null_deg = self._aim
        look, steering = waves.towards(look_deg), self._one_tap.steering
        return OneTap(
            self._one_tap.weights.astype(complex),
            look,
            waves.vectors[:: -(-len(waves.vectors) // _MOST_WAVES)],
            np.reshape([waves.towards(angle) for angle in null_deg], (-1, len(look))),
            None if np.allclose(look, steering) else steering,
            has_veto=bool(null_deg),
        )

    def _plan(self) -> None:
        """The next stretch ends with a window if one is due in it, and else with a glance."""
        wait, taps_run = self._tracker.wait, self._tracker.is_heard
        every = _BUSY_GLANCE_EVERY if taps_run else _GLANCE_EVERY
        length, gathered = (wait + WINDOW, WINDOW) if wait < every else (every, _GLANCE)
        self._clock[:] = length, length, gathered, taps_run


def _silence(n: int) -> BeamOutput:
    return BeamOutput(np.zeros(n, np.complex64), np.zeros(n, np.bool_), np.zeros(n, np.float32))
