"""One weight for each antenna: joins the scheduler, the scene, the choice and the beam."""

import copy
import logging
from functools import partial

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.auto.beam import Beam, Wanted
from smstream.dsp.auto.combiner import Combiner
from smstream.dsp.auto.report import Findings, findings_of
from smstream.dsp.choice.alike import resolve_towards
from smstream.dsp.choice.ranking import Aim, Candidate, Choice, candidates_in, choose
from smstream.dsp.compiled.beam_kernel import CHANGED, FAILED, VIOLATED
from smstream.dsp.interface import LOCKED, NO_SIGNAL, BeamOutput
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.schedule import Scheduler
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window

log = logging.getLogger(__name__)

SHORTEST, LONGEST = 1024, 16_384
"""Of a window. After a change they double from the one to the other."""
_EARLY = 32, 256  # snapshots after which the first window is looked at already, to end the mute
_MISADJUSTMENT = 0.02  # the share of the output's noise that may come from the weights' errors: 0.1 dB
_INDEPENDENT = 32  # values of a narrow signal that a window needs
_POOLING = 8 * LONGEST  # snapshots after a change in which windows may follow each other, to be averaged
_NOT_NUMBERS = "its weights are no longer numbers"


class Tracker:
    """It holds no geometry, so that it can be saved whole. What needs that takes the user's `Aim`."""

    scheduler: Scheduler
    beam: Beam | Combiner
    scene: Scene
    choice: Choice
    findings: Findings
    examined_at: int = 0
    needed: int = SHORTEST
    """The length of window that the signal needs."""
    is_restless: bool = False
    """Whether an alarm has brought no other emitters, and no long window has been calm since."""
    failures: int = 0

    def __init__(self, beam: Beam | Combiner) -> None:
        m = len(beam.weights)
        self.scheduler = Scheduler(m, next((length for length in _EARLY if length >= 2 * m), SHORTEST))
        self.beam, self.scene, self.choice, self.findings = beam, Scene(), Choice({}, {}, {}), Findings()

    @property
    def is_routine(self) -> bool:
        """Whether a moving channel has long been followed with no alarm, so that little need be tried."""
        calm = self.scheduler.now - self.scheduler.changed_at
        return self.findings.is_moving and not self.beam.is_alarmed and calm > 2 * LONGEST

    def run(self, x: Samples, out: BeamOutput, aim: Aim) -> int:
        """Returns how far it came: to the end of ``x``, unless an alarm has made a window due before that."""
        scheduler, start = self.scheduler, 0
        while start < len(x) and scheduler.wanted:
            stop, alarm = self.beam.run(x, start, min(len(x), start + scheduler.wanted), out)
            scheduler.add(x[start:stop])
            if alarm == FAILED:
                self._fail(_NOT_NUMBERS, aim)
            elif alarm and scheduler.can_hurry:
                # Violations that keep coming are a slow movement, which only a long window shows.
                is_news = alarm == VIOLATED or not any(each.chosen for each in self.findings.emitters)
                is_sudden = alarm == CHANGED or (is_news and not self.is_restless)
                if is_sudden or not scheduler.is_gathering:
                    scheduler.restart(max(self.needed // 4, SHORTEST) if is_sudden else LONGEST // 2)
            start = stop
        return start

    def run_without_windows(self, x: Samples, aim: Aim) -> Samples:
        """The beam's output, with no window and no heed to alarms."""
        out, start = BeamOutput.room(len(x)), 0
        while start < len(x):
            start, alarm = self.beam.run(x, start, len(x), out)
            if alarm == FAILED:
                self._fail(_NOT_NUMBERS, aim)
        return out.y

    def learn(self, pieces: list[Samples], aim: Aim) -> None:
        """There and back, so that the beam ends as the best for the start of the first piece."""
        for way in (pieces, [np.ascontiguousarray(piece[::-1]) for piece in pieces[::-1]]):
            for piece in way:
                self.run_without_windows(piece, aim)
                self.scheduler.now += len(piece)
                if window := _backwards(piece):
                    self._advance(window, aim, is_live=False)
            self.beam.turn_round()
        if self.scene.began_at >= 0:
            self.scheduler.restart(LONGEST // 4 if len(pieces) > 1 else SHORTEST)

    def examine(self, aim: Aim) -> View | None:
        """Take the window that is due. If that gives a view, `plan` must follow."""
        scheduler, was_alarmed = self.scheduler, self.beam.is_alarmed and self.scene.began_at >= 0
        window, length = _backwards(scheduler.window), len(scheduler.window)
        if length < SHORTEST:
            if not (window and isinstance(self.beam, Beam)) or self._glance(window, self.beam, aim):
                scheduler.extend(next((longer for longer in _EARLY if longer > length), SHORTEST))
        elif not window:
            self.findings = Findings()
            if isinstance(self.beam, Beam):
                self.beam.signal = self.beam.signal._replace(state=NO_SIGNAL)
            scheduler.restart(SHORTEST)
        elif view := self._advance(window, aim):
            self.is_restless = (
                was_alarmed or (self.is_restless and length < LONGEST)
            ) and not view.has_changed
            return view
        return None

    def plan(self, view: View, *, wanted: int, is_drowned: bool) -> None:
        """Another client may have ``wanted`` that many snapshots at once. A drowned beam never settles."""
        scheduler, choice, last = self.scheduler, self.choice, len(self.scheduler.window)
        own = self.scene.tracks[choice.signal].weights if choice.signal in view.sightings else None
        is_changing = view.has_changed and not is_drowned
        longer = last if is_changing else 2 * last  # the change may go on, and would spoil a long window
        if view.is_moving:  # a window need only show how well the channel is followed
            length, is_rough = min(longer, max(int(4 * view.channel.memory), self.needed)), own is None
            is_growing = last < min(self.needed, LONGEST // 2)
        else:
            length, is_rough = longer, bool(own and own.error > _MISADJUSTMENT * own.noise)
            is_growing = last < LONGEST // 2
        is_pooling = is_rough and scheduler.now - scheduler.changed_at < _POOLING
        is_searching = isinstance(self.beam, Combiner) and not all(choice.nulled.values())
        has_moved = bool(own and not view.is_moving and self.scene.tracks[choice.signal].has_moved)
        is_outdated = has_moved or bool(own and own.loss > 2.5 * _MISADJUSTMENT * own.noise)
        scheduler.plan(
            max(0 if choice.is_in_doubt else min(length, LONGEST), 2 * SHORTEST, wanted)
            // SHORTEST
            * SHORTEST,
            has_changed=is_changing or (is_outdated and not is_drowned),
            is_urgent=any(
                (wanted, is_growing, is_pooling, is_searching, choice.is_in_doubt, self.beam.is_settling)
            ),
        )

    def _glance(self, window: Window, beam: Beam, aim: Aim) -> bool:
        """A window that is too short to decide anything lasting gives only the weights and the gain."""
        kept = copy.deepcopy((self.scene, self.choice, self.findings))
        if view := self._advance(window, aim):
            self.scene, self.choice, self.findings = kept
            beam.signal = Wanted(*beam.signal[:3])
            beam.set(is_armed=False)
        return bool(view)

    def _advance(self, window: Window, aim: Aim, *, is_live: bool = True) -> View | None:
        """Bring the scene, the choice and the beam up to date. ``window`` runs back in time."""
        scene, beam, now, rate_hz = self.scene, self.beam, self.scheduler.now, self.scheduler.rate_hz
        elapsed, self.examined_at = now - self.examined_at, now
        known = beam.follower.channel.reversed() if isinstance(beam, Beam) and beam.is_following else None
        separate = partial(self._separate, aim)
        try:
            with np.errstate(all="ignore"):
                view = scene.observe(
                    window, now, known, rate_hz, separate, is_routine=is_live and self.is_routine
                )
                view = view._replace(channel=view.channel.reversed())
                candidates = candidates_in(view, aim)
                self.choice = choose(self.choice, candidates, scene, view, aim, rate_hz)
                self.findings = findings_of(candidates, self.choice, scene, view, aim)
                found = candidates.get(self.choice.signal)
                if isinstance(beam, Combiner):
                    beam.null(aim, self.choice, scene)
                else:
                    beam.retune(view, scene, self.choice.signal, found, elapsed, is_live)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            self._fail(f"a window could not be solved: {error}", aim)
            return None
        self.needed = _needed_length(found, list(candidates.values()))
        return view

    def _separate(self, aim: Aim, window: Window, sources: int | None) -> Separation:
        """The geometry comes in only as the last resort, and known weights only as a second start."""
        signal = self.beam.signal if isinstance(self.beam, Beam) else None
        is_still = not self.findings.is_moving
        earlier = signal.weights if signal and signal.state == LOCKED and is_still else None
        separation = separate_window(window, sources, earlier=earlier)
        if aim.angle is None:
            return separation
        is_known = self.choice.signal and is_still
        return resolve_towards(separation, aim.waves, self.choice.direction_deg if is_known else aim.angle)

    def _fail(self, reason: str, aim: Aim) -> None:
        self.failures += 1
        if self.failures.bit_count() == 1:  # ever more rarely
            log.warning(
                "numerical failure %d of the beamformer, which starts afresh: %s", self.failures, reason
            )
        self.scene, self.choice, self.findings = Scene(), Choice({}, {}, {}), Findings()
        self.scheduler.restart(SHORTEST)
        if isinstance(self.beam, Beam):
            self.beam.forget(aim.vector)


def _backwards(x: Samples) -> Window | None:
    """Reversed, as the scene is wanted as it is at the end. None if it is mostly zeros or NaN."""
    window = Window(x[::-1].copy())
    return window if 2 * len(window) >= len(x) else None


def _needed_length(signal: Candidate | None, candidates: list[Candidate]) -> int:
    widest = min((each.component.coherence_time for each in candidates), default=0)
    needed = _INDEPENDENT * (signal.component.coherence_time if signal else widest)
    return 1 << int(np.ceil(np.log2(np.clip(needed, SHORTEST, LONGEST))))
