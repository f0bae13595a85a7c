"""With no constant modulus to hold: loaded minimum variance, and whether there is a signal at all."""

import numpy as np

from smstream.arrays import Complexes
from smstream.dsp.auto.envelope import measure
from smstream.dsp.auto.sector import OFF_BEAM, Sighting, overlap
from smstream.dsp.auto.sources import Sources
from smstream.dsp.auto.statistics import Statistics, with_gain_of
from smstream.dsp.auto.track import FALLBACK, NO_SIGNAL, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.geometry import AntennaArray

_NOISE_LOADING = 100.0  # signal powers, on the noise eigenvalues alone
_BLIND_LOADING = 0.1  # signal powers, on every eigenvalue
_LEAKING = 1.2  # output power that the signal alone cannot explain
_IDLE_POWER = 0.01  # of the output before any signal has set the level


def fall_back(track: Track, array: AntennaArray, window: Window, changed: bool) -> None:
    """Add a window to the covariance, or start again from it if the scene has ``changed``."""
    fresh = Statistics(window.covariance, np.zeros_like(track.look), float(len(window)))
    track.statistics = fresh if changed else track.statistics.then(fresh, track.memory)
    covariance, share = track.statistics.covariance, max(fresh.count / track.statistics.count, 0.125)
    sources = Sources(covariance, track.statistics.count)
    track.noise_power = sources.noise_power if sources.noise_is_known else np.nan
    if track.had_signal:
        sources.ignore_trail(track.look, _turning(array, track.direction_deg))

    sighting = _sight(track, array, sources)
    look: Complexes
    if sighting:
        track.move_to(array, sighting.angle_deg)
        look = sources.basis @ (sources.basis.conj().T @ array.steering(sighting.angle_deg))
        look /= np.linalg.norm(look)
        weights = _towards_source(sources, look)
    else:
        look = track.look if track.had_signal else track.home_sector(array).centre
        weights = _towards_guess(sources, look)
    if not track.had_signal:
        track.weights = weights
    elif not (changed and sighting and _output_power(track) < _LEAKING):
        # Otherwise the window holds the edge of a burst: too little to better weights that leak nothing.
        track.weights = with_gain_of(track.weights, weights, track.look)
    track.power = _output_power(track)

    # With as many sources as antennas, the signal may be what we took for the noise.
    may_be_hidden = not sources.noise_is_known and (not track.had_signal or track.power > 0.4)
    present = sighting is not None or may_be_hidden
    state = FALLBACK if present else NO_SIGNAL
    if changed or state != track.state:
        track.calm = 0
    # One odd window, such as the end of a burst, must not cost a known signal its level or look vector.
    if not (track.confirmed and changed):
        _adopt(track, look, present)
    if present and not changed and not track.confirmed:
        track.locked_windows = 0
    track.ripple += share * (measure(window, track.weights).ripple - track.ripple)
    track.state, track.adapting = state, False


def _output_power(track: Track) -> float:
    return float(np.vdot(track.weights, track.statistics.covariance @ track.weights).real)


def _towards_source(sources: Sources, look: Complexes) -> Complexes:
    """(C + loading)⁻¹ a for a signal that shows among the sources.

    It would cancel itself through the noise directions, by however much it is off its steering vector,
    and through the trail that it leaves if it moves. Loading only those keeps the nulls at full depth.
    """
    loading = _NOISE_LOADING * sources.power_along(look) * ~sources.is_source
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
    sectors = [home]
    if track.had_signal:
        sectors.insert(track.off_beam, track.following_sector(array))
    for sector in sectors:
        sighting = sector.find(sources.share(sector.steering))
        if sighting and (sources.noise_is_known or _is_certain(sighting, array, sources)):
            if sector is home and not track.had_signal:
                track.off_beam = overlap(home.centre, array.steering(sighting.angle_deg)) < OFF_BEAM
            return sighting
    return None


def _is_certain(sighting: Sighting, array: AntennaArray, sources: Sources) -> bool:
    """Beside one lowest eigenvalue, which may be a source too, many vectors lie among the others."""
    signal_power = sources.power_along(array.steering(sighting.angle_deg))
    return sighting.match > 0.99 and sources.noise_power < 0.02 * signal_power


def _adopt(track: Track, look: Complexes, present: bool) -> None:
    """Take the signal's look vector and level. In silence they stay, ready for its return."""
    if present or not track.had_signal:
        level = 1.0 if present else _IDLE_POWER
        if not track.had_signal or not 0.5 < track.power / level < 2:
            track.weights, track.power = track.weights * np.sqrt(level / track.power), level
        track.look, track.had_signal = look, present
