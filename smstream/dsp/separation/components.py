"""Separates a window into its components, and describes each."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation import groups, spectra
from smstream.dsp.separation.jade import diagonaliser, jade
from smstream.dsp.separation.likelihood import Scores, fit_scores, refine, step_within
from smstream.dsp.separation.whitening import MOST_DIMENSIONS, Subspace
from smstream.dsp.separation.window import Window, as_complex, combined

_RESOLVED = 100.0  # n times information, for which crosstalk is 20 dB down
_FEWEST_SEGMENTS = 16
_COLOUR_STEPS = 3
_RIDGE = 1e-6
_TRAIL = 0.2  # share of the second axis that the first predicts
_SHAPED = 0.15  # ripple, a little below that of pulse-shaped PSK
_CLEAR = 0.1  # noise share of a Gaussian component that is more than an uneven noise floor
_STRUCTURED = 0.05  # information of a weak component that is more than a receiver's uneven noise
_SPUR_FREE_RANGE = 3e4
_COLOURED = 20.0  # n |r(1)|², which white noise passes once in 10⁹
_MODULATED = 2.0  # times the ripple that the noise floor explains


@dataclass(frozen=True)
class Component:
    weights: Complexes
    """(m,) they give it at unit power, with the others nulled."""
    steering: Complexes
    """(m,) what each antenna receives of that output."""
    response: Complexes
    """(m,) the same, less what it has by chance in common with the others: a column of the mixing."""
    noise_share: float
    """Of the output's power."""
    crosstalk: float
    """The expected share of the output that comes from having only so many snapshots."""
    information: float
    """As `Scores.information`: how far from Gaussian it is."""
    ripple: float
    correlation_time: float
    coherence_time: float
    has_modulus: bool
    """Whether noise explains its ripple."""
    is_real_valued: bool
    dc_share: float
    """Of its power that is a constant."""
    is_emitter: bool
    """False for a copy, and for what may be only an unevenness of the noise."""
    copy_of: int | None
    """The stronger component of which it is an echo, a filtered copy or a trail."""
    alike: tuple[int, ...]
    """The other emitters that nothing but their directions can tell it from."""

    @property
    def power(self) -> float:
        """Of the signal alone, at one antenna."""
        return float(np.mean(np.abs(self.steering) ** 2)) * max(1 - self.noise_share, 1e-3)

    @property
    def sinr_db(self) -> float:
        return sinr_db_of(self.noise_share)

    @property
    def is_gaussian(self) -> bool:
        return self.information < _STRUCTURED


@dataclass(frozen=True)
class Separation:
    components: tuple[Component, ...]
    """Strongest first."""
    subspace: Subspace
    covariance: Complexes
    count: int


def sinr_db_of(noise_share: float) -> float:
    return float(10 * np.log10(max(1 / max(noise_share, 1e-15) - 1, 1e-3)))


def separate_window(window: Window, *, every_dimension: bool = False) -> Separation:
    """``every_dimension`` finds emitters of like power that fill a large array, and so look like noise."""
    subspace = Subspace.of(window.covariance, len(window), window.alive)
    if subspace.sources > 1 and (loud := window.louder_than(subspace.quiet_power)) is not window:
        # Emitters that fall silent together are not independent, and their silence tells nothing.
        window, subspace = loud, Subspace.of(loud.covariance, len(loud), loud.alive)
    count = len(window)
    size = min(len(subspace.powers), MOST_DIMENSIONS) if every_dimension else subspace.dimensions
    if not size:
        return Separation((), subspace, window.covariance, count)
    whitener, powers = subspace.whitener(size), subspace.powers[:size]
    whitened = window.outputs(whitener)
    unmixing, scores = refine(whitened, jade(whitened) if size > 1 else np.ones((1, 1), complex))
    if size > 1 and (rejoined := _rejoined(whitened, unmixing, scores, subspace)) is not None:
        unmixing, scores = rejoined, fit_scores(combined(whitened, rejoined))
    gaussian = scores.information < max(3 * _RESOLVED / count, 2 * _STRUCTURED)
    unmixing, alike, most_noise = _by_colour(
        whitened, unmixing, np.where(gaussian, 0, scores.information), subspace
    )
    outputs = combined(whitened, unmixing)
    times = spectra.coherence_times(outputs)
    dependent, merged = np.zeros((size, size), bool), []
    if size > 1:
        weights = whitener @ unmixing
        noise_shares = subspace.noise_power * np.sum(np.abs(weights) ** 2, axis=0)
        noise_shares = np.minimum(noise_shares, 1 / (1 + scores.information))
        dependent = groups.copies(spectra.dependence(outputs, times), noise_shares)
        doubtful = groups.is_faint_pair(weights, scores.ripple, subspace.noise_power) | np.outer(
            gaussian, gaussian
        )
        merged = groups.connected(alike | (dependent & doubtful))
        for members in merged:
            unmixing[:, members] = groups.principal_axes(unmixing[:, members], powers)
    if merged:  # a group's first member may now be clean enough to show what it holds of the rest
        is_free = np.zeros((size, size), bool)
        for members in merged:
            is_free[members[0]] = ~np.isin(np.arange(size), members)
        unmixing, scores = step_within(whitened, unmixing, is_free)
    elif gaussian.sum() > 1:
        scores = fit_scores(outputs)
    _drop_chance_noise(unmixing, scores, subspace.sources, count)
    components = _described(
        whitener @ unmixing, window, subspace, scores, times, most_noise, dependent, alike
    )
    return Separation(components, subspace, window.covariance, count)


