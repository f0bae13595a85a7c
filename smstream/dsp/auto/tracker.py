"""Runs the per-sample loop, has windows of the stream examined, and retunes the loop from the result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto import interference, report, saved, tuning
from smstream.dsp.auto.estimate import ACQUIRING, LOCKED, NO_SIGNAL, Estimate
from smstream.dsp.auto.level import VARYING
from smstream.dsp.auto.repair import repair
from smstream.dsp.auto.timetable import LONGEST, SHORTEST, Timetable
from smstream.dsp.auto.transition import Occasion, transition
from smstream.dsp.bounds import Recursion
from smstream.dsp.choice.ranking import Aim
from smstream.dsp.compiled.fast_loop import GuardedLoop
from smstream.dsp.interface import BeamOutput, Engine, State, Status
from smstream.dsp.separation.window import Window

_STANDBY_PRICE = 4  # one tap never settles on the channels that need taps


class Tracker(Engine):
    _estimate: Estimate
    _timetable: Timetable

    def __init__(self, aim: Aim, level: str, recursion: Recursion) -> None:
        m = len(aim.waves.array)
        self._aim, self._level = aim, level
        self._loop = GuardedLoop(m, recursion)
        self._window = np.empty((LONGEST, m), np.complex64)
        self._is_frozen = False
        self._rate_hz: float | None = None
        self._statuses: dict[str, Status] = {}
        self._start_afresh()

    @property
    def weights(self) -> Samples:
        return self._loop.weights * np.float32(self._loop.get("gain"))

    @property
    def steering(self) -> Complexes:
        return self._estimate.steering / np.linalg.norm(self._estimate.steering)

    @property
    def status(self) -> Status:
        estimate, state = self._estimate, self._estimate.state
        is_clear = estimate.noise_share < (0.3 if estimate.character.tolerance is VARYING else 0.15)
        if estimate.has_heard and is_clear and not self._is_frozen:  # bursts come and go between windows
            is_on = self._loop.get("recent_power") > min(max(3 * estimate.noise_share, 0.02), 0.5)
            state = NO_SIGNAL if not is_on else LOCKED if state == NO_SIGNAL else state
        if state not in self._statuses:
            weights = self._loop.nominal if self._is_frozen else estimate.settled
            self._statuses[state] = report.status_of(estimate, self._aim, weights, state)
        status, bad_samples = self._statuses[state], self._loop.bad_samples
        return replace(status, bad_samples=bad_samples) if bad_samples else status

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        if frozen != self._is_frozen:
            self._freeze(frozen)
        start = 0
        while start < len(x):
            table = self._timetable
            stop, alarmed = self._loop.run(x, start, min(len(x), start + table.wanted), out)
            if not table.gap:
                self._window[table.filled : table.filled + stop - start] = x[start:stop]
            self._timetable = table = table.after(stop - start)
            if alarmed:
                self._timetable = table.after_alarm(1 if self._estimate.has_heard else x.shape[1])
                self._loop.disarm()
            elif not table.wanted:
                self._examine(Window(self._window[: table.filled]))
            start = stop

    def learn(self, x: Samples) -> None:
        """There and back, so that the weights end as the best for the start of ``x``."""
        pieces = np.array_split(x, -(-len(x) // LONGEST) or 1)
        for piece in pieces + pieces[-2::-1]:
            if len(piece) > 2 * x.shape[1] and 2 * len(window := Window(piece)) >= len(piece):
                self._advance(window, Occasion(len(piece), len(piece), is_rehearsal=True))
        if self._estimate.state != ACQUIRING:
            settled = self._estimate._replace(level=self._estimate.level.settled())
            table = Timetable(LONGEST if len(pieces) > 1 else SHORTEST)
            self._resume(settled, table._replace(longest_gap=0) if settled.outdated else table)

    def set_recursion(self, recursion: Recursion) -> None:
        self._loop.set(**recursion._asdict())
        self._loop.settle_bound()

    def set_rate(self, rate_hz: float | None) -> None:
        self._rate_hz = rate_hz

    def set_nulls(self, null_deg: tuple[float, ...]) -> None:
        """Choose afresh, unless the signal is too far from each new or withdrawn angle to be affected."""
        aim, changed = self._aim, set(null_deg) ^ set(self._aim.null_deg)
        self._aim = aim._replace(null_deg=null_deg)
        apart = [aim.waves.apart_deg(self._estimate.direction_deg, angle) for angle in changed]
        if changed and not (self._estimate.has_heard and min(apart) > 2 * aim.waves.slack_deg):
            self._start_afresh()

    def get_state(self) -> State:
        learnt = saved.Learnt.of(self._estimate, self._loop)
        return saved.as_state(learnt, self._checkpoint(), self._window[: self._timetable.filled])

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        learnt = saved.learnt_in(state, saved.Learnt.of(self._estimate, self._loop))
        if checkpoint := saved.checkpoint_in(state, self._checkpoint()):
            self._estimate, self._timetable, loop, vectors, self._is_frozen = checkpoint
            self._loop.restore(loop, vectors)
            self._window[: self._timetable.filled] = state["window"]
            return
        self._loop.set(**Recursion(*learnt.bound)._asdict(), bad_samples=learnt.bad_samples)
        if learnt.state != ACQUIRING and learnt.covariance.any():  # zeros alone teach nothing
            self._resume(saved.estimate_from(learnt, self._estimate), Timetable(SHORTEST))

    def _checkpoint(self) -> saved.Checkpoint:
        loop = self._loop
        return saved.Checkpoint(self._estimate, self._timetable, loop.state, loop.vectors, self._is_frozen)

    def _start_afresh(self) -> None:
        look = self._aim.waves.towards(self._aim.look_deg)
        self._estimate, self._timetable = Estimate.start(look), Timetable.start(len(look))
        self._statuses.clear()
        self._loop.disarm()
        if not self._is_frozen:
            muted = self._estimate.level.gain
            self._loop.aim(look, look)
            self._loop.set(**tuning.HELD | {"limit": muted**-2}, gain=muted, guards=0)

    def _resume(self, estimate: Estimate, timetable: Timetable) -> None:
        """Continue from these at once, with no ramp."""
        self._estimate, self._timetable = estimate._replace(level=estimate.level.scaled(1)), timetable
        self._loop.set(ramp_left=0)
        self._retune()

    def _freeze(self, frozen: bool) -> None:
        """Windows are still examined while the weights are frozen, so that the status stays true."""
        self._is_frozen = frozen
        self._statuses.clear()
        if frozen and self._estimate.snapshots:
            self._loop.aim(self._loop.weights.astype(complex), self.steering)
            self._loop.set(**tuning.HELD)
        elif self._estimate.snapshots:
            self._resume(self._estimate, self._timetable)

    def _examine(self, window: Window) -> None:
        table = self._timetable
        if table.is_nonstationary and not (table.is_early or self._is_frozen):  # the loop has kept up
            self._estimate = self._estimate._replace(weights=self._loop.weights.astype(complex))
        if 2 * len(window) < table.filled:  # mostly zeros or NaN
            if table.is_early:
                self._timetable = table.after_early_look()
            else:
                self._estimate = self._estimate._replace(state=NO_SIGNAL)
                self._timetable = table.after_alarm(window.planes.shape[1])
                self._loop.disarm()
        elif table.is_early and self._estimate.has_heard:
            self._timetable = table.after_early_look()
            self._repair(window)
            if not self._timetable.is_early:
                # Only the guard channels raise a second alarm. Were it dismissed, no window would ever fill.
                self._end_repairs(table.alarms < 2 and interference.is_unchanged(self._estimate, window))
        elif self._advance(window, table.occasion):
            self._timetable = (
                table.after_early_look()
                if table.is_early
                else table.after_window(
                    self._estimate, self._rate_hz, _STANDBY_PRICE if self.is_standby else 1
                )
            )
            self._retune(is_provisional=table.is_early)

    def _advance(self, window: Window, occasion: Occasion) -> bool:
        """Returns false if the input is so degenerate that all had to start afresh."""
        with np.errstate(all="ignore"):
            try:
                self._estimate = transition(self._estimate, window, occasion, self._aim, self._level)
                if self._estimate.is_usable:
                    return True
            except (np.linalg.LinAlgError, ZeroDivisionError):
                pass
        self._start_afresh()
        return False

    def _repair(self, window: Window) -> None:
        adapted = self._estimate.settled if self._is_frozen else self._loop.weights.astype(complex)
        with np.errstate(all="ignore"):
            try:
                weights, has_modulus = repair(self._estimate, window, adapted)
            except np.linalg.LinAlgError:
                return
            repaired = self._estimate._replace(weights=weights)
            self._estimate = repaired if repaired.is_usable else self._estimate
        if not self._is_frozen:
            self._loop.aim(self._estimate.weights, self.steering)
            self._loop.set(adapts=has_modulus and self._estimate.adapts, countdown=0)

    def _end_repairs(self, is_unchanged: bool) -> None:
        self._timetable = self._timetable.after_repairs(self._estimate, is_unchanged)
        if is_unchanged:  # the signal left its bound by itself, and the next window may be far off
            self._loop.set(**tuning.guard_settings(self._estimate, self._timetable), adapts=False)

    def _retune(self, is_provisional: bool = False) -> None:
        estimate, loop = self._estimate, self._loop
        self._statuses.clear()
        if not is_provisional:
            loop.guard(interference.guard_channels(estimate))
            loop.set(**tuning.guard_settings(estimate, self._timetable))
        if not self._is_frozen:
            # A change of level starts from the gain that the signal has just had.
            present = loop.get("gain") * abs(np.vdot(loop.nominal, estimate.steering))
            loop.ramp(*estimate.level.ramp_from(present, int(loop.get("ramp_left"))))
            loop.aim(estimate.weights, self.steering)
            loop.set(**tuning.loop_settings(estimate, self._timetable))
            if estimate.state == NO_SIGNAL or not estimate.character.envelope.swings:
                loop.set(recent_power=estimate.state != NO_SIGNAL)
            loop.settle_bound()
            if is_provisional:
                loop.disarm()
        elif loop.get("limit") != tuning.HELD["limit"]:  # frozen from the start: the fixed beam needs a level
            power = estimate.power_of(loop.nominal) if self._level == "unit" else len(estimate.weights)
            loop.set(**tuning.HELD, gain=power**-0.5)
