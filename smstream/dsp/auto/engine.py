"""Runs the stream through the corrections and the beam, and shows them the scheduler's windows."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto import report, saved
from smstream.dsp.auto.beam import Beam, Signal
from smstream.dsp.auto.combiner import Combiner
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.bounds import Recursion
from smstream.dsp.checkpoint import Checkpoints
from smstream.dsp.choice.alike import resolve_towards
from smstream.dsp.choice.ranking import Aim, Choice, candidates_in, choose
from smstream.dsp.compiled.beam_kernel import CHANGED, FAILED, VIOLATED
from smstream.dsp.compiled.follower import Channel, Emitter, Follower
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER
from smstream.dsp.drift.derotator import Derotator
from smstream.dsp.interface import ACQUIRING, NO_SIGNAL, BeamOutput, EmitterStatus, Engine, State, Status
from smstream.dsp.level import Gain
from smstream.dsp.looks import ANY, emitter_number
from smstream.dsp.scene.pooling import Weights
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.scene.tracks import Track
from smstream.dsp.schedule import Scheduler
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window
from smstream.dsp.spacetime.taps import WINDOW, OneTap, Taps

log = logging.getLogger(__name__)

SHORTEST, LONGEST = 1024, 16_384
"""Of a window. After a change they double from the one to the other."""
_EARLY = 32, 256  # snapshots after which the first window is looked at already, to end the mute
_MISADJUSTMENT = 0.02  # the share of the output's noise that may come from the weights' errors: 0.1 dB
_INDEPENDENT = 32  # values of a narrow signal that a window needs


@dataclass
class _Progress:
    """All that changes, apart from the corrections and the taps."""

    scheduler: Scheduler
    output: Samples
    """The one-tap output for the scheduler's window."""
    beam: Beam | Combiner
    scene: Scene = field(default_factory=Scene)
    choice: Choice = field(default_factory=lambda: Choice({}, {}, {}))
    findings: report.Findings = field(default_factory=report.Findings)
    examined_at: int = 0
    needed: int = SHORTEST
    """The length of window that the signal needs."""
    is_restless: bool = False
    """Whether an alarm has brought no other emitters, and no long window has been calm since."""
    failures: int = 0


_RECORDS = (
    _Progress,
    Scheduler,
    Beam,
    Signal,
    Envelope,
    Gain,
    Channel,
    Emitter,
    Follower,
    Combiner,
    Scene,
    Track,
)
_CHECKPOINTS = Checkpoints([*_RECORDS, Weights, Choice, report.Findings, EmitterStatus], version="2")