def _drop_chance_noise(unmixing: Complexes, scores: Scores, sources: int, count: int) -> None:
    """If the lowest eigenvectors are only noise, an output's best share of them is exactly zero."""
    lowest, variance = unmixing[sources:], 1 / (count * scores.information + 1)
    is_above = np.sum(np.abs(lowest) ** 2, axis=0) < 0.1
    lowest[(np.abs(lowest) ** 2 < 6 * variance) & is_above & (scores.information > 2 * _STRUCTURED)] = 0
    unmixing /= np.linalg.norm(unmixing, axis=0)


def _rejoined(whitened: Reals, unmixing: Complexes, scores: Scores, subspace: Subspace) -> Complexes | None:
    """Likelihood splits a moving emitter into where it was early and late. Returns None if it has not."""
    size, result = len(unmixing), unmixing.copy()
    weights = subspace.whitener(size) @ unmixing
    for members in groups.connected(
        groups.are_superdirective(weights)
        & groups.is_faint_pair(weights, scores.ripple, subspace.noise_power)
    ):
        axes = groups.principal_axes(unmixing[:, members], subspace.powers[:size])
        # Mixtures of two emitters that come in bursts look like a trail too, but the emitters do not.
        halves, trail = (
            spectra.dependence(outputs, spectra.coherence_times(outputs), only_trails=True)[0, 1:].max()
            for outputs in (combined(whitened, unmixing[:, members]), combined(whitened, axes))
        )
        if halves > _TRAIL / 4 and trail > _TRAIL:
            result[:, members] = axes
    return None if np.array_equal(result, unmixing) else result


def _by_colour(
    whitened: Reals, unmixing: Complexes, information: Reals, subspace: Subspace
) -> tuple[Complexes, Flags, Reals]:
    """Separate the outputs that have no ``information`` by their spectra, as SOBI does, and refine them.

    Also gives the pairs that stay alike, and the most that noise can be of each output.
    """
    size, count = whitened.shape[1:]
    alike, members = np.zeros((size, size), bool), np.flatnonzero(information == 0)
    most_noise = np.full(size, np.inf)
    if size < 2 or not len(members):
        return unmixing, alike, most_noise
    unmixing, powers = unmixing.copy(), subspace.powers[:size]
    unmixing[:, members] = groups.principal_axes(unmixing[:, members], powers)
    is_clear = subspace.noise_power * (np.abs(unmixing.T) ** 2 @ (1 / powers)) < _CLEAR
    members = members[is_clear[members] | (not subspace.noise_is_known)]
    if not len(members) or count < _FEWEST_SEGMENTS * spectra.BINS:
        alike[np.ix_(members, members)] = True
        return unmixing, alike, most_noise
    short = spectra.short_spectra(combined(whitened, unmixing), count)
    cross, segments, block = spectra.cross_spectra(short), short.shape[2], np.ix_(members, members)
    turn = np.eye(size, dtype=complex)
    turn[block] = diagonaliser(cross.transpose(1, 2, 0)[block], least_gain=1 / segments)
    is_told_apart = count * spectra.colour_contrast(turn.T.conj() @ cross @ turn, segments) > _RESOLVED
    alike[block] = ~is_told_apart[block]
    is_told_apart &= np.isin(np.arange(size), members)[:, None] & (is_clear | (not subspace.noise_is_known))
    for _ in range(_COLOUR_STEPS if is_told_apart.any() else 0):
        turn = (
            turn
            - turn @ spectra.colour_leaks(turn.T.conj() @ cross @ turn, information, is_told_apart).T.conj()
        )
    if not subspace.noise_is_known:
        most_noise[members] = np.where(
            alike[block].sum(1) > 1, np.inf, spectra.empty_bands(turn.T.conj() @ cross @ turn)[members]
        )
    unmixing = unmixing @ turn
    return unmixing / np.linalg.norm(unmixing, axis=0), alike, most_noise


