"""Removes everything above the noise, for signals that are spread below it."""

import numpy as np

from smstream.array_types import Complexes, Flags, Reals, Samples
from smstream.dsp.band.background import invertible

_PROBED_BINS = 16  # spread over the band. A pulse fills them all
_ROUNDS = 3  # each takes out pulses that the stronger ones of the round before had hidden
_SIGMAS = 4.0
_LEAN = 0.25  # more gains no more in the median, and costs the weakest satellites
_LEAST_RISE = 0.03  # of the noise: what chance gives, and so must not be magnified


def pulsed_frames(cells: Samples, chosen: Flags) -> Flags:
    """Which of the ``chosen`` frames of (frames, m, bins) cells hold a pulse, even under a stronger jammer.

    The mean of xᴴR⁻¹x over some bins is about m in a frame that is like those which R is taken from.
    """
    _, m, bins = cells.shape
    x = cells[chosen, :, :: bins // _PROBED_BINS].transpose(2, 1, 0).astype(complex, order="C")
    is_pulsed = np.zeros(x.shape[2], bool)
    for _ in range(_ROUNDS):
        covariances = x @ (x.conj() * ~is_pulsed).swapaxes(1, 2) / np.sum(~is_pulsed)
        if not covariances.any():
            break
        whitened = np.linalg.inv(np.linalg.cholesky(invertible(covariances))) @ x
        distances = np.sum(whitened.real**2 + whitened.imag**2, axis=(0, 1)) / _PROBED_BINS
        is_pulsed = distances > np.quantile(distances, 0.25) + _SIGMAS * np.sqrt(m / _PROBED_BINS)
        if not is_pulsed.any():
            break
    return is_pulsed


def power_inversion(covariances: Complexes, reference: Reals) -> Complexes:
    """(kinds, bins, m) R⁻¹e: the least output for a fixed weight on one antenna (Compton, 1979).

    With an R for each bin, and for frames with and without pulses, a jammer costs a null only where and
    when it is on. There is no division by eᴴR⁻¹e, so what the nulls cannot clean is turned down, as in a
    Wiener filter. One scale for all brings the cleanest bins to the level of the receiver's noise.
    """
    inverses = np.linalg.inv(covariances)
    weights = inverses @ _leaning(inverses[0], reference)
    norms = np.linalg.norm(weights[0], axis=1)
    usual = np.median(norms)
    # A bin that is emptier than the rest, as at the edge of the receiver's filter, is not turned up.
    return weights / np.maximum(norms, usual)[:, None]


def _leaning(inverses: Complexes, reference: Reals) -> Complexes:
    """The reference, moved a little towards the directions in which the signals themselves raise the noise.

    Plain inversion takes them for faint jammers, and moves away. This gains about 1 dB in the median.
    """
    clearances, directions = np.linalg.eigh(inverses.mean(axis=0))
    is_clear = clearances > clearances[-1] / 2  # the others hold jammers
    rises = np.where(is_clear, clearances[-1] / clearances - 1, 0)
    gains = 1 + _LEAN * rises / max(rises[is_clear].mean(), _LEAST_RISE)
    return directions @ (gains * (reference @ directions.conj()))
