"""The one transition of auto mode: from what was known and a new window, to what is known now."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto import interference
from smstream.dsp.auto.alike import resolve_towards
from smstream.dsp.auto.choice import Aim, Candidate, candidates_of, choose
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.estimate import (
    ACQUIRING,
    FAINT,
    FALLBACK,
    LAPSE,
    LOCKED,
    NO_SIGNAL,
    Emitters,
    Estimate,
)
from smstream.dsp.auto.level import VARYING
from smstream.dsp.separation.components import Separation, separate_window
from smstream.dsp.separation.window import Window

_NOISE_POWER = 0.01  # of the output while no signal has been heard, which leaves room for one
_CHANCE = 5.0  # times the expected distance between two sets of weights
_MATTERS = 0.05  # share of the noise that is 0.2 dB
_MEMORY = 2**17  # snapshots, at the most
_MISSED = 0.1  # share of the output
_PEAK_FADES = 0.9  # at each window
_LEAST_NOISE = 1e-10  # what single precision leaves
_CONFIRMED = 4096  # snapshots of a faint signal, before the emitters beside it are ruled out
_PROBATION = 2**17
_MOVED_DEG = 0.25


class Occasion(NamedTuple):
    """Where a window stands in the stream."""

    elapsed: int
    """Snapshots from the end of the window before."""
    is_provisional: bool = False
    """Whether it is too short to decide anything lasting."""
    extends: bool = False
    """Whether it holds the window before."""
    follows_alarm: bool = False
    is_rehearsal: bool = False
    """Whether there is no output yet, so that the level is free to change."""


def transition(before: Estimate, window: Window, occasion: Occasion, aim: Aim, level: str) -> Estimate:
    centre_deg = before.direction_deg if before.has_heard else aim.look_deg
    separation = resolve_towards(separate_window(window), aim.waves, centre_deg)
    candidates = candidates_of(separation, aim)
    chosen = choose(candidates, aim, before.identity)
    emitters = _listed(candidates, chosen, len(before.weights))
    now = before._replace(
        covariance=separation.covariance, snapshots=len(window), emitters=emitters, moved=False
    )
    fresh = min(len(window), occasion.elapsed)
    if chosen is None:
        now = _without_signal(now, separation, occasion)
    else:
        now = _with_signal(now, chosen, window, occasion, aim)
    if chosen or not before.has_heard:
        wanted = 1.0 if level == "unit" else float(np.sqrt(np.mean(np.abs(now.steering) ** 2)))
        tolerance = None if occasion.is_rehearsal else now.tolerance
        now = now._replace(level=now.level.after(wanted, fresh, occasion.elapsed, tolerance))
    if occasion.is_provisional:
        state = ACQUIRING if before.state == ACQUIRING else NO_SIGNAL
        return now._replace(state=state, score=-np.inf, level=now.level._replace(heard=0))
    if occasion.follows_alarm:
        now = interference.after_alarm(before, now)
    now = interference.keep_nulls(now, occasion.elapsed)
    return now._replace(
        settled=now.weights,
        lapsed=0 if now.holds_modulus and now.noise_share < FAINT else before.lapsed + fresh,
    )


def _with_signal(
    before: Estimate, chosen: Candidate, window: Window, occasion: Occasion, aim: Aim
) -> Estimate:
    component = chosen.component
    envelope = Envelope.of(window.outputs(component.weights))
    # The signal keeps the gain and the phase that it had.
    gain = np.vdot(before.weights, component.steering) * np.sqrt(envelope.power)
    weights = component.weights / np.sqrt(envelope.power) * np.exp(-1j * np.angle(gain))
    steering = chosen.steering
    steering = steering / np.vdot(weights, steering)
    size = max(abs(gain), 1e-6)
    strength = np.linalg.norm(steering) / np.linalg.norm(before.steering)
    # Old weights that missed the signal say nothing of its gain, but its strength does.
    difference = before.power_of(before.weights - size * weights) / min(size, strength) ** 2
    missed = before.has_heard and min(difference, abs(np.log(size / strength))) > _MISSED
    size = strength if missed else size
    has_modulus = component.has_modulus and envelope.fits_bound
    probation = max(before.probation - occasion.elapsed, 0)
    if not (has_modulus or occasion.is_provisional) and (chosen.is_known or envelope.swings):
        probation = _PROBATION
    now = before._replace(
        weights=weights,
        steering=steering,
        beside=before.emitters
        if component.noise_share < 0.1 or before.level.heard >= _CONFIRMED
        else before.beside,
        state=FALLBACK if component.is_gaussian else LOCKED,
        score=chosen.fit.score,
        direction_deg=chosen.fit.direction_deg,
        noise_share=max(component.noise_share / envelope.power, _LEAST_NOISE),
        error=component.crosstalk / envelope.power,
        window_error=component.crosstalk / envelope.power,
        correlation_time=component.correlation_time,
        coherence_time=before.coherence_time
        if before.lapsed < LAPSE and not has_modulus
        else component.coherence_time,
        has_modulus=has_modulus,
        is_real_valued=component.is_real_valued,
        envelope=envelope,
        steady_for=0
        if envelope.swings and not occasion.is_provisional
        else before.steady_for + occasion.elapsed,
        probation=probation,
        level=before.level.scaled(size),
    )
    if has_modulus and 0 < before.lapsed < LAPSE and before.state != NO_SIGNAL and not before.has_modulus:
        now = now._replace(level=now.level._replace(heard=0))  # the output was broken anyway
    if not chosen.is_known:
        # Another emitter from the look angle, such as the next aircraft, keeps the gain of the one before.
        level = now.level if before.has_heard else now.level._replace(heard=0)
        return now._replace(level=level, still_deg=now.direction_deg, outdated=before.has_heard)
    if now.tolerance is VARYING:  # a window may hold only a lull
        peak = max(envelope.peak, _PEAK_FADES * before.envelope.peak / size**2)
        now = now._replace(envelope=envelope._replace(peak=peak))
    has_moved = aim.waves.apart_deg(now.direction_deg, before.still_deg) > _MOVED_DEG
    if has_moved and _turn(before.still_deg, now, aim):
        now = now._replace(moved=True, still_deg=now.direction_deg)
    return _merged(before, now, size, occasion.extends, _turn(before.direction_deg, now, aim))


def _without_signal(before: Estimate, separation: Separation, occasion: Occasion) -> Estimate:
    """Minimum variance towards where the signal was, or should be."""
    weights = separation.subspace.solve(before.steering)
    weights /= np.vdot(before.steering, weights)
    power = before.power_of(weights)
    scale = 1.0 if before.has_heard else np.sqrt(power / _NOISE_POWER)
    error = power / scale**2 * max(separation.subspace.dimensions, 1) / before.snapshots
    now = before._replace(
        weights=weights / scale,
        steering=before.steering * scale,
        state=NO_SIGNAL,
        noise_share=power / scale**2,
        error=error,
        window_error=error,
        steady_for=0 if before.has_heard else before.steady_for,
        probation=_PROBATION * before.has_heard,
        level=before.level.scaled(scale),
        outdated=False,
    )
    return _merged(before, now, scale, occasion.extends) if before.has_heard else now


def _merged(before: Estimate, now: Estimate, scale: float, extends: bool, turn: float = 0.0) -> Estimate:
    """A Kalman step: the old weights count for their accuracy, less what they have measurably lost.

    ``turn`` is what the signal's movement has cost them, which errors towards jammers would hide.
    """
    old, old_error = before.weights / scale, max(before.error / scale**2, now.error * now.snapshots / _MEMORY)

    def lost_by(weights: Complexes) -> float:
        return max(now.power_of(now.weights - weights) - _CHANCE * (old_error + now.error), 0)

    is_replaced = (extends and now.error < old_error) or turn > _MATTERS / 10
    share = 1.0 if is_replaced else 1 / (1 + now.error / (old_error + lost_by(old)))
    weights = old + share * (now.weights - old)
    steering = (1 - share) * scale * before.steering + share * now.steering
    settled = before.settled / np.vdot(now.steering, before.settled)
    return now._replace(
        weights=weights,
        steering=steering / np.vdot(weights, steering),
        error=share * now.error,
        outdated=bool(max(lost_by(settled) / now.noise_share, turn) > _MATTERS),
    )


def _turn(since_deg: float, now: Estimate, aim: Aim) -> float:
    """The share of a plane wave that a beam on the old direction misses, beyond what noise explains."""
    if now.emitters.size > len(now.weights) - 2:
        return 0.0  # in a full array, crosstalk moves the measured direction as much
    overlap = abs(np.vdot(aim.waves.towards(since_deg), aim.waves.towards(now.direction_deg))) ** 2
    return max(1 - overlap - 20 * now.noise_share / now.snapshots, 0.0)


def _listed(candidates: list[Candidate], chosen: Candidate | None, m: int) -> Emitters:
    signal = chosen.component if chosen else None
    listed = [each for each in candidates if each.component.is_emitter or each.component is signal]
    found = sorted(((each.steering, each) for each in listed), key=lambda pair: -np.linalg.norm(pair[0]))
    place = next((k for k, (_, each) in enumerate(found) if each.component is signal), -1)
    emitters = Emitters.of(
        m, [vector for vector, _ in found], [each.fit.direction_deg for _, each in found], place
    )
    return emitters._replace(alike=bool(signal and signal.alike))
