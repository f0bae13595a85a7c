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
_IDLE_POWER = 0.01  # of the output before any signal has set the level


def fall_back(track: Track, array: AntennaArray, window: Window, changed: bool) -> None:
    """Add a window to the covariance, or start again from it if the scene has ``changed``."""
    fresh = Statistics(window.covariance, np.zeros_like(track.look), float(len(window)))
    track.statistics = fresh if changed else track.statistics.then(fresh, track.memory)
    covariance = track.statistics.covariance
    sources = Sources(covariance, track.statistics.count)
    track.note_noise(sources)

    sighting = _sight(track, array, sources)
    look: Complexes
    if sighting:
        track.move_to(array, sighting.angle_deg)
        look = sources.basis @ (sources.basis.conj().T @ array.steering(sighting.angle_deg))
        look /= np.linalg.norm(look)
    else:
        look = track.look if track.had_signal else track.home_sector(array).centre
    weights = minimum_variance(sources, look, sighting is not None)
    track.weights = with_gain_of(track.weights, weights, track.look) if track.had_signal else weights
    track.power = float(np.vdot(track.weights, covariance @ track.weights).real)

    # With as many sources as antennas, the signal may be what we took for the noise.
    may_be_hidden = not sources.noise_is_known and (not track.had_signal or track.power > 0.4)
    present = sighting is not None or may_be_hidden
    state = FALLBACK if present else NO_SIGNAL
    if changed or state != track.state:
        track.calm = 0
    # One odd window, such as the end of a burst, must not cost a known signal its level or look vector.
    if not (track.confirmed and changed):
        _adopt(track, look, present)
    share = max(fresh.count / track.statistics.count, 0.125)
    track.ripple += share * (measure(window, track.weights).ripple - track.ripple)
    track.state, track.adapting = state, False


def minimum_variance(sources: Sources, look: Complexes, signal_seen: bool) -> Complexes:
    """(C + loading)⁻¹ a.

    A signal cancels itself through the noise directions, by however much it is off its steering
    vector. Where it can be told from the noise, heavy loading of those directions alone stops that
    and leaves the jammers' nulls at their full depth.
    """
    along = sources.vectors.conj().T @ look
    powers = sources.powers.copy()
    noise = slice(sources.noise_dimensions)
    powers[noise] = sources.noise_power
    from_look = 1 / np.sum(np.abs(along) ** 2 / powers)
    if signal_seen:
        powers[noise] += _NOISE_LOADING * from_look
    else:
        powers += _BLIND_LOADING * from_look
    return sources.vectors @ (along / powers)


def _sight(track: Track, array: AntennaArray, sources: Sources) -> Sighting | None:
    """The source nearest to where the signal was, or else to the user's angle."""
    home = track.home_sector(array)
    sectors = [home]
    if track.had_signal:
        sectors.insert(track.off_beam, track.following_sector(array))
    # Next to a single noise direction, many vectors lie almost wholly among the sources.
    least = 0.0 if sources.noise_is_known else 0.99
    for sector in sectors:
        sighting = sector.find(sources.share(sector.steering))
        if sighting and sighting.match >= least:
            if sector is home and not track.had_signal:
                track.off_beam = overlap(home.centre, array.steering(sighting.angle_deg)) < OFF_BEAM
            return sighting
    return None


def _adopt(track: Track, look: Complexes, present: bool) -> None:
    """Take the signal's look vector and level. In silence they stay, ready for its return."""
    if present or not track.had_signal:
        level = 1.0 if present else _IDLE_POWER
        if not track.had_signal or not 0.5 < track.power / level < 2:
            track.weights, track.power = track.weights * np.sqrt(level / track.power), level
        track.look, track.had_signal = look, present
