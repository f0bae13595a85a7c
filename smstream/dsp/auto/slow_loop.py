"""When auto mode looks at the stream, and what it then tells the fast loop.

::

    start or alarm                        a calm scene is sampled ever more rarely
    |--.---.-----.------|------|------|   rest   |------|        rest        |------|
       glances           windows

Every count is of snapshots in the stream, never of calls.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.arrays import Samples
from smstream.dsp.auto import saved, tracker
from smstream.dsp.auto.envelope import noise_share
from smstream.dsp.auto.sector import in_view
from smstream.dsp.auto.statistics import signal_power
from smstream.dsp.auto.track import FALLBACK, LOCKED, NO_SIGNAL, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.beamformer import BeamOutput, State, Status
from smstream.dsp.fast_loop import FastLoop
from smstream.dsp.geometry import AntennaArray
from smstream.dsp.kernels import HUGE_POWER, TINY_POWER

AUTO_LAMBDA = 24.0
"""Puts a dynamic bound at 3.5 standard deviations of |y|² - 1, where the paper's λ = 2 puts it at one."""

_GLANCES = (24, 56, 160, 448)
_SHORT_WINDOW, _LONG_WINDOW = 1024, 4096
_SETTLING = 8192  # calm snapshots before windows may grow or rest
_LONGEST_REST = 131_072
_PATIENCE = 128  # snapshots after which a lone update, most likely caused by noise, is undone
_FADED = 0.1  # |y|² below which the signal has gone, and an update would only raise the noise
_MOST_ALARMS = 3  # after which a window is finished whatever happens, so that impulses cannot starve the fit
_MARGINS = (1.35, 4.0)  # least and most growth of the output's spread that raises an alarm


@dataclass
class _Schedule:
    length: int
    """Of the window being filled."""
    filled: int = 0
    rest: int = 0
    """Snapshots to skip before it."""
    rested: bool = False
    urgent: bool = True
    """Whether the window follows the start or an alarm, and so gets glances."""
    alarms: int = 0
    """Since the last whole window."""
    margin: float = _MARGINS[0]

    @property
    def due(self) -> int:
        """How full the window is when it is next examined."""
        return next((n for n in _GLANCES if n > self.filled), self.length) if self.urgent else self.length


class SlowLoop:
    def __init__(self, fast: FastLoop, array: AntennaArray, look_deg: float) -> None:
        self._fast = fast
        self._array = array
        self._track = Track.start(array, look_deg)
        self._short = min(max(_SHORT_WINDOW, 16 * len(array)), _LONG_WINDOW)
        self._buffer = np.zeros((_LONG_WINDOW, len(array)), np.complex64)
        self._schedule = _Schedule(self._short)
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
        schedule = self._schedule
        schedule.length, schedule.filled, schedule.rest, schedule.urgent = self._short, 0, 0, True
        self._fast.set(spread_limit=np.inf)

    def _examine(self) -> None:
        schedule, track = self._schedule, self._track
        window = Window(self._buffer[: schedule.filled])
        whole = schedule.filled == schedule.length
        if 2 * len(window) < schedule.filled:  # mostly zeros or NaN: nothing to learn from
            if whole:
                track.state, track.calm, track.adapting = NO_SIGNAL, 0, False
                self._start_urgent_window()
        elif not self._consult_tracker(window, whole):
            self._track = Track.start(self._array, track.look_deg)
            self._start_urgent_window()
        elif whole:
            self._plan_next_window()
        self._retune()

    def _consult_tracker(self, window: Window, whole: bool) -> bool:
        """Returns false if the input is so degenerate that the weights are no longer usable."""
        track = self._track
        with np.errstate(all="ignore"):
            try:
                if whole:
                    tracker.learn(track, self._array, window, self._schedule.rested)
                elif tracker.glance(track, self._array, window, self._fast.weights.astype(complex)):
                    self._arm(2 * self._schedule.margin if self._schedule.alarms < _MOST_ALARMS else np.inf)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                return False
            finite = np.isfinite(track.look.sum() + np.log(track.power * track.ripple) + track.direction_deg)
            return bool(finite and TINY_POWER < signal_power(track.weights) < HUGE_POWER)

    def _plan_next_window(self) -> None:
        schedule, track = self._schedule, self._track
        false_alarm = schedule.urgent and track.calm > 0
        schedule.margin = min(max(schedule.margin * (1.1 if false_alarm else 0.98), _MARGINS[0]), _MARGINS[1])
        settled = track.calm >= _SETTLING
        schedule.length = _LONG_WINDOW if settled and track.memory > _LONG_WINDOW else self._short
        schedule.rest = 0
        if settled and track.state == LOCKED and track.statistics.count > 0.75 * track.memory:
            # The alarm guards a rest only as far as the ripple is noise, and not modulation.
            guarded = max(track.noise / noise_share(track.ripple), 1 / 8)
            schedule.rest = int(min(track.calm, guarded * _LONGEST_REST))
        schedule.filled, schedule.rested, schedule.urgent = 0, schedule.rest > 0, False
        schedule.alarms = 0
        self._arm(schedule.margin)

    def _arm(self, margin: float) -> None:
        """Have the fast loop stop if the output's spread grows by ``margin``."""
        track = self._track
        # Noise and Gaussian signals have a far less steady spread than a constant modulus.
        level, slack = (1.0, 1) if track.state == LOCKED else (track.power, 2)
        spread = track.ripple * track.power**2 + (track.power - level) ** 2
        self._fast.set(level=level, spread=spread, spread_limit=spread * margin * slack)

    def _retune(self) -> None:
        track = self._track
        self._fast.aim(track.weights, track.look)
        # The noise power that would explain the ripple, since var(|y|²) = 2 ‖w‖² σ².
        noise_power = min(track.ripple * track.power**2, 1.0) * signal_power(track.weights) / 2
        self._fast.set(noise_power=noise_power, least_power=_FADED if track.adapting else np.inf)
        self._estimates = self._estimate()

    def _estimate(self) -> tuple[float | None, float | None]:
        """The SINR in dB and the direction, where there is a signal to have them."""
        track = self._track
        if track.state not in (LOCKED, FALLBACK):
            return None, None
        noise = track.noise
        sinr_db = None if np.isnan(noise) else float(10 * np.log10(max(1 / noise - 1, 1e-3)))
        return sinr_db, in_view(self._array, track.direction_deg, track.look_deg)
