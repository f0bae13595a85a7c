"""The one transition of auto mode: from what was known and a new window, to what is known now."""

from typing import NamedTuple

import numpy as np

from smstream.dsp.auto import interference
from smstream.dsp.auto.averaging import averaged, signal_size, turn_since
from smstream.dsp.auto.character import Character
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.estimate import ACQUIRING, FALLBACK, LOCKED, NO_SIGNAL, Emitters, Estimate
from smstream.dsp.choice.alike import resolve_towards
from smstream.dsp.choice.ranking import Aim, Candidate, candidates_of, choose
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.whitening import CLEAR
from smstream.dsp.separation.window import Window

_NOISE_POWER = 0.01  # of the output while no signal has been heard, which leaves room for one
_LEAST_NOISE = 1e-10  # what single precision leaves
_CONFIRMED = 4096  # snapshots of a faint signal, before the emitters beside it are ruled out
_MOVED_DEG = 0.25


class Occasion(NamedTuple):
    """Where a window stands in the stream."""

    elapsed: int
    """Snapshots from the end of the window before."""
    fresh: int
    """Those of them that are in this one."""
    is_provisional: bool = False
    """Whether it is too short to decide anything lasting."""
    extends: bool = False
    """Whether it holds the window before."""
    follows_alarm: bool = False
    is_rehearsal: bool = False
    """Whether there is no output yet, so that the level is free to change."""


def transition(before: Estimate, window: Window, occasion: Occasion, aim: Aim, level: str) -> Estimate:
    centre_deg = before.direction_deg if before.has_heard else aim.look_deg
    modulus = before.weights if before.character.has_modulus else None
    separation = resolve_towards(separate_window(window, modulus=modulus), aim.waves, centre_deg)
    candidates = candidates_of(separation, aim)
    chosen = choose(candidates, aim, before.identity)
    emitters = _listed(candidates, chosen, len(before.weights))
    now = before._replace(
        covariance=separation.covariance,
        snapshots=len(window),
        emitters=emitters,
        moved=False,
        stirred=False,
        since_alarm=before.since_alarm + occasion.elapsed,
    )
    now = (
        _with_signal(now, chosen, window, occasion, aim)
        if chosen
        else _without_signal(now, separation, occasion)
    )
    if chosen or not before.has_heard:
        wanted = 1.0 if level == "unit" else float(np.sqrt(np.mean(np.abs(now.steering) ** 2)))
        tolerance = None if occasion.is_rehearsal else now.character.tolerance
        now = now._replace(level=now.level.after(wanted, occasion.fresh, occasion.elapsed, tolerance))
    if occasion.is_provisional:  # only the weights and the gain stand
        state, character = (
            ACQUIRING if before.state == ACQUIRING else NO_SIGNAL,
            Character(now.character.envelope),
        )
        return now._replace(state=state, score=-np.inf, character=character, level=now.level.afresh())
    if occasion.follows_alarm:
        now = interference.after_alarm(before, now)
    return now._replace(settled=now.weights)


def _with_signal(
    before: Estimate, chosen: Candidate, window: Window, occasion: Occasion, aim: Aim
) -> Estimate:
    component = chosen.component
    envelope = Envelope.of(window.outputs(component.weights))
    gain = np.vdot(before.weights, component.steering) * np.sqrt(envelope.power)
    weights = component.weights / np.sqrt(envelope.power) * np.exp(-1j * np.angle(gain))
    steering = (cleaned := chosen.steering) / np.vdot(weights, cleaned)
    size = signal_size(before, weights, steering, abs(gain))
    character = before.character.after(component, envelope, occasion.fresh, occasion.elapsed, size)
    # Another emitter from the look angle, such as the next aircraft, keeps the gain of the one before.
    # When a modulus returns after distortion, the gain that the distortion left is not worth keeping.
    is_restored = before.character.has_lapsed and character.has_modulus and not before.character.has_modulus
    level = before.level.scaled(size)
    is_confirmed = (component.noise_share < CLEAR or level.heard >= _CONFIRMED) and not character.has_lapsed
    now = before._replace(
        weights=weights,
        steering=steering,
        beside=before.emitters if is_confirmed else before.beside,
        state=FALLBACK if component.is_gaussian else LOCKED,
        score=chosen.rank,
        direction_deg=chosen.fit.direction_deg,
        aimed_deg=chosen.fit.direction_deg,
        noise_share=max(component.noise_share / envelope.power, _LEAST_NOISE),
        error=component.crosstalk / envelope.power,
        window_error=component.crosstalk / envelope.power,
        character=character,
        level=level.afresh() if is_restored or not before.has_heard else level,
    )
    now = _on_its_own(now, occasion)
    if not chosen.is_known:
        return now._replace(still_deg=now.direction_deg, outdated=before.has_heard)
    is_elsewhere = aim.waves.apart_deg(now.direction_deg, before.still_deg) > _MOVED_DEG
    if is_elsewhere and turn_since(before.still_deg, now, aim.waves, chosen.fit.match):
        now = now._replace(moved=True, still_deg=now.direction_deg)
    turn = turn_since(before.aimed_deg, now, aim.waves, chosen.fit.match)
    return averaged(before, now, size, occasion.extends, turn)


def _without_signal(before: Estimate, separation: Separation, occasion: Occasion) -> Estimate:
    """Minimum variance towards where the signal was, or should be."""
    weights = separation.subspace.solve(before.steering)
    weights /= np.vdot(before.steering, weights)
    power = before.power_of(weights)
    size = 1.0 if before.has_heard else np.sqrt(power / _NOISE_POWER)
    error = power / size**2 * max(separation.subspace.dimensions, 1) / before.snapshots
    now = before._replace(
        weights=weights / size,
        steering=before.steering * size,
        state=NO_SIGNAL,
        noise_share=power / size**2,
        error=error,
        window_error=error,
        level=before.level.scaled(size),
        outdated=False,
    )
    now = _on_its_own(now, occasion)
    if not before.has_heard:
        return now
    now = now._replace(character=before.character.after_silence(occasion.fresh))
    return averaged(before, now, size, occasion.extends)


def _on_its_own(now: Estimate, occasion: Occasion) -> Estimate:
    """What this window alone gives. It keeps the recurring nulls, or the old weights would look outdated."""
    return interference.keep_nulls(now, occasion.elapsed)._replace(remembered=now.covariance)


def _listed(candidates: list[Candidate], chosen: Candidate | None, m: int) -> Emitters:
    signal = chosen.component if chosen else None
    listed = [each for each in candidates if each.component.is_emitter or each.component is signal]
    found = sorted(((each.steering, each) for each in listed), key=lambda pair: -np.linalg.norm(pair[0]))
    place = next((k for k, (_, each) in enumerate(found) if each.component is signal), -1)
    emitters = Emitters.of(
        m, [vector for vector, _ in found], [each.fit.direction_deg for _, each in found], place
    )
    return emitters._replace(alike=bool(signal and signal.alike))
