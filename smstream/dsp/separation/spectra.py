"""Cross-spectra of separated outputs: which are copies of each other, and which differ in colour."""

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation.window import as_complex

BINS = 32

_TAPER = np.sqrt(8 / 3 / BINS) * np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2
_SEGMENTS = 96  # enough to measure how well one output predicts another
_EPOCHS = 4
_LEAK = 0.1  # of the other output in a bin. Less may be a leak of it, and predict it for that reason
_LAGS = (3, 13, 59, 251)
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


def dependence(outputs: Reals, time: Reals, only_trails: bool = False) -> Reals:
    """(k, k) the share of one output that the other predicts, beyond chance. ``time`` is `coherence_times`.

    An echo, or a channel's ripple, is the signal through a filter, and shows bin by bin. The trail of
    a moving emitter is the signal under a slow gain, and shows epoch by epoch.
    """
    spectra = short_spectra(outputs, _SEGMENTS)
    size, segments = spectra.shape[1:]
    if segments < 4 * _EPOCHS:
        return np.zeros((size, size))
    epochs = spectra[:, :, : segments // _EPOCHS * _EPOCHS].reshape(BINS, size, _EPOCHS, -1)
    by_epoch = cross_spectra(epochs.transpose(2, 1, 0, 3).reshape(_EPOCHS, size, -1))
    slowest = np.minimum.outer(time, time) / (BINS * segments)
    shares = _predicted(by_epoch) - 8 * _EPOCHS * slowest
    if only_trails:
        return shares
    return np.maximum(shares, _predicted(cross_spectra(spectra)) - 4 * np.maximum(1 / segments, slowest))


def coherence_times(outputs: Reals) -> Reals:
    """Snapshots for which each output stays like itself: the sum of |r(l)|², from a few lags.

    Noise hides a narrow spectrum from the first lag, and so do the sidebands of a carrier.
    """
    y = as_complex(outputs[:, :, : 8 * _LAGS[-1]])
    conjugate = y.conj()
    lagged = np.array([np.einsum("kn,kn->k", y[:, lag:], conjugate[:, :-lag]) for lag in _LAGS])
    shares = np.abs(lagged) ** 2 / (np.einsum("kn,kn->k", y, conjugate).real ** 2 + 1e-30)
    return 1 + 3 * np.array(_LAGS) @ shares


def colour_contrast(cross: Complexes, segments: int) -> Reals:
    """(k, k) the Fisher information in one snapshot that two outputs' spectra hold of their mixing."""
    ratios = _mean_ratios(cross)
    return np.maximum(ratios * ratios.T - 1 - 12 * len(ratios) / segments, 0)


def colour_leaks(
    cross: Complexes, correlation: Complexes, information: Reals, is_told_apart: Flags
) -> Complexes:
    """[j, k] is how much of output k is in output j, by a Newton step on the Gaussian likelihood.

    Each bin counts inversely to the output's power there, so an empty part of its band shows a
    leak as plainly as a silence would. ``information`` is what holds each output still besides.
    """
    own = _mean_ratios(cross) + information[:, None]
    powers = _powers(cross)
    # The taper wastes half of the snapshots. The exact ``correlation`` shows what that has done to the mean.
    pull = (cross / powers[:, :, None]).mean(0) - (cross.mean(0) - correlation) / (powers.T @ powers / BINS)
    return is_told_apart * (own.T * pull - pull.T.conj()) / np.maximum(own * own.T - 1, 1e-9)


def empty_bands(cross: Complexes) -> Reals:
    """How far each output's spectrum dips below the flattest one's. Its noise share is no more than that."""
    powers = _powers(cross)
    return (powers / powers[:, [np.log(powers).sum(0).argmax()]]).min(0)


def _powers(cross: Complexes) -> Reals:
    return np.maximum(cross.diagonal(axis1=1, axis2=2).real, 1e-12)


def _mean_ratios(cross: Complexes) -> Reals:
    powers = _powers(cross)
    return (1 / powers.T) @ powers / len(powers)


def _predicted(cross: Complexes) -> Reals:
    powers = _powers(cross)
    predictors = np.maximum(powers[:, :, None], _LEAK * powers[:, None, :])
    shares = (np.abs(cross) ** 2 / predictors).sum(0) / powers.sum(0)
    return np.maximum(shares, shares.T)
