"""What lies under the stations: the receiver's noise, and interference that is wider than any station."""

import numpy as np
from scipy import ndimage

from smstream.array_types import Complexes, Flags, Reals

WIDEST_STATION = 1 / 3  # of the band. Only its width tells a station from interference
_MOST_TERMS, _MOST_WEIGHTS = 24, 64  # of each polynomial, and of all together, whose square is the cost
_BINS_PER_TERM = 8  # the fewest quiet bins that determine a term
_MOST_POINTS = 512  # at which the polynomials are evaluated. Finer bins share them
_LOADING = 1e-6  # of a bin's power: the precision of single-precision sums
_EMPTY = 1e-12  # of the band's power: a bin or a channel with less holds only rounding errors
_NEAREST = 17  # quiet bins, whose mean is four times as steady as one
_SIGMAS = 5.0  # the least of hundreds of bins is 3 deviations down, and quiet bins reach 2 up
_ROUNDS = 3
_QUARTILE = 0.45  # of |a - b|, for two Gaussian values of unit deviation


def invertible(covariances: Complexes) -> Complexes:
    """A dead channel is given the power of the others, or it would pass for the quietest direction."""
    powers = np.einsum("kii->ki", covariances).real
    is_dead = powers.mean(0) < _EMPTY * powers.mean()
    loading = np.outer(powers.mean(1), _LOADING + is_dead) + _EMPTY * powers.mean()
    np.einsum("kii->ki", covariances)[...] += loading
    return covariances


def first_live_antenna(covariances: Complexes) -> Reals:
    """(m,) the weights that take it. A dead one has nothing in common with the others, even by chance."""
    is_live = np.count_nonzero(covariances[len(covariances) // 4], axis=1) > 1
    return np.eye(len(is_live))[is_live.argmax()]


class Background:
    """From (bins, m, m) `invertible` covariances R, each the mean of ``frames`` products.

    A station multiplies det R by 1 + SINR, however far under the interference it is. The morphological
    opening of log det R cuts off every peak that is as narrow as a station, and so shows the quiet bins.
    """

    def __init__(self, covariances: Complexes, frames: float) -> None:
        bins, m, _ = covariances.shape
        level = np.linalg.slogdet(covariances)[1]
        heights = level - ndimage.grey_opening(level, int(WIDEST_STATION * bins) | 1)
        # A click fills few frames, and so scatters the level more than steady noise does. Stations add to
        # the scatter that is measured, so each round measures it again in the bins that are still quiet.
        self.is_quiet: Flags = np.ones(bins, bool)
        for _ in range(_ROUNDS):
            steps = np.abs(level[2:] - level[:-2])[self.is_quiet[1:-1]]
            self._deviation = max(np.sqrt(m / frames), np.quantile(np.append(steps, 0), 0.25) / _QUARTILE)
            self.is_quiet = heights < _SIGMAS * self._deviation
        self.inverse = _smooth_inverse(covariances, self.is_quiet)
        """(bins, m, m) Q⁻¹, for the background's covariance Q."""
        parts = self.inverse.reshape(bins, -1).view(float)
        self.floor: Reals = np.einsum("kii->k", self.inverse).real / np.einsum("kn,kn->k", parts, parts)
        """(bins,) the noise that no weights of unit norm can remove: about Q's lowest eigenvalues."""

    def sinrs(self, covariances: Complexes) -> Reals:
        """(bins,) what the best weights would get in each bin, or zero where chance explains it.

        That is tr(Q⁻¹R) - m. The nearest quiet bins stand in for m, which takes out the errors of Q.
        """
        traces, quiet = np.einsum("kij,kji->k", self.inverse, covariances).real, np.flatnonzero(self.is_quiet)
        usual = np.interp(np.arange(len(traces)), quiet, ndimage.uniform_filter1d(traces[quiet], _NEAREST))
        # The trace has m terms near 1, but one of them may hold all of the error.
        m = covariances.shape[1]
        deviation = self._deviation * np.sqrt((m - 1 + np.maximum(usual - m + 1, 1) ** 2) / m)
        is_busy = ~self.is_quiet & (traces > usual + _SIGMAS * deviation)
        return np.where(ndimage.binary_opening(is_busy, [1, 1]), traces - usual, 0)  # a tone fills two bins


def _smooth_inverse(covariances: Complexes, is_quiet: Flags) -> Complexes:
    """Capon's spectral estimate, from the quiet bins alone, for weights that are polynomials in frequency.

    With the polynomials v(f), S = Σ v vᵀ ⊗ R and G = Σ v vᵀ over those bins,

        Q⁻¹(f) = (v ⊗ I)ᵀ S⁻¹ (v ⊗ I) / vᵀ G⁻¹ v

    An average of neighbouring bins would blur a null that turns with frequency. This keeps it sharp,
    carries it across the stations, and is always positive definite.
    """
    bins, m, _ = covariances.shape
    points = min(bins, _MOST_POINTS)
    is_quiet = is_quiet.reshape(points, -1)
    sums = (is_quiet[:, None, :] @ covariances.reshape(points, -1, m * m).view(float))[:, 0]
    most = min(_MOST_TERMS, _MOST_WEIGHTS // m, is_quiet.any(axis=1).sum() // _BINS_PER_TERM)
    v = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, points), max(most - 1, 0))
    v = v @ np.linalg.inv(np.linalg.qr(v * np.sqrt(is_quiet.sum(axis=1))[:, None], "r"))  # so that G = I
    terms, pairs = v.shape[1], np.einsum("ki,kj->kij", v, v).reshape(points, -1)
    moments = (pairs.T @ sums).view(complex).reshape(terms, terms, m, m)
    blocks = np.linalg.inv(moments.swapaxes(1, 2).reshape(terms * m, -1)).reshape(terms, m, terms, m)
    inverse = pairs @ blocks.swapaxes(1, 2).reshape(terms**2, -1).view(float) / np.sum(v**2, axis=1)[:, None]
    return np.repeat(inverse.view(complex).reshape(points, m, m), bins // points, axis=0)
