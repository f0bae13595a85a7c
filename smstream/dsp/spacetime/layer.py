"""Runs a one-tap beamformer, delays its output, and puts the taps' in its place while they gain."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.compiled import tap_loop
from smstream.dsp.interface import BeamOutput, State
from smstream.dsp.spacetime.lags import delay_of
from smstream.dsp.spacetime.signal_model import OneTap
from smstream.dsp.spacetime.tracker import WINDOW, TapTracker

_GLANCE = 256  # snapshots
_GLANCE_EVERY, _BUSY_GLANCE_EVERY = 16_384, 2048
_ONE_TAP, _TURN, _TAPS = range(3)  # the output: one tap's, that in the phase that taps left, or theirs

RunOneTap = Callable[[Samples, BeamOutput], None]


class TapLayer:
    """The stream's side of the taps. It gathers snapshots at places counted on the stream, not on a call.

    ::

        x ─┬─► one tap ─► delay ─┬─► fade ─► y
           ├─► taps ─────────────┘    ▲
           └─► windows ─► tracker ────┘
    """

    def __init__(self, m: int, taps: int, *, is_forced: bool, unit_level: bool) -> None:
        self.delay = delay_of(taps)
        self._new_tracker = partial(TapTracker, m, taps, is_forced=is_forced, unit_level=unit_level)
        self._owed = _outputs(self.delay)
        self._window, self._window_output = (
            np.zeros((WINDOW, m), np.complex64),
            np.zeros(WINDOW, np.complex64),
        )
        # Snapshots left in this stretch, its length, how many of its last are gathered, and the output.
        self._clock = np.zeros(4, np.int64)
        self.reset()

    def reset(self) -> None:
        """Forget all that was learnt. The outputs still owed stay, so that the stream has no hole."""
        self.tracker = self._new_tracker()
        self._plan()

    def process(
        self, x: Samples, run: RunOneTap, describe: Callable[[], OneTap], *, frozen: bool
    ) -> BeamOutput:
        n, delay = len(x), self.delay
        # One tap writes `delay` places further on than the output is read, which delays it with no copy.
        y, updated, gamma = rooms = _outputs(n + delay, np.empty)
        y[:delay], updated[:delay], gamma[:delay] = self._owed
        start = 0
        while start < n:
            left, _, gathered, source = self._clock.tolist()
            stop = n if frozen else min(start + left, n)
            piece, late = x[start:stop], slice(start + delay, stop + delay)
            run(piece, BeamOutput(y[late], updated[late], gamma[late]))
            if not frozen:
                left = self._clock[0] = left - (stop - start)
                if (count := min(gathered - left, stop - start)) > 0:
                    place = slice(gathered - left - count, gathered - left)
                    self._window[place], self._window_output[place] = piece[-count:], y[late][-count:]
            if source == _TAPS:
                self.tracker.filter.run(
                    piece, BeamOutput(*(room[start:stop] for room in rooms)), adapts=not frozen
                )
            elif source == _TURN:
                tap_loop.rotate(y[start:stop], self.tracker.filter["turn"])
            if not left:
                self._look(describe)
            start = stop
        self._owed.y[:], self._owed.updated[:], self._owed.gamma[:] = y[n:], updated[n:], gamma[n:]
        return BeamOutput(y[:n], updated[:n], gamma[:n])

    def rewind(self) -> None:
        """Keep what was learnt, for a stream that starts now: no sample is owed, and no fade is under way."""
        for values in self._owed:
            values[:] = 0
        taps = self.tracker.filter
        taps.remember(np.zeros_like(self._window))
        taps.set(fade=self.tracker.in_use, guard=0, guarded=0, tapped_power=0, one_tap_power=0)
        self._plan()

    def state_arrays(self) -> State:
        own = {"clock": self._clock, "window": self._window, "window_output": self._window_output}
        owed = {f"owed_{name}": values for name, values in self._owed._asdict().items()}
        return {f"taps_{name}": values for name, values in (own | owed | self.tracker.state_arrays()).items()}

    def _look(self, describe: Callable[[], OneTap]) -> None:
        _, length, gathered, source = self._clock.tolist()
        if gathered == WINDOW:
            self.tracker.review(self._window, self._window_output, describe(), length)
        else:
            self.tracker.glance(
                self._window[:gathered], describe().weights if source == _TAPS else None, length
            )
        self._plan()

    def _plan(self) -> None:
        """The next stretch ends with a window if one is due in it, and else with a glance."""
        tracker = self.tracker
        runs = tracker.in_use or bool(tracker.filter["fade"])
        every = _BUSY_GLANCE_EVERY if runs else _GLANCE_EVERY
        length, gathered = (tracker.wait + WINDOW, WINDOW) if tracker.wait < every else (every, _GLANCE)
        self._clock[:] = (
            length,
            length,
            gathered,
            _TAPS if runs else _TURN if tracker.filter["turn"] != 1 else _ONE_TAP,
        )


def _outputs(n: int, make: Callable[..., Any] = np.zeros) -> BeamOutput:
    return BeamOutput(make(n, np.complex64), np.zeros(n, np.bool_), make(n, np.float32))
