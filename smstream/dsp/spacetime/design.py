"""Tapped weights from lagged covariances: the least output power that leaves the signal as it is.

With a(f) the signal's steering vector and S(f) its spectrum, the weights w(f) minimise::

    ⟨|y|²⟩  +  μ ∫ S |wᴴa - 1|²  +  κ ∫ S ‖w‖²

The second term keeps the response flat over the signal's band. The third is diagonal loading in the shape
of the signal's spectrum, so what is left of the error in a(f) cannot cancel or colour the signal.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.spacetime.lags import (
    blocking_matrix,
    capon_spectra,
    filtered,
    output_spectrum,
    response,
    stacked_covariance,
    tap_phases,
)
from smstream.dsp.spacetime.modulus import fit_modulus

LAGS_PER_TAP = 3
"""One span of lags gives the covariance, and two more the output's spectrum."""

_FIDELITY = 32.0  # μ: distortion of the signal costs 15 dB more than noise of the same power
_LOADING = 0.2  # κ: an emitter 7 dB under the signal is not worth a null
# Shares of a presumed steering vector's power that may lie outside the emitters' subspace.
_ARRAY_ERROR = 0.15  # 20° rms of phase error, or 5° of angle on five antennas
_ECHO_ERROR = 0.5  # that, and an echo 6 dB down


class Design(NamedTuple):
    weights: Complexes
    """(taps, m), or (taps, 2m) with images. Their gain for `steering` is about 1."""
    beam: Complexes
    """(m,) the one-tap weights that they amount to in the signal's band."""
    steering: Complexes
    """(m,) the signal's, averaged over its band, of unit norm."""
    output: Complexes
    """For the window."""
    noise_power: float
    """In one channel."""
    has_modulus: bool


def design(x: Complexes, lags: Complexes, count: float, presumed: list[Complexes]) -> Design:
    """For the ``lags`` of ``count`` snapshots, the latest of which are the window ``x``.

    ``presumed`` has guesses at the signal's steering vector, the likeliest first.
    """
    m, taps = x.shape[1], len(lags) // LAGS_PER_TAP
    inputs = np.eye(m, dtype=complex)
    if lags.shape[1] > m:  # the conjugates enter without the signal, as a real one is its own conjugate
        x, inputs = np.hstack([x, x.conj()]), np.eye(2 * m, 2 * m - 1, dtype=complex)
        inputs[m:, m:] = blocking_matrix(presumed[0]).conj()
    z, lags, bins = x @ inputs.conj(), inputs.conj().T @ lags @ inputs, 4 * max(taps, 8)

    covariance = stacked_covariance(lags, taps)
    covariance += 1e-11 * np.trace(lags[0]).real * np.eye(len(covariance))  # a dead channel must invert too
    bands = [Subspace.of(each, count / taps) for each in capon_spectra(covariance, taps, bins)]
    # Emitters may fill the array at most frequencies, and a receiver's filter empties a few at the edges.
    noise_power = float(np.quantile([band.noise_power for band in bands], 1 / 8))
    guess, steering = _steering_by_frequency(bands, noise_power, [each @ inputs[:m] for each in presumed])

    # S(f) is first that of a plain beam, which is too high and so is safe. Each pass takes interference out.
    weights = np.zeros((taps, len(guess)), complex)
    weights[taps // 2] = guess
    for _ in range(3):
        noise = noise_power * np.sum(np.abs(response(weights, bins)) ** 2, axis=1)
        spectrum = _signal_spectrum(output_spectrum(lags, weights, bins), noise)
        wanted = _FIDELITY / bins * (tap_phases(taps, bins).T * spectrum) @ steering
        weights = np.linalg.solve(covariance + _penalty(taps, steering, spectrum), wanted.ravel())
        weights = weights.reshape(taps, -1)

    fitted = fit_modulus(z, weights, covariance + _penalty(taps, np.tile(guess, (bins, 1)), spectrum))
    weights = weights if fitted is None else fitted
    beam, mean = (np.average(each[:, :m], 0, spectrum) for each in (response(weights, bins), steering))
    mean /= np.linalg.norm(mean)
    return Design(weights @ inputs.T, beam, mean, filtered(z, weights), noise_power, fitted is not None)


def _steering_by_frequency(
    bands: list[Subspace], noise_power: float, presumed: list[Complexes]
) -> tuple[Complexes, Complexes]:
    """The first guess that lies near an emitter, and a(f): its projection on the emitters' subspace.

    Minimum variance would use the rest of the guess to cancel the signal (Feldman and Griffiths, 1994).
    """
    powers = np.array([band.powers[::-1] for band in bands])  # weakest first
    vectors = np.array([band.vectors[:, ::-1] for band in bands])
    noise_edge = 5 * noise_power  # the floor is that of the emptiest frequencies, and the others scatter
    for guess in presumed:
        parts = guess @ vectors.conj()
        misfit = np.sum(np.abs(parts) ** 2, axis=1, where=powers < noise_edge).min()
        if misfit < _ECHO_ERROR:
            break
    # The signal is the emitter that fits best. Where only a jammer is near the guess, nothing is dropped.
    is_beyond = np.cumsum(np.abs(parts) ** 2, axis=1) > min(3 * misfit + _ARRAY_ERROR, _ECHO_ERROR)
    signal = np.take_along_axis(powers, is_beyond.argmax(axis=1)[:, None], axis=1)
    kept = parts * (powers >= np.minimum(np.maximum(noise_edge, _LOADING * signal), signal))
    return guess, np.einsum("fij,fj->fi", vectors, kept)


def _signal_spectrum(output: Reals, noise: Reals) -> Reals:
    """Take the noise away, so that the response may fall outside the signal's band.

    The band of a weak signal is unsure, so its spectrum stays flat.
    """
    signal_share = max(1 - noise.mean() / output.mean(), 0)
    least = noise.mean() * max(1 - signal_share, 1 / 4 / _FIDELITY)
    return np.maximum(output - 2 * signal_share * noise, least)


def _penalty(taps: int, steering: Complexes, spectrum: Reals) -> Complexes:
    """The quadratic part of the last two terms, less the signal that the covariance already holds."""
    outer = steering[:, :, None] * steering[:, None].conj()
    matrices = (_FIDELITY - 1) * outer + _LOADING * np.eye(steering.shape[1])
    return stacked_covariance(np.fft.ifft(spectrum[:, None, None] * matrices, axis=0), taps)
