"""Runs a one-tap engine, delays its output, and puts the taps' in its place while they gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.choice.ranking import Aim
from smstream.dsp.interface import BeamOutput, Engine, State, Status, restore_state
from smstream.dsp.spacetime import report
from smstream.dsp.spacetime.limits import delay_of
from smstream.dsp.spacetime.signal_model import OneTap
from smstream.dsp.spacetime.tracker import EAGER, WINDOW, TapTracker

_MOST_WAVES = 500
_PROBE = 256  # snapshots
_BUSY, _WATCHFUL, _CALM = 2048, 16_384, 65_536  # snapshots between probes
_ONE_TAP, _TURNED, _TAPS = range(3)  # the output: one tap's, that as the taps left the signal, or theirs


class TappedEngine(Engine):
    """The stream's side of the taps. It gathers snapshots at places counted on the stream, not on a call.

    ::

        x ─┬─► one tap ─► delay ─┬─► fade ─► y
           ├─► taps ─────────────┘    ▲
           └─► windows ─► tracker ────┘

    With no ``aim`` there is no one signal to keep, and it only delays.
    """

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
        self._one_tap, self._aim, self._recursion = one_tap, aim, recursion
        self._choices = m, taps, is_forced, level == "unit"
        self._delay = delay_of(taps)
        self._owed: tuple[NDArray[Any], ...] = tuple(map(np.zeros_like, BeamOutput.room(self._delay)))
        self._window = np.zeros((WINDOW, m), np.complex64)
        self._window_output = np.zeros(WINDOW, np.complex64)
        # Of this stretch: the snapshots left, its length, how many of its last are gathered, the source of
        # its output, and where it started.
        self._clock = np.zeros(5, np.int64)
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
        for values, made in zip(out, self.process(x, frozen), strict=True):
            values[:] = made

    def process(self, x: Samples, frozen: bool) -> BeamOutput:
        # One tap writes `delay` places further on than the output is read, which delays it with no copy.
        n, delay = len(x), self._delay
        y, updated, gamma = BeamOutput.room(n + delay)
        y[:delay], updated[:delay], gamma[:delay] = self._owed
        start, learns = 0, not frozen and self._aim is not None
        while start < n:
            left, _, gathered, source, _ = self._clock.tolist()
            stop = min(start + left, n) if learns else n
            piece, late = x[start:stop], slice(start + delay, stop + delay)
            self._one_tap.is_standby = source == _TAPS
            self._one_tap.run(piece, BeamOutput(y[late], updated[late], gamma[late]), frozen)
            if learns:
                left = self._clock[0] = left - (stop - start)
                if left < gathered:
                    self._gather(piece, y[late], gathered - left)
            if source == _TAPS:
                now = slice(start, stop)
                self._tracker.filter.run(piece, BeamOutput(y[now], updated[now], gamma[now]), adapts=learns)
            elif source == _TURNED:
                self._tracker.filter.apply_turn(y[start:stop])
            if not left:
                self._look()
            start = stop
        self._owed = y[n:], updated[n:], gamma[n:]
        return BeamOutput(y[:n], updated[:n], gamma[:n])

    def learn(self, x: Samples) -> None:
        """Run over the start of ``x`` for as long as that teaches the taps anything, and rewind."""
        self._one_tap.learn(x)
        if self._aim is None:
            return
        learnt, owed = self._one_tap.get_state(), self._owed
        self._tracker.hurry()
        self._plan()
        for start in range(0, min(len(x) // WINDOW, 2 * EAGER) * WINDOW, WINDOW):
            self.process(x[start : start + WINDOW], False)
            if self._tracker.wait:
                break
        self._one_tap.set_state(learnt)
        self._owed, self._clock[-1] = owed, 0
        self._tracker.settle(x[: 2 * EAGER * WINDOW])
        self._plan()

    def follow(self, earlier: Engine) -> None:
        """Take over the outputs that an ``earlier`` engine still owes, so that the stream has no hole."""
        if isinstance(earlier, TappedEngine):
            self._owed = earlier._owed

    def set_recursion(self, recursion: Recursion) -> None:
        self._recursion = recursion
        self._one_tap.set_recursion(recursion)
        self._tracker.filter.set_recursion(recursion)

    def set_rate(self, rate_hz: float | None) -> None:
        self._one_tap.set_rate(rate_hz)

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
        own: State = {"clock": self._clock, "window": self._window, "window_output": self._window_output}
        owed = {f"owed_{name}": values for name, values in zip(BeamOutput._fields, self._owed, strict=True)}
        return {
            f"taps_{name}": values for name, values in (own | owed | self._tracker.state_arrays()).items()
        }

    def _start_afresh(self) -> None:
        self._tracker = TapTracker(*self._choices, self._recursion)
        self._plan()

    def _gather(self, x: Samples, y: Samples, end: int) -> None:
        """Put the last of ``x`` and of its one-tap output in the window, to fill it up to ``end``."""
        count = min(end, len(x))
        self._window[end - count : end], self._window_output[end - count : end] = x[-count:], y[-count:]

    def _look(self) -> None:
        _, length, gathered, source, _ = self._clock.tolist()
        self._clock[-1] += length
        if gathered == WINDOW:
            self._tracker.review(self._window, self._window_output, self._described(), length)
        else:
            weights = self._one_tap.weights if source == _TAPS else None
            self._tracker.probe(self._window[:gathered], weights, length)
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
        """The next stretch ends with a window if one is due in it, and else with a probe."""
        tracker, position = self._tracker, int(self._clock[-1])
        source = _TAPS if tracker.is_heard else _ONE_TAP if tracker.filter.turn[0] == 1 else _TURNED
        every = _BUSY if source == _TAPS else _CALM if tracker.is_calm else _WATCHFUL
        # At a multiple of that, so that the usual frames need no cutting.
        length, gathered = every - (position + _PROBE) % every + _PROBE, _PROBE
        if tracker.wait < length:
            length, gathered = tracker.wait + WINDOW, WINDOW
        self._clock[:4] = length, length, gathered, source
