"""With no constant modulus to hold: loaded minimum variance, and whether there is a signal at all."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.envelope import measure
from smstream.dsp.auto.sector import OFF_BEAM, Sighting, overlap
from smstream.dsp.auto.statistics import Statistics, with_gain_of
from smstream.dsp.auto.track import FALLBACK, NO_SIGNAL, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.subspace import Sources

_NOISE_LOADING = 100.0  # signal powers, on the noise eigenvalues alone
_MISMATCH_LOADING = 3.0  # signal powers, for each unit of rms error in the steering vector
_BLIND_LOADING = 0.1  # signal powers, on every eigenvalue
_LEAKING = 1.2  # output power that the signal alone cannot explain
_AUDIBLE = 0.4  # output power that may still be the signal's
_IDLE_POWER = 0.01  # of the output before any signal has set the level
_CERTAIN_MATCH, _CERTAIN_SNR = 0.99, 50.0


def fall_back(track: Track, array: AntennaArray, window: Window, changed: bool) -> None:
    """Add a window to the covariance, or start again from it if the scene has ``changed``."""
    fresh = Statistics(window.covariance, np.zeros_like(track.steering), float(len(window)))
    track.statistics = fresh if changed else track.statistics.then(fresh, track.memory)
    share = fresh.count / track.statistics.count
    sources = Sources(track.statistics.covariance, track.statistics.count)
    track.noise_power = sources.noise_power if sources.noise_is_known else np.nan
    if track.had_signal:
        sources.ignore_trail(track.steering, _turning(array, track.direction_deg))

    sighting = _sight(track, array, sources)
    look = _aim(track, array, sources, sighting, changed)
    # With as many sources as antennas, the signal may be what we took for the noise.
    may_be_hidden = not sources.noise_is_known and (not track.had_signal or track.power > _AUDIBLE)
    _enter_state(track, look, present=sighting is not None or may_be_hidden, changed=changed)
    track.ripple += share * (measure(window, track.weights).ripple - track.ripple)


def _aim(
    track: Track, array: AntennaArray, sources: Sources, sighting: Sighting | None, changed: bool
) -> Complexes:
    """Set the weights, and return the steering vector that they are for."""
    look: Complexes
    if sighting:
        track.move_to(array, sighting.angle_deg)
        nominal = array.steering(sighting.angle_deg)
        look = sources.basis @ (sources.basis.conj().T @ nominal)
        look /= np.linalg.norm(look)
        weights = _towards_source(sources, look, mismatch=max(1 - overlap(look, nominal), 0))
    else:
        look = track.steering if track.had_signal else track.home_sector(array).centre
        weights = _towards_guess(sources, look)
    # The edge of a burst is too little signal to better weights that leak nothing.
    at_burst_edge = changed and sighting and _output_power(track) < _LEAKING
    if not track.had_signal:
        track.weights = weights
    elif not at_burst_edge:
        track.weights = with_gain_of(track.weights, weights, track.steering)
    track.power = _output_power(track)
    return look


def _enter_state(track: Track, look: Complexes, *, present: bool, changed: bool) -> None:
    state = FALLBACK if present else NO_SIGNAL
    if changed or state != track.state:
        track.calm = 0
    # One odd window, such as the end of a burst, must not cost a known signal its level or look vector.
    if not (track.confirmed and changed):
        _adopt(track, look, present)
    if present and not changed and not track.confirmed:  # any lock so far was chance
        track.locked_windows = 0
    track.state, track.adapting = state, False


def _output_power(track: Track) -> float:
    return float(np.vdot(track.weights, track.statistics.covariance @ track.weights).real)


def _towards_source(sources: Sources, look: Complexes, mismatch: float) -> Complexes:
    """(C + loading)⁻¹ a for a signal that shows among the sources.

    A signal that is off its steering vector cancels itself through every weaker direction. Those of
    the noise are loaded heavily, which costs the nulls nothing. The rest are loaded only as far as the
    error calls for, and ``mismatch``, the share of the nominal vector among the noise, measures that.
    """
    error = np.sqrt(mismatch / np.count_nonzero(~sources.is_source))
    loading = sources.power_along(look) * np.where(
        sources.is_source, _MISMATCH_LOADING * error, _NOISE_LOADING
    )
    return sources.vectors @ (look @ sources.vectors.conj() / (sources.powers + loading))


def _towards_guess(sources: Sources, look: Complexes) -> Complexes:
    """(C + δI)⁻¹ a for a signal that is absent, or cannot be told from the noise."""
    along, powers = look @ sources.vectors.conj(), sources.powers.copy()
    powers[: sources.noise_dimensions] = sources.noise_power
    power_from_look = 1 / np.sum(np.abs(along) ** 2 / powers)
    return sources.vectors @ (along / (powers + _BLIND_LOADING * power_from_look))


def _turning(array: AntennaArray, angle_deg: float) -> Complexes:
    """The unit vector along which a(θ) leaves itself as θ grows."""
    a, ahead = array.steering([angle_deg, angle_deg + 0.01])
    change = ahead - a * np.vdot(a, ahead)
    return change / max(float(np.linalg.norm(change)), 1e-12)


def _sight(track: Track, array: AntennaArray, sources: Sources) -> Sighting | None:
    """The source nearest to where the signal was, or else to the user's angle."""
    home = track.home_sector(array)
    for sector in track.preferred_first(home, track.following_sector(array)) if track.had_signal else [home]:
        sighting = sector.find(sources.share(sector.steering))
        if sighting and (sources.noise_is_known or _is_certain(sighting, array, sources)):
            if sector is home and not track.had_signal:
                track.off_beam = overlap(home.centre, array.steering(sighting.angle_deg)) < OFF_BEAM
            return sighting
    return None


def _is_certain(sighting: Sighting, array: AntennaArray, sources: Sources) -> bool:
    """Beside one lowest eigenvalue, which may be a source too, many vectors lie among the others."""
    signal_power = sources.power_along(array.steering(sighting.angle_deg))
    return sighting.match > _CERTAIN_MATCH and signal_power > _CERTAIN_SNR * sources.noise_power


def _adopt(track: Track, look: Complexes, present: bool) -> None:
    """Take the signal's look vector and level. In silence they stay, ready for its return."""
    if present or not track.had_signal:
        level = 1.0 if present else _IDLE_POWER
        if not track.had_signal or not 0.5 < track.power / level < 2:
            track.weights, track.power = track.weights * np.sqrt(level / track.power), level
        track.steering, track.had_signal = look, present
