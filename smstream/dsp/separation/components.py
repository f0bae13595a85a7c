"""Separates a window into its components, and describes each."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation import groups, spectra
from smstream.dsp.separation.jade import diagonaliser, jade
from smstream.dsp.separation.likelihood import Scores, fit_scores, refine
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window, as_complex, combined

_RESOLVED = 100.0  # n times information, for which crosstalk is 20 dB down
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
    noise_share: float
    """Of the output's power."""
    crosstalk: float
    """The expected share of the output that comes from having only so many snapshots."""
    information: float
    """As `Scores.information`: how far from Gaussian it is."""
    ripple: float
    correlation_time: float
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


def separate_window(window: Window) -> Separation:
    count = len(window)
    subspace = Subspace.of(window.covariance, count, window.alive)
    size = subspace.dimensions
    if not size:
        return Separation((), subspace, window.covariance, count)
    whitener, powers = subspace.whitener(size), subspace.powers[:size]
    whitened = window.outputs(whitener)
    unmixing, scores = refine(whitened, jade(whitened) if size > 1 else np.ones((1, 1), complex))
    alike = dependent = np.zeros((size, size), bool)
    if size > 1:
        gaussian = count * scores.information < _RESOLVED
        unmixing, alike = _by_colour(whitened, unmixing, gaussian, subspace)
        outputs = combined(whitened, unmixing)
        scores = fit_scores(outputs) if gaussian.sum() > 1 else scores
        shares = spectra.dependence(outputs, scores.correlation_time)
        dependent = groups.copies(shares, whitener @ unmixing)
        faint = groups.is_faint_pair(whitener @ unmixing, scores.ripple)
        merged = groups.connected(alike | (dependent & (faint | np.outer(gaussian, gaussian))))
        for members in merged:
            unmixing[:, members] = groups.principal_axes(unmixing[:, members], powers)
        if merged:
            scores = fit_scores(combined(whitened, unmixing))
    components = _described(whitener @ unmixing, window, subspace, scores, dependent, alike)
    return Separation(components, subspace, window.covariance, count)


def _by_colour(
    whitened: Reals, unmixing: Complexes, gaussian: Flags, subspace: Subspace
) -> tuple[Complexes, Flags]:
    """Separate the Gaussian outputs by their spectra, as SOBI does. Also gives the pairs that stay alike."""
    size, count = whitened.shape[1:]
    alike, members = np.zeros((size, size), bool), np.flatnonzero(gaussian)
    if len(members) < 2:
        return unmixing, alike
    unmixing, powers = unmixing.copy(), subspace.powers[:size]
    unmixing[:, members] = groups.principal_axes(unmixing[:, members], powers)
    if subspace.noise_is_known:
        members = members[
            subspace.noise_power * (np.abs(unmixing[:, members].T) ** 2 @ (1 / powers)) < _CLEAR
        ]
    if len(members) > 1:
        short = spectra.short_spectra(combined(whitened, unmixing[:, members]), count)
        cross, segments = spectra.cross_spectra(short), short.shape[2]
        rotation = diagonaliser(cross.transpose(1, 2, 0), least_gain=1 / segments)
        contrast = spectra.colour_contrast(rotation.T.conj() @ cross @ rotation, segments)
        alike[np.ix_(members, members)] = count * contrast < _RESOLVED
        unmixing[:, members] = unmixing[:, members] @ rotation
    return unmixing, alike


def _described(
    weights: Complexes, window: Window, subspace: Subspace, scores: Scores, dependent: Flags, alike: Flags
) -> tuple[Component, ...]:
    steering = window.covariance @ weights
    norms = np.sum(np.abs(weights) ** 2, axis=0)
    noise, has_modulus = _noise_shares(subspace.noise_power * norms, scores, subspace.noise_is_known)
    crosstalk = _crosstalk(scores, norms, len(window)) + noise * (len(weights) - len(norms)) / len(window)
    order = np.argsort(-np.sum(np.abs(steering) ** 2, axis=0)).tolist()
    mean, copy_of = as_complex(window.planes.mean(2)), {}
    for members in groups.connected(dependent):
        best = min(members, key=norms.__getitem__)
        copy_of |= {k: order.index(best) for k in members if k != best}
    stands_out = _stands_out(noise, norms, scores, subspace, len(window))
    is_emitter = [bool(stands_out[k]) and k not in copy_of for k in range(len(order))]
    return tuple(
        Component(
            weights[:, k],
            steering[:, k],
            float(noise[k]),
            float(crosstalk[k]),
            float(scores.information[k]),
            float(scores.ripple[k]),
            float(scores.correlation_time[k]),
            bool(has_modulus[k]),
            bool(scores.squares[k]),
            float(abs(np.vdot(weights[:, k], mean)) ** 2),
            is_emitter[k],
            copy_of.get(k),
            tuple(place for place, j in enumerate(order) if j != k and alike[k, j] and is_emitter[j]),
        )
        for k in order
    )


def _stands_out(noise: Reals, norms: Reals, scores: Scores, subspace: Subspace, count: int) -> Flags:
    """Whether each component is more than a receiver's uneven noise, or a spur of a strong signal."""
    in_range = norms < _SPUR_FREE_RANGE * norms.min()
    stands_out = (noise < _CLEAR) | ((scores.information > _STRUCTURED) & in_range)
    if not subspace.noise_is_known and stands_out.sum() == len(noise) - 1:
        # The last dimension has no floor to stand above. It is a source if it is not white.
        stands_out |= in_range & (scores.correlation_time**2 - 1 > _COLOURED / count)
    return stands_out


def _noise_shares(from_floor: Reals, scores: Scores, floor_is_known: bool) -> tuple[Reals, Flags]:
    """The modulus (M2M4) shows interference too, but far more ripple than the floor gives is modulation."""
    from_modulus = 1 - np.sqrt(np.clip(1 - scores.ripple, 0, 1))
    has_modulus = (scores.information > _STRUCTURED) & (from_modulus < np.minimum(_MODULATED * from_floor, 1))
    # Where the floor is only an upper bound, the lesser estimate is the better.
    shares = np.where(has_modulus & (floor_is_known | (from_modulus < from_floor)), from_modulus, from_floor)
    return np.minimum(shares, 1 / (1 + scores.information)), has_modulus


def _crosstalk(scores: Scores, norms: Reals, count: int) -> Reals:
    """The Cramér-Rao bound, but no worse than principal axes would be."""
    own = scores.information
    by_statistics = 1 / (count * (own[:, None] + own / (1 + own)) + 1)
    ratios = np.minimum.outer(norms, norms) / np.maximum.outer(norms, norms)
    each = np.minimum(by_statistics, (ratios + 1) / count)
    return each.sum(1) - each.diagonal()
