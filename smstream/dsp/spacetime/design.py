"""Tapped weights from lagged covariances: the least output power that leaves the signal as it is.

With a(f) the signal's steering vector and S(f) its spectrum, the weights w(f) minimise::

    ⟨|y|²⟩  +  μ ∫ S |wᴴa - g|²  +  κ ∫ S ‖w‖²

The second term holds the response at g, which is flat. The third is diagonal loading in the shape
of the signal's spectrum, so what is left of the error in a(f) cannot cancel or colour the signal.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spacetime.lags import (
    inverse_spectra,
    output_spectrum,
    response,
    stacked_covariance,
    tap_phases,
)
from smstream.dsp.spacetime.signal_model import OneTap, SignalModel, Spectra, find_signal

LAGS_PER_TAP = 3
"""One span of lags gives the covariance, and two more the output's spectrum."""
_BINS_PER_TAP = 4
_FIDELITY = 32.0  # μ: distortion of the signal costs this much more than noise of the same power
_LOADING = 0.1  # κ
_PASSES = 3
_PRECISION = 1e-11  # of the input power: loading that keeps a dead channel invertible


class Design(NamedTuple):
    weights: Complexes
    """(taps, c), with about unit gain for the model's anchor."""
    model: SignalModel
    spectrum: Reals
    """(bins,) the signal's, at the output."""
    output_noise: float
    """The output's, if it were not filtered: about what one tap would leave on perfect channels."""


def design(lags: Complexes, taps: int, one_tap: OneTap) -> Design:
    covariance = _covariance(lags, taps)
    bins = _BINS_PER_TAP * max(taps, 8)
    spectra = Spectra.from_inverse(inverse_spectra(covariance, taps, bins))
    model = find_signal(spectra, one_tap)
    target, nearness = _target(spectra, model, one_tap.weights)
    # Capon's spectrum misses a carrier between two bins. A plain beam's errs on the safe side.
    weights = np.zeros((taps, lags.shape[1]), complex)
    weights[taps // 2] = model.anchor
    noise = spectra.noise
    for _ in range(_PASSES):
        spectrum = _signal_spectrum(output_spectrum(lags, weights, bins), noise, nearness)
        weights = _solve(covariance, taps, model.steering, spectrum, target)
        noise = spectra.noise * np.sum(np.abs(response(weights, bins)) ** 2, axis=1)
    output_noise = float(np.average(np.minimum(model.noise, model.power), weights=spectrum))
    return Design(weights, model, spectrum, output_noise)


def flat_weights(lags: Complexes, found: Design) -> Complexes:
    """Weights for the same signal under other ``lags``, which filter no noise outside its band."""
    taps, spectrum = len(found.weights), found.spectrum + found.output_noise
    return _solve(
        _covariance(lags, taps), taps, found.model.steering, spectrum, np.ones(len(spectrum), complex)
    )


def blocked_step(lags: Complexes, found: Design) -> Complexes:
    """The inverse of the covariance, for changes of the weights that keep the response to the anchor."""
    taps, anchor = len(found.weights), found.model.anchor
    penalty = _penalty(taps, np.tile(anchor, (len(found.spectrum), 1)), found.spectrum)
    return np.linalg.inv(_covariance(lags, taps) + penalty)


def _covariance(lags: Complexes, taps: int) -> Complexes:
    covariance = stacked_covariance(lags, taps)
    return covariance + _PRECISION * np.trace(lags[0]).real * np.eye(len(covariance))


def _target(spectra: Spectra, model: SignalModel, one_tap: Complexes) -> tuple[Complexes, float]:
    """g(f), and how nearly one tap is down to the noise of the taps, from 0 to 1.

    One tap can null the signal's own echo, so its response is kept as far as its output is clean.
    """
    theirs, ours = spectra.coordinates(one_tap), spectra.coordinates(model.beams)
    gain = np.sum(theirs.conj() * ours * spectra.powers, axis=1) / model.power
    excess = np.maximum(model.power - model.noise, 0) + model.noise / 100
    mean = np.average(gain, weights=excess)
    rest = np.sum(np.abs(theirs) ** 2 * spectra.powers, axis=1) - np.abs(gain) ** 2 * model.power
    noise = spectra.noise.mean() * np.linalg.norm(one_tap) ** 2
    signal = abs(mean) ** 2 * excess.mean()
    trust = 1 / (1 + (rest.mean() / np.clip(noise, signal / 30, signal / 10)) ** 4)
    floor = abs(mean) ** 2 * np.average(model.noise, weights=excess)
    nearness = 1 / (1 + (rest.mean() / floor) ** 8)
    return 1 + trust * excess / model.power * (gain / mean - 1), float(nearness)


def _signal_spectrum(output: Reals, noise: Reals, nearness: float) -> Reals:
    """Take the noise away, so that the response may fall outside the signal's band.

    It stays flat for a weak signal, whose band is unsure, and where taps only improve on a clean output.
    """
    clarity = max(1 - np.mean(noise) / np.mean(output), 0)
    least = np.mean(noise) * max(1 - clarity, nearness, 1 / 4 / _FIDELITY)
    return np.maximum(output - 1.5 * clarity * noise, least)


def _penalty(taps: int, steering: Complexes, spectrum: Reals) -> Complexes:
    """The quadratic part of the last two terms, less the signal that the covariance already holds."""
    outer = steering[:, :, None] * steering[:, None].conj()
    matrices = (_FIDELITY - 1) * outer + _LOADING * np.eye(steering.shape[1])
    return stacked_covariance(np.fft.ifft(spectrum[:, None, None] * matrices, axis=0), taps)


def _solve(
    covariance: Complexes, taps: int, steering: Complexes, spectrum: Reals, target: Complexes
) -> Complexes:
    bins = len(spectrum)
    wanted = _FIDELITY / bins * (tap_phases(taps, bins).T * (spectrum * target.conj())) @ steering
    return np.linalg.solve(covariance + _penalty(taps, steering, spectrum), wanted.ravel()).reshape(taps, -1)
