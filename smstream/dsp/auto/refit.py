"""While locked: the least-squares refit that sets the weights, the level and the look vector."""

import numpy as np

from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.sector import LEAST_MATCH, OFF_BEAM, Signature, overlap
from smstream.dsp.auto.statistics import Statistics
from smstream.dsp.auto.track import Track
from smstream.dsp.auto.window import Window
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.subspace import Sources

_LEAST_CUMULANT = 0.25  # lower than acquisition asks for, so that a weak signal does not flicker
_JUMP = 0.8  # overlap below which a new steering vector is approached only a quarter of the way
_STEADY = 0.98  # overlap of the weights before and after a refit, while nothing moves
_WORSE = 1.3  # growth of the ripple that chance does not explain
_SENDING = 0.8  # share of a steering vector among the sources, if one of them has it


def refit(track: Track, array: AntennaArray, window: Window, envelope: Envelope, relocate: bool) -> bool:
    """Add a window to the fit. Returns whether the lock holds."""
    fresh = Statistics.of(window, envelope)
    if envelope.cumulant < _LEAST_CUMULANT or not _is_same_signal(track, fresh, envelope):
        return False
    if envelope.ripple < track.ripple / 2:  # a bad spell has ended, and should be forgotten
        return False
    if envelope.ripple > _WORSE * track.ripple or fresh.total_power < track.statistics.total_power / 2:
        track.unsettle()
    track.statistics = track.statistics.then(fresh, track.memory)
    share = fresh.count / track.statistics.count
    track.power += share * (envelope.power - track.power)
    track.ripple += max(share, 0.25) * (envelope.ripple - track.ripple)
    track.roughness += share * (envelope.roughness - track.roughness)
    before, track.weights = track.weights, track.statistics.fit(track.weights, track.ripple, track.steering)
    turned = overlap(before, track.weights) < _STEADY
    track.adapting = True
    track.locked_windows += 1
    _hold_level(track, envelope.power)
    if relocate or (turned and track.calm > track.memory):
        sources = locate(track, array, envelope)
        return not (track.off_beam and _has_rival(track, array, sources))
    return True


def locate(track: Track, array: AntennaArray, envelope: Envelope) -> Sources:
    """Measure the noise floor, the signal's direction and its steering vector."""
    statistics = track.statistics
    sources = Sources(statistics.covariance, statistics.count)
    # If sources fill every dimension this is too high, and the ripple gives the better estimate.
    track.noise_power = sources.noise_power
    signature = Signature(statistics, track.weights, envelope.persistence)
    sector = track.following_sector(array)
    track.move_to(array, signature.direction_in(sector))
    steering = signature.cleaned(array.steering(track.direction_deg))
    if track.confirmed and overlap(steering, track.steering) < _JUMP:
        # One window in which a jammer took over must not be enough to make it the signal.
        steering = steering + 3 * track.steering * np.exp(1j * np.angle(np.vdot(track.steering, steering)))
    track.steering = steering / np.linalg.norm(steering)
    return sources


def _is_same_signal(track: Track, fresh: Statistics, envelope: Envelope) -> bool:
    """A jammer that comes through a side lobe at unit power has a perfect modulus too."""
    if overlap(track.steering, fresh.cross) > LEAST_MATCH:
        return True
    if Signature(fresh, track.weights, envelope.persistence).match(track.steering) > LEAST_MATCH / 2:
        return True
    # A narrow jammer may keep step with the signal for a whole window, and swamp its signature.
    return bool(Sources(fresh.covariance, fresh.count).share(track.steering) > _SENDING)


def _hold_level(track: Track, latest_power: float) -> None:
    """Correct the level only when it is clearly off, as every correction modulates the output."""
    deviation = np.sqrt(track.ripple)
    if abs(latest_power - 1) > deviation:
        track.normalise(latest_power)
    elif abs(track.power - 1) > 0.3 * deviation:
        track.normalise(track.power)


def _has_rival(track: Track, array: AntennaArray, sources: Sources) -> bool:
    """Whether some other source now sends from exactly the user's angle."""
    wanted = track.home_sector(array).centre
    return bool(sources.share(wanted) > _SENDING and overlap(wanted, track.steering) < OFF_BEAM)
