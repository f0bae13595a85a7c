"""Cross-spectra of separated outputs: which are copies of each other, and which differ in colour."""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.separation.window import as_complex

BINS = 32

_TAPER = np.sqrt(8 / 3 / BINS) * np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2
_SEGMENTS = 96  # enough to measure how well one output predicts another
_EPOCHS = 4
_LONG_LAG = 251
_GOLDEN = (np.sqrt(5) - 1) / 2


def short_spectra(signals: Reals, most: int) -> Complexes:
    """(bins, k, segments) of up to ``most`` segments, in order of time."""
    available = signals.shape[2] // BINS
    segments = signals[:, :, : available * BINS].reshape(2, signals.shape[1], available, BINS)
    if available > most:
        # Uneven steps, as even ones would see two tones in the same phase every time.
        places = np.arange(most) + np.arange(most) ** 2 * _GOLDEN % 1
        segments = segments[:, :, (places * available / most).astype(int)]
    return np.fft.fft(as_complex(segments) * _TAPER).transpose(2, 0, 1)


def cross_spectra(spectra: Complexes) -> Complexes:
    """(bins, k, k), whose mean over the bins is the covariance."""
    spectra = np.ascontiguousarray(spectra)
    return spectra @ spectra.conj().transpose(0, 2, 1) / spectra.shape[2]


def dependence(outputs: Reals, correlation_time: Reals) -> Reals:
    """(k, k) the share of one output that the other predicts, beyond chance.

    An echo, or a channel's ripple, is the signal through a filter, and shows bin by bin. The trail of
    a moving emitter is the signal under a slow gain, and shows epoch by epoch.
    """
    spectra = short_spectra(outputs, _SEGMENTS)
    size, segments = spectra.shape[1:]
    if segments < 4 * _EPOCHS:
        return np.zeros((size, size))
    epochs = spectra[:, :, : segments // _EPOCHS * _EPOCHS].reshape(BINS, size, _EPOCHS, -1)
    by_epoch = cross_spectra(epochs.transpose(2, 1, 0, 3).reshape(_EPOCHS, size, -1))
    time = correlation_time + 2 * _LONG_LAG * _carrier_shares(outputs)
    slowest = np.minimum.outer(time, time) / (BINS * segments)
    through_filter = _predicted(cross_spectra(spectra)) - 4 * np.maximum(1 / segments, slowest)
    return np.maximum(through_filter, _predicted(by_epoch) - 8 * _EPOCHS * slowest)


def _carrier_shares(outputs: Reals) -> Reals:
    """Two carriers stay alike for far longer than their sidebands suggest."""
    y = as_complex(outputs[:, :, : 8 * _LONG_LAG])
    lagged = np.abs(np.sum(y[:, _LONG_LAG:] * y[:, :-_LONG_LAG].conj(), axis=1))
    return (lagged / (np.sum(np.abs(y[:, _LONG_LAG:]) ** 2, axis=1) + 1e-30)).clip(0, 1) ** 2


def colour_contrast(cross: Complexes, segments: int) -> Reals:
    """(k, k) the Fisher information in one snapshot that two outputs' spectra hold of their mixing."""
    powers = np.maximum(cross.diagonal(axis1=1, axis2=2).real, 1e-12)
    ratios = (powers[:, :, None] / powers[:, None, :]).mean(0)
    return np.maximum(ratios * ratios.T - 1 - 8 / segments, 0)


def _predicted(cross: Complexes) -> Reals:
    powers = np.maximum(cross.diagonal(axis1=1, axis2=2).real, 1e-12)
    shares = (np.abs(cross) ** 2 / powers[:, :, None]).sum(0) / powers.sum(0)
    return np.maximum(shares, shares.T)
