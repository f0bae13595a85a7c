"""Chooses the wanted signal among the constant moduli in a window, and locks to it."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.envelope import Envelope, measure
from smstream.dsp.auto.refit import locate
from smstream.dsp.auto.search import constant_moduli
from smstream.dsp.auto.sector import LEAST_MATCH, OFF_BEAM, Signature, overlap
from smstream.dsp.auto.statistics import Statistics, signal_power
from smstream.dsp.auto.track import LOCKED, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.subspace import Sources

_GOOD_ENOUGH = 0.9  # merit at which the search ends
_NULLED = 0.02  # gain, as a share of the most that weights of the same norm can have
_SAME = 0.9  # match between two vectors of one direction
_LAST_RESORT = 0.4  # scales the merit of a signal that should win only if it is alone
_KEPT_WINDOWS = 8
_LEVEL_CHANGE = 0.75  # past which the old statistics are of another gain


class _Candidate(NamedTuple):
    merit: float
    new_direction_deg: float | None
    """None for the signal that we had before."""
    weights: Complexes
    envelope: Envelope
    statistics: Statistics
    signature: Signature


def acquire(track: Track, array: AntennaArray, window: Window, least_cumulant: float) -> bool:
    """Lock to the wanted signal, if the window has it with at least this cumulant."""
    sources = Sources(window.covariance, len(window))
    looks, found = _looks(track, array, sources), []
    for weights in constant_moduli(window, sources, looks):
        envelope = measure(window, weights)
        if envelope.cumulant < least_cumulant:
            continue
        statistics = Statistics.of(window, envelope)
        signature = Signature(statistics, weights, envelope.persistence)
        merit, direction_deg = _judge(track, array, signature)
        if direction_deg is not None and _is_constant(envelope):
            merit *= _LAST_RESORT
        if merit:
            found.append(_Candidate(merit, direction_deg, weights, envelope, statistics, signature))
        if merit > _GOOD_ENOUGH:
            break
    # If every one of them nulls the look direction, what comes from there has no constant modulus.
    if not any(overlap(candidate.weights, look) > _NULLED for candidate in found for look in looks):
        return False
    _lock(track, array, window, max(found, key=lambda candidate: candidate.merit))
    return True


def _is_constant(envelope: Envelope) -> bool:
    """A constant is most likely the receivers' DC offset."""
    return bool(np.sum(envelope.target.mean(axis=1) ** 2) > 0.9 * envelope.power)


def _looks(track: Track, array: AntennaArray, sources: Sources) -> list[Complexes]:
    """The distinct steering vectors to search from, likeliest first."""
    home = track.home_sector(array)
    looks = [home.centre]
    if sighting := home.find(sources.share(home.steering)):
        looks.append(array.steering(sighting.angle_deg))
    if track.confirmed:
        first, second = track.preferred_first(looks, [track.steering])
        looks = first + second
    return [a for k, a in enumerate(looks) if all(overlap(a, b) < _SAME for b in looks[:k])]


def _judge(track: Track, array: AntennaArray, signature: Signature) -> tuple[float, float | None]:
    """A signal's merit, zero if it is from elsewhere, and its direction if it is not the known one."""
    if track.confirmed and (match := float(signature.match(track.steering))) >= LEAST_MATCH:
        return match * (_LAST_RESORT if track.off_beam else 1.0), None
    home = track.home_sector(array)
    sighting = signature.sight_in(home)
    if not sighting:
        return 0.0, None
    # A signal that has moved away keeps its place against a newcomer at the user's angle.
    outranked = track.confirmed and not track.off_beam
    return sighting.merit * (LEAST_MATCH if outranked else 1.0), sighting.angle_deg


def _lock(track: Track, array: AntennaArray, window: Window, found: _Candidate) -> None:
    if found.new_direction_deg is not None:
        if track.confirmed or found.signature.match(track.steering) < _SAME:
            track.locked_windows = 0
        track.direction_deg = found.new_direction_deg
        track.off_beam = bool(found.signature.match(track.home_sector(array).centre) < OFF_BEAM)
    look = found.signature.cleaned(track.steering if track.confirmed else array.steering(track.direction_deg))
    # A modulus leaves the phase free. Keep the one that the output has had.
    turn = np.exp(1j * (np.angle(np.vdot(look, track.weights)) - np.angle(np.vdot(look, found.weights))))
    statistics = found.statistics.scaled(turn)
    weights = statistics.fit(turn * found.weights, found.envelope.ripple, look)
    envelope = measure(window, weights)
    if track.confirmed and track.state == LOCKED:
        statistics, weights, envelope = _keep_history(track, window, look, statistics, weights, envelope)
    track.statistics, track.weights = statistics, weights
    track.ripple, track.roughness = envelope.ripple, envelope.roughness
    track.normalise(envelope.power)
    track.state, track.calm, track.windows = LOCKED, 0, 0
    track.had_signal = track.adapting = True
    track.locked_windows += 1
    locate(track, array, envelope)


def _keep_history(
    track: Track, window: Window, look: Complexes, fresh: Statistics, weights: Complexes, envelope: Envelope
) -> tuple[Statistics, Complexes, Envelope]:
    """Join the old statistics to the fresh ones if that costs nothing, as when a jammer has joined.

    Jammers that take turns then all stay nulled.
    """
    joined = track.statistics.then(fresh, min(track.memory, _KEPT_WINDOWS * fresh.count))
    joined_weights = joined.fit(weights, envelope.ripple, look)
    joined_envelope = measure(window, joined_weights)
    overfit = 1.05 + 2 * len(look) / len(window)  # the fresh weights have seen the window's own noise
    same_level = _LEVEL_CHANGE < signal_power(weights) / signal_power(track.weights) < 1 / _LEVEL_CHANGE
    if same_level and joined_envelope.ripple < overfit * envelope.ripple:
        return joined, joined_weights, joined_envelope
    return fresh, weights, envelope
