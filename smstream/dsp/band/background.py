"""What lies under the stations: the receiver's noise, and interference that is wider than any station."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smstream.array_types import Complexes, Flags, Reals

WIDEST_STATION = 1 / 3
"""Of the band. Only its width tells a station from interference."""

_TERMS = 10  # of each polynomial. They follow a delay between antennas of up to about a third as many samples
_BINS_PER_TERM = 8  # the fewest quiet bins that determine a term
_LOADING = 1e-6  # of a bin's power: the precision of single-precision sums
_EMPTY = 1e-12  # of the band's power: a bin or a channel with less holds only rounding errors
_NEAREST = 17  # quiet bins, whose mean is four times as steady as one
_SIGMAS = 5.0  # the least of hundreds of bins is 3 deviations down, and quiet bins reach 2 up


class Background(NamedTuple):
    inverse: Complexes
    """(bins, m, m) Q⁻¹, for the background's covariance Q in each bin."""
    is_quiet: Flags
    """(bins,) those that hold nothing else."""
    floor: Reals
    """(bins,) the noise that no weights of unit norm can remove: about Q's lowest eigenvalues."""
    reference: Reals
    """(m,) the weights that take the first antenna that is not dead."""

    @classmethod
    def under(cls, covariances: Complexes, frames: float) -> "Background":
        """From (bins, m, m) covariances: each the mean of ``frames`` products, and made `invertible`."""
        is_quiet = _quiet_bins(covariances, frames)
        inverse = _smooth_inverse(covariances, is_quiet)
        parts = inverse.reshape(len(inverse), -1).view(float)
        floor = np.einsum("kii->k", inverse).real / np.einsum("kn,kn->k", parts, parts)
        is_heard = np.count_nonzero(covariances[len(inverse) // 4], axis=1) > 1
        return cls(inverse, is_quiet, floor, np.eye(len(is_heard))[is_heard.argmax()])

    def sinrs(self, covariances: Complexes, frames: float) -> Reals:
        """(bins,) what the best weights would get in each bin, or zero where chance explains it.

        That is tr(Q⁻¹R) - m. The nearest quiet bins stand in for m, which takes out the errors of Q.
        """
        traces, quiet = np.einsum("kij,kji->k", self.inverse, covariances).real, np.flatnonzero(self.is_quiet)
        usual = np.interp(np.arange(len(traces)), quiet, ndimage.uniform_filter1d(traces[quiet], _NEAREST))
        # The deviation of the trace, where its m terms are equal, and where one of them has all the error.
        m = covariances.shape[1]
        deviation = np.sqrt((m - 1 + np.maximum(usual - m + 1, 1) ** 2) / frames)
        is_busy = ~self.is_quiet & (traces > usual + _SIGMAS * deviation)
        return np.where(ndimage.binary_opening(is_busy, [1, 1]), traces - usual, 0)  # a tone fills two bins


def invertible(covariances: Complexes) -> Complexes:
    """A dead channel is given the power of the others, or it would pass for the quietest direction."""
    powers = np.einsum("kii->ki", covariances).real
    is_dead = powers.mean(0) < _EMPTY * powers.mean()
    loading = np.outer(powers.mean(1), _LOADING + is_dead) + _EMPTY * powers.mean()
    return covariances + loading[:, :, None] * np.eye(len(is_dead))


def _quiet_bins(covariances: Complexes, frames: float) -> Flags:
    """A station multiplies det R by 1 + SINR, however far under the interference it is.

    The morphological opening of log det R cuts off every peak that is narrower than a station can be.
    """
    bins, m, _ = covariances.shape
    level = np.linalg.slogdet(covariances)[1]
    valleys = ndimage.grey_opening(level, int(WIDEST_STATION * bins) | 1)
    return level < valleys + _SIGMAS * np.sqrt(m / frames)


def _smooth_inverse(covariances: Complexes, is_quiet: Flags) -> Complexes:
    """Capon's spectral estimate, from the quiet bins alone, for weights that are polynomials in frequency.

    With the polynomials v(f), S = Σ v vᵀ ⊗ R and G = Σ v vᵀ over those bins,

        Q⁻¹(f) = (v ⊗ I)ᵀ S⁻¹ (v ⊗ I) / vᵀ G⁻¹ v

    An average of neighbouring bins would blur a null that turns with frequency. This keeps it sharp,
    carries it across the stations, and is always positive definite.
    """
    bins, m, _ = covariances.shape
    terms = int(np.clip(is_quiet.sum() // _BINS_PER_TERM, 1, _TERMS))
    # Polynomials that are orthonormal over the quiet bins make G the identity.
    v = _chebyshev(bins)[:, :terms]
    v = v @ np.linalg.inv(np.linalg.qr(v[is_quiet], "r"))
    pairs = (v[:, :, None] * v[:, None, :]).reshape(bins, -1)
    moments = (pairs[is_quiet].T @ covariances[is_quiet].reshape(-1, m * m).view(float)).view(complex)
    inverse = np.linalg.inv(moments.reshape(terms, terms, m, m).swapaxes(1, 2).reshape(terms * m, -1))
    blocks = inverse.reshape(terms, m, terms, m).swapaxes(1, 2).reshape(terms**2, -1)
    return (pairs @ blocks.view(float) / np.sum(v**2, axis=1)[:, None]).view(complex).reshape(bins, m, m)


@cache
def _chebyshev(bins: int) -> Reals:
    return np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, bins), _TERMS - 1)