class AutoEngine(Engine):
    def __init__(self, aim: Aim, level: str, recursion: Recursion, taps: Taps | None) -> None:
        m = len(aim.waves.array)
        self._aim, self._taps, self._unit_level = aim, taps, level == "unit"
        self._derotator = Derotator(aim.waves.array.positions)
        beam = Combiner(m, level) if aim.look == ANY else Beam(self._look, self._unit_level, recursion)
        self._now = _Progress(Scheduler(m, self._first_length), np.zeros(0, np.complex64), beam)
        self.delay = taps.delay if taps else 0
        self.set_recursion(recursion)
        self.set_nulls(aim.nulls)

    @property
    def weights(self) -> Samples:
        return self._derotator.as_received((self._tapped or self._now.beam).weights)

    @property
    def steering(self) -> Complexes:
        beam = self._now.beam
        steering = (self._tapped or (beam.signal if isinstance(beam, Beam) else beam)).steering
        return self._derotator.as_received(steering / np.linalg.norm(steering))

    @property
    def status(self) -> Status:
        now = self._now
        status = report.status_of(now.beam, now.findings, self._aim, now.failures)
        if self._tapped:  # one tap may be on a jammer
            status = self._tapped.amend(
                replace(status, direction_deg=self._aim.waves.direction_of(self._tapped.steering))
            )
        drift = () if now.findings.is_moving else self._derotator.advice(now.scheduler.rate_hz)
        return replace(status, advice=status.advice + drift) if drift else status

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        now, start = self._now, 0
        if frozen != now.beam.loop["is_frozen"][0]:
            now.beam.freeze(frozen)
        while start < len(x):
            # An alarm may bring the next window forward, but never to less than the shortest.
            length = min(
                now.scheduler.wanted, SHORTEST if self._derotator.is_engaged or self._tapped else LONGEST**2
            )
            piece = self._derotator.apply(x[start : start + length], frozen)
            part = out.part(start, start + length)
            done = self._run_beam(piece, part)
            if self._taps:
                self._taps.apply(piece[:done], part.part(0, done), frozen)
            if not now.scheduler.wanted:
                self._examine(frozen)
            start += done

    def learn(self, x: Samples) -> None:
        """There and back, so that the beam ends as the best for the start of ``x``."""
        now, m = self._now, x.shape[1]
        pieces = np.array_split(self._derotator.learn(x, now.scheduler.rate_hz), -(-len(x) // LONGEST) or 1)
        if len(pieces[0]) <= 2 * m:
            return
        bad_samples = now.beam.loop["bad_samples"].copy()
        for way in (pieces, [np.ascontiguousarray(piece[::-1]) for piece in pieces[::-1]]):
            for piece in way:
                self._rehearse(piece)
                now.scheduler.now += len(piece)
                if 2 * len(window := Window(piece[::-1].copy())) >= len(piece):
                    self._advance(window, is_live=False)
            now.beam.turn_round()
        if self._taps and isinstance(now.beam, Beam):
            start = _CHECKPOINTS.dump(now.beam)
            x, y = np.concatenate(pieces), np.concatenate([self._rehearse(piece) for piece in pieces])
            now.beam = _CHECKPOINTS.load(start)
            size = max(WINDOW, len(x) // 4)  # a faint leak shows only in a long window
            for at in range(0, len(x) - size + 1, size):
                self._teach_taps(x[at : at + size], y[at : at + size])
            self._taps.rewind()
        now.beam.loop["bad_samples"] = bad_samples
        if now.scene.began_at >= 0:
            now.scheduler.restart(LONGEST // 4 if len(pieces) > 1 else SHORTEST)

    def follow(self, earlier: Engine) -> None:
        if isinstance(earlier, AutoEngine) and earlier._taps:  # they hold the outputs that are late
            self._taps = earlier._taps
            self._taps.forget()

    def inherit(self, earlier: Engine) -> None:
        """An angle would mean nothing without the channels' drift, and a number nothing without the scene."""
        if isinstance(earlier, AutoEngine):
            self._derotator, now, before = earlier._derotator, self._now, earlier._now
            if emitter_number(self._aim.look):
                now.scene, now.choice = before.scene, Choice(before.choice.numbers, {}, {})
                now.scheduler.now = now.scheduler.changed_at = now.examined_at = before.scheduler.now

    def set_recursion(self, recursion: Recursion) -> None:
        if isinstance(self._now.beam, Beam):
            self._now.beam.set_bound(recursion)
        if self._taps:
            self._taps.recursion = recursion

    def set_rate(self, rate_hz: float | None) -> None:
        self._now.scheduler.rate_hz = rate_hz

    def set_nulls(self, null_deg: tuple[Any, ...]) -> None:
        """Choose afresh from the next window, unless the signal is too far from each angle to be affected."""
        now, waves, changed = self._now, self._aim.waves, set(null_deg) ^ set(self._aim.nulls)
        aim = self._aim._replace(nulls=null_deg)
        if isinstance(now.beam, Combiner):
            now.beam.null(aim, now.choice, now.scene)
        self._aim, direction_deg = aim, now.choice.direction_deg
        if changed and now.scene.began_at >= 0:
            now.scheduler.restart(SHORTEST)
            if not all(
                isinstance(n, float) and waves.apart_deg(direction_deg, n) > 2 * waves.slack_deg
                for n in changed
            ):
                now.choice = Choice(now.choice.numbers, now.choice.nulled, {})
                if self._taps:
                    self._taps.forget()

    def get_state(self) -> State:
        now = self._now
        state = saved.lasting_state(now.beam, now.findings) | {"checkpoint": _CHECKPOINTS.dump(now)}
        return state | self._derotator.get_state() | (self._taps.get_state() if self._taps else {})

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        now = self._now
        now.findings = saved.restore(state, now.beam)
        self._derotator.set_state(state)
        if self._taps:
            self._taps.set_state(state)
        if exact := _CHECKPOINTS.load(state.get("checkpoint")):
            exact.scheduler.rate_hz, self._now = now.scheduler.rate_hz, exact
        elif isinstance(now.beam, Combiner) or now.beam.signal.state != ACQUIRING:
            now.scheduler.restart(SHORTEST)

    @property
    def _tapped(self) -> Taps | None:
        return self._taps if self._taps and self._taps.in_use else None

    @property
    def _look(self) -> Complexes:
        """With no angle, any vector will do that no emitter is likely to have."""
        waves, angle, m = self._aim.waves, self._aim.angle, len(self._aim.waves.array)
        return np.exp(1j * np.arange(m) ** 2) / np.sqrt(m) if angle is None else waves.towards(angle)

    @property
    def _first_length(self) -> int:
        return next((n for n in _EARLY if n >= 2 * len(self._aim.waves.array)), SHORTEST)

    def _run_beam(self, x: Samples, out: BeamOutput) -> int:
        """Returns how far it came. That is short only if an alarm has made a window due within ``x``."""
        now, scheduler, start = self._now, self._now.scheduler, 0
        while start < len(x) and scheduler.wanted:
            stop, alarm = now.beam.run(x, start, min(len(x), start + scheduler.wanted), out)
            if scheduler.is_gathering and self._taps:
                now.output = np.concatenate([now.output[: len(scheduler.window)], out.y[start:stop]])
            scheduler.add(x[start:stop])
            if alarm == FAILED:
                self._fail("the weights are no longer numbers")
            elif alarm and scheduler.can_hurry:
                # Violations that keep coming are a slow movement, which only a long window shows.
                is_sudden = alarm == CHANGED or (alarm == VIOLATED and not now.is_restless)
                if is_sudden or not scheduler.is_gathering:
                    scheduler.restart(max(now.needed // 4, SHORTEST) if is_sudden else LONGEST // 2)
            start = stop
        return start

    def _rehearse(self, x: Samples) -> Samples:
        """The beam's output, with no window and no heed to alarms."""
        out, start = BeamOutput.room(len(x)), 0
        while start < len(x):
            start, alarm = self._now.beam.run(x, start, len(x), out)
            if alarm == FAILED:
                self._fail("the weights are no longer numbers")
        return out.y

    def _examine(self, frozen: bool) -> None:
        now, scheduler, x = self._now, self._now.scheduler, self._now.scheduler.window
        window = Window(x[::-1].copy())  # the scene is wanted as it is at the end
        is_usable = 2 * len(window) >= len(x)  # and not mostly zeros or NaN
        if len(x) < SHORTEST:
            if is_usable and isinstance(now.beam, Beam) and not self._glance(window):
                return
            scheduler.extend(next((n for n in _EARLY if n > len(x)), SHORTEST))
            return
        if not is_usable:
            now.findings = report.Findings()
            if isinstance(now.beam, Beam):
                now.beam.signal = now.beam.signal._replace(state=NO_SIGNAL)
            scheduler.restart(SHORTEST)
            return
        elapsed, was_alarmed = scheduler.now - now.examined_at, now.beam.is_alarmed
        is_drifting = not frozen and self._derotator.observe(x, elapsed, scheduler.rate_hz)
        if not (view := self._advance(window)):
            return
        now.is_restless = (was_alarmed or (now.is_restless and len(x) < LONGEST)) and not view.has_changed
        wants_taps = not frozen and self._teach_taps(x, now.output)
        own = now.scene.tracks[now.choice.signal].weights if now.choice.signal in view.sightings else None
        length, is_unsettled = 2 * len(x), bool(own and own.error > _MISADJUSTMENT * own.noise)
        if view.is_moving:
            length, is_unsettled = min(length, max(int(4 * view.channel.memory), now.needed)), own is None
        has_changed = view.has_changed or bool(own and own.loss > 2.5 * _MISADJUSTMENT * own.noise)
        is_fresh = scheduler.now - scheduler.changed_at < 8 * LONGEST
        is_searching = not all(now.choice.nulled.values()) and isinstance(now.beam, Combiner)
        is_urgent = (
            (is_unsettled and is_fresh) or now.beam.is_settling or is_searching or now.choice.is_in_doubt
        )
        is_growing = len(x) < min(length, LONGEST // 2) and not (view.is_moving and len(x) >= now.needed)
        length = 2 * SHORTEST if now.choice.is_in_doubt else min(max(length, 2 * SHORTEST), LONGEST)
        scheduler.plan(
            max(length, WINDOW * wants_taps) // SHORTEST * SHORTEST,
            has_changed=has_changed and not self._tapped,  # a drowned tap never settles
            is_urgent=is_urgent or is_drifting or wants_taps or is_growing,
        )

    def _glance(self, window: Window) -> bool:
        """A window that is too short to decide anything lasting gives only the weights and the gain."""
        now = self._now
        assert isinstance(now.beam, Beam)
        kept = now.scene, now.choice, now.findings
        now.scene, now.choice = _CHECKPOINTS.load(_CHECKPOINTS.dump(kept[:2]))
        if view := self._advance(window):
            now.scene, now.choice, now.findings = kept
            now.beam.signal = Signal(*now.beam.signal[:3])
            now.beam.set(is_armed=False)
        return bool(view)

    def _advance(self, window: Window, is_live: bool = True) -> View | None:
        """Bring the scene, the choice and the beam up to date. ``window`` runs back in time."""
        now, aim, beam, rate_hz = self._now, self._aim, self._now.beam, self._now.scheduler.rate_hz
        elapsed, now.examined_at = now.scheduler.now - now.examined_at, now.scheduler.now
        known = beam.follower.channel.reversed() if isinstance(beam, Beam) and beam.is_following else None
        try:
            with np.errstate(all="ignore"):
                view = now.scene.observe(
                    window, now.examined_at, known=known, rate_hz=rate_hz, separate=self._separate
                )
                view = view._replace(channel=view.channel.reversed())
                candidates = candidates_in(view, aim)
                now.choice = choose(now.choice, candidates, now.scene, view, aim, rate_hz)
                found = candidates.get(now.choice.signal)
                now.findings = report.findings_of(candidates, now.choice, now.scene, view, aim)
                if isinstance(beam, Combiner):
                    beam.null(aim, now.choice, now.scene)
                    return view
                beam.retune(view, now.scene, now.choice.signal, found, elapsed, is_live)
                sizes = np.abs([*np.linalg.norm(beam.signal[:2], axis=1), beam.gain.gain]) ** 2
                if not (
                    np.all((sizes > TINY_POWER) & (sizes < HUGE_POWER)) and np.isfinite(beam.weights).all()
                ):
                    raise FloatingPointError("its level is beyond single precision")
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            self._fail(f"a window could not be solved: {error}")
            return None
        times = [each.component.coherence_time for each in candidates.values()]
        needed = _INDEPENDENT * max(
            found.component.coherence_time if found else 0, min(times, default=0), len(beam.weights) / 2
        )
        now.needed = 1 << int(np.ceil(np.log2(np.clip(needed, SHORTEST, LONGEST))))
        return view

    def _separate(self, window: Window, sources: int | None) -> Separation:
        """The geometry comes in only as the last resort, and known weights only as a second start."""
        now, angle = self._now, self._aim.angle
        signal = now.beam.signal if isinstance(now.beam, Beam) else None
        separation = separate_window(
            window, sources, modulus=signal.weights if signal and signal.has_modulus else None
        )
        if angle is None:
            return separation
        is_known = now.choice.signal and not now.findings.is_moving
        return resolve_towards(separation, self._aim.waves, now.choice.direction_deg if is_known else angle)

    def _teach_taps(self, x: Samples, y: Samples) -> bool:
        beam, aim, waves = self._now.beam, self._aim, self._aim.waves
        if not (self._taps and isinstance(beam, Beam)):
            return False
        steering = beam.signal.steering / np.linalg.norm(beam.signal.steering)
        angles = [null for null in aim.nulls if not isinstance(null, str)]
        is_clear = aim.angle is not None and all(
            waves.apart_deg(aim.angle, n) > 2 * waves.slack_deg for n in angles
        )
        heard, look = steering if beam.signal.has_been_heard else None, self._look if is_clear else None
        return self._taps.observe(x, y, OneTap(beam.weights.astype(complex), heard, look, self._unit_level))

    def _fail(self, reason: str) -> None:
        now = self._now
        now.failures += 1
        if now.failures.bit_count() == 1:  # ever more rarely
            log.warning(
                "numerical failure %d of the beamformer, which starts afresh: %s", now.failures, reason
            )
        now.scene, now.choice, now.findings = Scene(), Choice({}, {}, {}), report.Findings()
        now.scheduler.restart(SHORTEST)
        if isinstance(now.beam, Beam):
            now.beam.forget(self._look)
