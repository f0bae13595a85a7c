"""Chooses the wanted signal among the constant moduli in a window, and locks to it."""

from typing import NamedTuple

import numpy as np

from smstream.arrays import Complexes
from smstream.dsp.auto.envelope import Envelope, measure
from smstream.dsp.auto.refit import survey
from smstream.dsp.auto.search import constant_moduli
from smstream.dsp.auto.sector import LEAST_MATCH, OFF_BEAM, Signature, overlap
from smstream.dsp.auto.sources import Sources
from smstream.dsp.auto.statistics import Statistics, signal_power
from smstream.dsp.auto.track import LOCKED, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.geometry import AntennaArray

_GOOD_ENOUGH = 0.9  # merit at which the search ends
_DC_MERIT = 0.4  # a constant is most likely the receivers' offset, so it wins only if it is alone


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
    sources, best = Sources(window.covariance, len(window)), None
    for weights in constant_moduli(window, sources, _looks(track, array, sources)):
        envelope = measure(window, weights)
        if envelope.cumulant < least_cumulant:
            continue
        statistics = Statistics.of(window, envelope)
        signature = Signature(statistics, weights)
        merit, direction_deg = _judge(track, array, signature)
        if np.sum(envelope.target.mean(axis=1) ** 2) > 0.9 * envelope.power and direction_deg is not None:
            merit *= _DC_MERIT
        if merit > (best.merit if best else 0):
            best = _Candidate(merit, direction_deg, weights, envelope, statistics, signature)
        if merit > _GOOD_ENOUGH:
            break
    if best:
        _lock(track, array, window, best)
    return best is not None


def _looks(track: Track, array: AntennaArray, sources: Sources) -> list[Complexes]:
    """The distinct steering vectors to search from, likeliest first."""
    home = track.home_sector(array)
    looks = [home.centre]
    if sighting := home.find(sources.share(home.steering)):
        looks.append(array.steering(sighting.angle_deg))
    if track.confirmed:
        looks.insert(len(looks) if track.off_beam else 0, track.look)
    return [a for k, a in enumerate(looks) if all(overlap(a, b) < 0.9 for b in looks[:k])]


def _judge(track: Track, array: AntennaArray, signature: Signature) -> tuple[float, float | None]:
    """A signal's merit, zero if it is from elsewhere, and its direction if it is not the known one."""
    if track.confirmed and (match := float(signature.match(track.look))) >= LEAST_MATCH:
        return match * (0.4 if track.off_beam else 1.0), None
    home = track.home_sector(array)
    sighting = signature.sight_in(home)
    if not sighting:
        return 0.0, None
    # A signal that has moved away keeps its place against a newcomer at the user's angle.
    outranked = track.confirmed and not track.off_beam
    return sighting.merit * (LEAST_MATCH if outranked else 1.0), sighting.angle_deg


def _lock(track: Track, array: AntennaArray, window: Window, found: _Candidate) -> None:
    if found.new_direction_deg is not None:
        if track.confirmed or found.signature.match(track.look) < _GOOD_ENOUGH:
            track.locked_windows = 0
        track.direction_deg = found.new_direction_deg
        track.off_beam = bool(found.signature.match(track.home_sector(array).centre) < OFF_BEAM)
    look = found.signature.cleaned(track.look if track.confirmed else array.steering(track.direction_deg))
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
    survey(track, array)


def _keep_history(
    track: Track, window: Window, look: Complexes, fresh: Statistics, weights: Complexes, envelope: Envelope
) -> tuple[Statistics, Complexes, Envelope]:
    """Join the old statistics to the fresh ones if that costs nothing, as when a jammer has joined.

    Jammers that take turns then all stay nulled.
    """
    joined = track.statistics.then(fresh, min(track.memory, 8 * fresh.count))
    joined_weights = joined.fit(weights, envelope.ripple, look)
    joined_envelope = measure(window, joined_weights)
    overfit = 1.05 + 2 * len(look) / len(window)  # the fresh weights have seen the window's own noise
    same_level = 0.75 < signal_power(weights) / signal_power(track.weights) < 1.33
    if same_level and joined_envelope.ripple < overfit * envelope.ripple:
        return joined, joined_weights, joined_envelope
    return fresh, weights, envelope
