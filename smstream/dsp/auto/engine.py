"""Auto mode as an engine: the derotator, then the tracker, then the taps. All see the tracker's windows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto import report, saved
from smstream.dsp.auto.beam import Beam
from smstream.dsp.auto.combiner import Combiner
from smstream.dsp.auto.tracker import LONGEST, SHORTEST, Tracker
from smstream.dsp.bounds import Recursion
from smstream.dsp.choice.ranking import Aim, Choice
from smstream.dsp.drift.derotator import Derotator
from smstream.dsp.interface import NO_SIGNAL, BeamOutput, Engine, State, Status
from smstream.dsp.looks import ANY, emitter_number
from smstream.dsp.spacetime.taps import WINDOW, OneTap, Taps


class AutoEngine(Engine):
    def __init__(self, aim: Aim, level: str, recursion: Recursion, taps: Taps | None) -> None:
        array, self._unit_level = aim.waves.array, level == "unit"
        beam = (
            Combiner(len(array), level) if aim.look == ANY else Beam(aim.vector, self._unit_level, recursion)
        )
        self._aim, self._taps = aim, taps
        self._derotator, self._tracker = Derotator(array.positions), Tracker(beam)
        self._output = np.zeros(LONGEST if taps else 0, np.complex64)  # of one tap, for the tracker's window
        self.delay = taps.delay if taps else 0
        self.set_recursion(recursion)
        self.set_nulls(aim.nulls)

    @property
    def weights(self) -> Samples:
        return self._derotator.as_received((self._taps_in_use or self._tracker.beam).weights)

    @property
    def steering(self) -> Complexes:
        return self._derotator.as_received((self._taps_in_use or self._tracker.beam).steering)

    @property
    def status(self) -> Status:
        tracker = self._tracker
        status = report.status_of(tracker.beam, tracker.findings, self._aim, tracker.failures)
        if taps := self._taps_in_use:  # one tap may be on a jammer
            status = taps.amend(replace(status, direction_deg=self._aim.waves.direction_of(taps.steering)))
        drift = () if tracker.findings.is_moving else self._derotator.advice(tracker.scheduler.rate_hz)
        return replace(status, advice=status.advice + drift) if drift else status

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        tracker, scheduler, start = self._tracker, self._tracker.scheduler, 0
        if frozen != tracker.beam.loop["is_frozen"][0]:
            tracker.beam.freeze(frozen)
        while start < len(x):
            # Derotation cannot be undone, so it gets only what the tracker will take even after an alarm.
            stop = start + (
                min(scheduler.wanted, SHORTEST) if self._derotator.is_engaged else scheduler.wanted
            )
            piece = self._derotator.apply(x[start:stop], frozen)
            count = tracker.run(piece, out.part(start, stop), self._aim)
            part, start = out.part(start, start + count), start + count
            if self._taps:
                filled = len(scheduler.window)
                self._output[max(filled - count, 0) : filled] = part.y[count - min(count, filled) :]
                self._taps.apply(piece[:count], part, frozen)
            if not scheduler.wanted:
                self._examine(frozen)

    def learn(self, x: Samples) -> None:
        tracker, aim = self._tracker, self._aim
        if len(x) <= 2 * x.shape[1]:
            return
        x = self._derotator.learn(x, tracker.scheduler.rate_hz)
        bad_samples = tracker.beam.loop["bad_samples"][0]
        tracker.learn(np.array_split(x, -(-len(x) // LONGEST)), aim)
        tracker.beam.loop["bad_samples"] = bad_samples
        if self._taps:
            y, size = saved.copied(tracker).run_without_windows(x, aim), max(WINDOW, len(x) // 4)
            for start in range(0, len(x) - size + 1, size):  # a faint leak shows only in a long window
                self._teach_taps(x[start : start + size], y[start : start + size])
            self._taps.rewind()

    def follow(self, earlier: Engine) -> None:
        if isinstance(earlier, AutoEngine) and earlier._taps:  # they hold the outputs that are late
            self._taps = earlier._taps
            self._taps.forget()

    def inherit(self, earlier: Engine) -> None:
        """An angle would mean nothing without the channels' drift, and a number nothing without the scene."""
        if isinstance(earlier, AutoEngine):
            self._derotator, own, other = earlier._derotator, self._tracker, earlier._tracker
            if emitter_number(self._aim.look):
                own.scene, own.choice = other.scene, Choice(other.choice.numbers, {}, {})
                own.scheduler.now = own.scheduler.changed_at = own.examined_at = other.scheduler.now

    def set_recursion(self, recursion: Recursion) -> None:
        if isinstance(self._tracker.beam, Beam):
            self._tracker.beam.set_bound(recursion)
        if self._taps:
            self._taps.recursion = recursion

    def set_rate(self, rate_hz: float | None) -> None:
        self._tracker.scheduler.rate_hz = rate_hz

    def set_nulls(self, null_deg: tuple[Any, ...]) -> None:
        """Choose afresh from the next window, unless the signal is too far from each angle to be affected."""
        tracker, changed = self._tracker, set(null_deg) ^ set(self._aim.nulls)
        aim, choice = self._aim._replace(nulls=null_deg), tracker.choice
        if isinstance(tracker.beam, Combiner):
            tracker.beam.null(aim, choice, tracker.scene)
        self._aim = aim
        if changed and tracker.scene.began_at >= 0:
            tracker.scheduler.restart(SHORTEST)
            if not all(aim.is_far(null, choice.direction_deg) for null in changed):
                tracker.choice = Choice(choice.numbers, choice.nulled, {})
                if self._taps:
                    self._taps.forget()

    def get_state(self) -> State:
        taps = self._taps.get_state() | {"taps_one_tap": self._output.copy()} if self._taps else {}
        return saved.state_of(self._tracker) | self._derotator.get_state() | taps

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._tracker = saved.restored(state, self._tracker)
        self._derotator.set_state(state)
        if self._taps:
            self._taps.set_state(state)
            if np.shape(state.get("taps_one_tap", ())) == self._output.shape:
                self._output[:] = state["taps_one_tap"]

    @property
    def _taps_in_use(self) -> Taps | None:
        return self._taps if self._taps and self._taps.in_use else None

    def _examine(self, frozen: bool) -> None:
        tracker, scheduler, x = self._tracker, self._tracker.scheduler, self._tracker.scheduler.window
        elapsed, may_correct = scheduler.now - tracker.examined_at, not (frozen or tracker.is_routine)
        if view := tracker.examine(self._aim):
            is_drifting = may_correct and self._derotator.observe(x, elapsed, scheduler.rate_hz)
            may_tap = may_correct or (not frozen and bool(self._taps_in_use))
            wants_taps = may_tap and self._teach_taps(x, self._output[: len(x)])
            wanted = WINDOW if wants_taps else SHORTEST * is_drifting
            tracker.plan(view, wanted=wanted, is_drowned=bool(self._taps_in_use))

    def _teach_taps(self, x: Samples, y: Samples) -> bool:
        beam, aim = self._tracker.beam, self._aim
        if not (self._taps and isinstance(beam, Beam)):
            return False
        # Taps do not follow a channel, and a pause does not show them the signal. So they do not start then.
        is_unfit = beam.channel.is_moving or beam.signal.state == NO_SIGNAL
        if is_unfit and beam.signal.is_clear and not self._taps.in_use:
            return False
        angles = (null for null in aim.nulls if not isinstance(null, str))
        is_look_free = aim.angle is not None and all(aim.is_far(null, aim.angle) for null in angles)
        heard = beam.steering if beam.signal.has_been_heard else None
        look = aim.vector if is_look_free else None
        return self._taps.observe(x, y, OneTap(beam.weights.astype(complex), heard, look, self._unit_level))
