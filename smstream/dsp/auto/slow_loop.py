"""Runs the fast loop, has windows of the stream examined, and retunes the loop from the result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.dsp.auto import decisions, saved
from smstream.dsp.auto.schedule import GLANCE_COST, LONG_WINDOW, SEARCH_COST, WINDOW_COST, Schedule
from smstream.dsp.auto.sector import in_view
from smstream.dsp.auto.statistics import signal_power
from smstream.dsp.auto.track import FALLBACK, LOCKED, NO_SIGNAL, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.compiled.fast_loop import FastLoop
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER
from smstream.dsp.interface import BeamOutput, State, Status
from smstream.dsp.spatial.geometry import AntennaArray

AUTO_LAMBDA = 24.0
"""Puts a dynamic bound at 3.5 standard deviations of |y|² - 1, where the paper's λ = 2 puts it at one."""

_PATIENCE = 128  # snapshots after which a lone update, most likely caused by noise, is undone
_SHAPED_WIDENING = 4.0  # doubles the bound, so that the peaks of a shaped pulse never cause an update
_FADED = 0.1  # |y|² below which the signal has gone, and an update would only raise the noise


class SlowLoop:
    def __init__(self, fast: FastLoop, array: AntennaArray, look_deg: float) -> None:
        self._fast = fast
        self._array = array
        self._track = Track.start(array, look_deg)
        self._buffer = np.zeros((LONG_WINDOW, len(array)), np.complex64)
        self._schedule = Schedule.start(len(array))
        fast.set(patience=_PATIENCE)
        self._retune()

    @property
    def status(self) -> Status:
        return Status(self._track.state, *self._estimates, self._fast.bad_samples)

    def run(self, x: Samples, out: BeamOutput) -> None:
        schedule, start = self._schedule, 0
        while start < len(x):
            wanted = schedule.rest or schedule.due - schedule.filled
            stop, alarmed = self._fast.run(x, start, min(len(x), start + wanted), out)
            count = stop - start
            self._track.calm += count
            schedule.debt = max(schedule.debt - count, 0)
            if alarmed:
                schedule.alarms += 1
                self._start_urgent_window()
            elif schedule.rest:
                schedule.rest -= count
            else:
                self._buffer[schedule.filled : schedule.filled + count] = x[start:stop]
                schedule.filled += count
                if count == wanted:
                    self._examine()
            start = stop

    def state_arrays(self) -> State:
        records = saved.as_arrays(self._track, "track") | saved.as_arrays(self._schedule, "schedule")
        return {"window": self._buffer, **records}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take back the parts of `state_arrays` that are copies."""
        self._track = saved.restored(self._track, "track", state)
        self._schedule = saved.restored(self._schedule, "schedule", state)
        self._estimates = self._estimate()

    def _start_urgent_window(self) -> None:
        self._schedule.hurry(self._track)
        self._fast.set(spread_limit=np.inf)

    def _examine(self) -> None:
        schedule, track = self._schedule, self._track
        window = Window(self._buffer[: schedule.filled])
        whole = schedule.filled == schedule.length
        if 2 * len(window) < schedule.filled:  # mostly zeros or NaN: nothing to learn from
            if whole:
                track.state, track.calm, track.adapting = NO_SIGNAL, 0, False
                self._start_urgent_window()
        elif not self._decide(window, whole):
            self._track = Track.start(self._array, track.look_deg)
            self._start_urgent_window()
        elif whole:
            schedule.plan_next_window(track)
            self._arm(schedule.margin)
        self._retune()

    def _decide(self, window: Window, whole: bool) -> bool:
        """Returns false if the input is so degenerate that the weights are no longer usable."""
        schedule, track = self._schedule, self._track
        with np.errstate(all="ignore"):
            try:
                if whole:
                    searched = decisions.learn(track, self._array, window, schedule.wants_location(track))
                    schedule.debt += WINDOW_COST + SEARCH_COST * searched
                else:
                    schedule.debt += GLANCE_COST
                    adapted = self._fast.weights.astype(complex)
                    all_is_well = decisions.glance(track, self._array, window, adapted)
                    if all_is_well:
                        self._arm(2 * schedule.margin)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                return False
            finite = np.isfinite(
                track.steering.sum() + np.log(track.power * track.ripple) + track.direction_deg
            )
            return bool(finite and TINY_POWER < signal_power(track.weights) < HUGE_POWER)

    def _arm(self, margin: float) -> None:
        """Have the fast loop stop if the output's spread grows by ``margin``."""
        track = self._track
        # Noise and Gaussian signals have a far less steady spread than a constant modulus.
        level, slack = (1.0, 1) if track.state == LOCKED else (track.power, 2)
        spread = track.ripple * track.power**2 + (track.power - level) ** 2
        limit = spread * margin * slack if self._schedule.takes_alarms else np.inf
        self._fast.set(level=level, spread=spread, spread_limit=limit)

    def _retune(self) -> None:
        track = self._track
        self._fast.aim(track.weights, track.steering)
        # The noise power that would explain the ripple, since var(|y|²) = 2 ‖w‖² σ².
        noise_power = min(track.ripple * track.power**2, 1.0) * signal_power(track.weights) / 2
        if track.is_shaped:
            noise_power *= _SHAPED_WIDENING
        self._fast.set(noise_power=noise_power, least_power=_FADED if track.adapting else np.inf)
        self._estimates = self._estimate()

    def _estimate(self) -> tuple[float | None, float | None]:
        """The SINR in dB and the direction, where there is a signal to have them."""
        track = self._track
        if track.state not in (LOCKED, FALLBACK):
            return None, None
        noise = track.noise_share
        sinr_db = None if np.isnan(noise) else float(10 * np.log10(max(1 / noise - 1, 1e-3)))
        return sinr_db, in_view(self._array, track.direction_deg, track.look_deg)
