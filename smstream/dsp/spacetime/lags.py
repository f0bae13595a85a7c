"""Second-order statistics across antennas and time.

``lags[k]`` is ⟨z(n + k) z(n)ᴴ⟩ for snapshots z. Tapped weights are (taps, channels), oldest snapshot
first, and give y = Σ w[t]ᴴ z(n - taps + 1 + t). Frequencies are those of an FFT.
"""

from functools import cache

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spacetime.limits import delay_of

_RAMP_SHARE = 1 / 8  # of a window, at each end


def lag_covariances(z: Complexes, count: int) -> Complexes:
    """(count, c, c) from an (n, c) window. Its ends are tapered, or their edges would fill a deep null."""
    n, channels = z.shape
    ramp = np.sin(np.pi / 2 * np.minimum(1, np.minimum(np.arange(n), np.arange(n)[::-1]) / (n * _RAMP_SHARE)))
    taper = ramp**2
    spectra = np.fft.fft(np.ascontiguousarray(z.T) * taper)
    lags = np.empty((count, channels, channels), complex)
    for row in range(channels):
        sums = np.fft.ifft(spectra[row] * spectra[row:].conj())
        lags[:, row, row:] = sums[:, :count].T
        lags[:, row:, row] = sums[:, -np.arange(count)].T.conj()
    return lags / np.sum(taper**2)


def stacked_covariance(lags: Complexes, taps: int) -> Complexes:
    """The covariance of ``taps`` snapshots laid end to end."""
    both_ways = np.concatenate([lags[taps - 1 : 0 : -1].conj().swapaxes(1, 2), lags[:taps]])
    blocks = both_ways[np.subtract.outer(np.arange(taps), np.arange(taps)) + taps - 1]
    return blocks.swapaxes(1, 2).reshape(taps * lags.shape[1], -1)


@cache
def tap_phases(taps: int, bins: int) -> Complexes:
    """(bins, taps): a tone of each frequency at each tap, relative to the middle one."""
    return np.exp(2j * np.pi * np.outer(np.fft.fftfreq(bins), np.arange(taps) - (taps - 1 - delay_of(taps))))


def response(weights: Complexes, bins: int) -> Complexes:
    """(bins, c): the one-tap weights that tapped ``weights`` amount to at each frequency."""
    return tap_phases(len(weights), bins).conj() @ weights


def inverse_spectra(covariance: Complexes, taps: int, bins: int) -> Complexes:
    """(bins, c, c): the inverse of the covariance at each frequency, by Capon's method.

    An FFT's bins would not do: in each, a jammer whose response varies shows as several.
    """
    channels = len(covariance) // taps
    blocks = np.linalg.inv(covariance).reshape(taps, channels, taps, channels).swapaxes(1, 2)
    diagonals = np.array([blocks.diagonal(k).sum(axis=-1) for k in range(1 - taps, taps)])
    return (tap_phases(2 * taps - 1, bins) @ diagonals.reshape(-1, channels**2) / taps).reshape(
        bins, -1, channels
    )


def output_spectrum(lags: Complexes, weights: Complexes, bins: int) -> Reals:
    """(bins,) the power of the output at each frequency. Their mean is its total."""
    taps, fine = len(weights), 2 * bins
    reach = min(len(lags) - taps + 1, bins // 2)
    beams = response(weights, fine)
    matrices = 2 * np.fft.fft(lags, fine, axis=0) - lags[0]
    spectrum = np.sum(beams.conj() * np.sum(matrices * beams[:, None], axis=2), axis=1).real
    correlation = np.fft.ifft(spectrum)[:reach]
    correlation[0] /= 2
    return np.maximum(2 * np.fft.fft(correlation * _lag_window(reach), bins).real, 0)


@cache
def _lag_window(reach: int) -> Reals:
    """One side of a window whose transform is positive and has low side lobes."""
    shape = np.kaiser(reach, 6)
    return np.correlate(shape, shape, "full")[reach - 1 :] / (shape @ shape)
