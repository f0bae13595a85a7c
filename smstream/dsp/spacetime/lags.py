"""Tapped weights on a window of snapshots, and second-order statistics across antennas and time.

``lags[k]`` is ⟨z(n + k) z(n)ᴴ⟩ for snapshots z. Tapped weights are (taps, channels), oldest snapshot
first, and give y = Σ w[t]ᴴ z(n - taps + 1 + t). Frequencies are those of an FFT.
"""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spacetime.limits import delay_of


def filtered(z: Complexes, weights: Complexes) -> Complexes:
    """The output for each whole span of the window ``z``. Twice the weights take its conjugates too."""
    z = np.hstack([z, z.conj()]) if weights.shape[1] > z.shape[1] else z
    count = len(z) - len(weights) + 1
    return np.sum([z[t : t + count] @ tap.conj() for t, tap in enumerate(weights)], axis=0)


def centres(samples: Complexes, taps: int) -> Complexes:
    """The samples of a window that the outputs of `filtered` belong to."""
    return samples[taps - 1 - delay_of(taps) : len(samples) - delay_of(taps)]


def blocking_matrix(steering: Complexes) -> Complexes:
    """(m, m - 1) orthonormal columns that are orthogonal to ``steering``."""
    return np.linalg.qr(steering[:, None], "complete")[0][:, 1:]


def lag_covariances(z: Complexes, count: int) -> Complexes:
    """(count, c, c) from an (n, c) window. An eighth is tapered at each end, lest the edges fill a null."""
    n, channels = z.shape
    from_end = np.minimum(np.arange(n), np.arange(n)[::-1])
    taper = np.sin(np.pi / 2 * np.minimum(1, 8 * from_end / n)) ** 2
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


def tap_phases(taps: int, bins: int) -> Complexes:
    """(bins, taps): a tone of each frequency at each tap, relative to the middle one."""
    return np.exp(2j * np.pi * np.outer(np.fft.fftfreq(bins), np.arange(taps) - (taps - 1 - delay_of(taps))))


def response(weights: Complexes, bins: int) -> Complexes:
    """(bins, c): the one-tap weights that tapped ``weights`` amount to at each frequency."""
    return tap_phases(len(weights), bins).conj() @ weights


def capon_spectra(covariance: Complexes, taps: int, bins: int) -> Complexes:
    """(bins, c, c): the covariance at each frequency, (Eᴴ R⁻¹ E / taps)⁻¹ with E a tone on each channel.

    An FFT's bins would not do: in each, a jammer whose response varies shows as several.
    """
    channels = len(covariance) // taps
    blocks = np.linalg.inv(covariance).reshape(taps, channels, taps, channels).swapaxes(1, 2)
    diagonals = np.array([blocks.diagonal(k).sum(axis=-1) for k in range(1 - taps, taps)])
    inverses: Complexes = np.tensordot(tap_phases(2 * taps - 1, bins), diagonals / taps, 1)
    return np.linalg.inv(inverses).astype(complex)


def output_spectrum(lags: Complexes, weights: Complexes, bins: int) -> Reals:
    """(bins,) the power of the output at each frequency, by Blackman and Tukey. Their mean is its total."""
    reach = min(len(lags) - len(weights) + 1, bins // 2)
    beams = response(weights, 2 * bins)
    matrices = 2 * np.fft.fft(lags, 2 * bins, axis=0) - lags[0]
    correlation = np.fft.ifft(np.einsum("fi,fij,fj->f", beams.conj(), matrices, beams).real)[:reach]
    correlation[0] /= 2
    shape = np.kaiser(reach, 6)  # its autocorrelation has a positive transform, with low side lobes
    window = np.correlate(shape, shape, "full")[reach - 1 :] / (shape @ shape)
    return np.maximum(2 * np.fft.fft(correlation * window, bins).real, 0)