def _described(
    weights: Complexes,
    window: Window,
    subspace: Subspace,
    scores: Scores,
    times: Reals,
    most_noise: Reals,
    dependent: Flags,
    alike: Flags,
) -> tuple[Component, ...]:
    steering = window.covariance @ weights
    responses = steering @ np.linalg.inv(weights.T.conj() @ steering + _RIDGE * np.eye(len(times)))
    norms = np.sum(np.abs(weights) ** 2, axis=0)
    noise, has_modulus = _noise_shares(
        np.minimum(subspace.noise_power * norms, most_noise), scores, subspace.noise_is_known
    )
    crosstalk = _crosstalk(scores, times, has_modulus, len(window)) + noise * (
        len(weights) - len(norms)
    ) / len(window)
    order = np.argsort(-np.sum(np.abs(steering) ** 2, axis=0)).tolist()
    mean, copy_of = as_complex(window.planes.mean(2)), {}
    for members in groups.connected(dependent):
        best = min(members, key=norms.__getitem__)
        copy_of |= {k: order.index(best) for k in members if k != best}
    stands_out = _stands_out(noise, norms, scores, times, subspace, len(window))
    is_emitter = [bool(stands_out[k]) and k not in copy_of for k in range(len(order))]
    return tuple(
        Component(
            weights[:, k],
            steering[:, k],
            responses[:, k],
            float(noise[k]),
            float(crosstalk[k]),
            float(scores.information[k]),
            float(scores.ripple[k]),
            float(scores.correlation_time[k]),
            float(times[k]),
            bool(has_modulus[k]),
            bool(scores.squares[k]),
            float(abs(np.vdot(weights[:, k], mean)) ** 2),
            is_emitter[k],
            copy_of.get(k),
            tuple(place for place, j in enumerate(order) if j != k and alike[k, j] and is_emitter[j]),
        )
        for k in order
    )


def _stands_out(
    noise: Reals, norms: Reals, scores: Scores, times: Reals, subspace: Subspace, count: int
) -> Flags:
    """Whether each component is more than a receiver's uneven noise, or a spur of a strong signal."""
    in_range = norms < _SPUR_FREE_RANGE * norms.min()
    is_structured = scores.information > np.maximum(_STRUCTURED, _RESOLVED / 4 * times / count)
    stands_out = (noise < _CLEAR) | (is_structured & in_range)
    if not subspace.noise_is_known and stands_out.sum() == len(noise) - 1:
        # The last dimension has no floor to stand above. It is a source if it is not white.
        stands_out |= in_range & (scores.correlation_time**2 - 1 > _COLOURED / count)
    return stands_out


def _noise_shares(from_floor: Reals, scores: Scores, floor_is_known: bool) -> tuple[Reals, Flags]:
    """The modulus (M2M4) shows interference too, but far more ripple than the floor gives is modulation."""
    from_modulus = 1 - np.sqrt(np.clip(1 - scores.ripple, 0, 1))
    has_modulus = (scores.information > _STRUCTURED) & (from_modulus < np.minimum(_MODULATED * from_floor, 1))
    shares = np.where(has_modulus, from_modulus, from_floor)
    if not floor_is_known:  # it is only an upper bound, and would explain any ripple
        shares, has_modulus = np.minimum(shares, from_floor), has_modulus & (scores.ripple < _SHAPED)
    return np.minimum(shares, 1 / (1 + scores.information)), has_modulus


def _crosstalk(scores: Scores, times: Reals, has_modulus: Flags, count: int) -> Reals:
    """The Cramér-Rao bound, but no worse than principal axes would be."""
    own = scores.information
    # Narrow signals give fewer independent values, though the noise on a modulus is white.
    shared = np.where(
        has_modulus[:, None], np.minimum.outer(times, times) ** 0.5, np.minimum.outer(times, times)
    )
    each = shared / np.maximum(count * (own[:, None] + own / (1 + own)), count)
    return each.sum(1) - each.diagonal()
