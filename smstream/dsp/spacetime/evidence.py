"""Whether taps would gain, and whether they do."""

from functools import cache
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spacetime.tapped import centres

WORTH = 10**0.1
"""What taps must gain to be used: a decibel."""

_BINS = 16
# By which a sum of coherences must pass its mean. At worst it is χ² with six degrees of freedom,
# which gives one false alarm in 10⁵ windows.
_DEVIATIONS = 8.0


class Leaks(NamedTuple):
    """Whether an output holds interference that could be predicted, and so taken away."""

    filtered: bool
    """From the channels, through a filter."""
    image: bool
    """From their conjugates."""
    power: float
    """Of all that either predicts."""
    noise: float
    """The output's."""


def blocking_matrix(steering: Complexes) -> Complexes:
    """(m, m - 1) orthonormal columns that are orthogonal to ``steering``."""
    return np.linalg.qr(steering[:, None], "complete")[0][:, 1:]


def find_leaks(x: Complexes, y: Complexes, weights: Complexes, steering: Complexes) -> Leaks:
    """A quick test, in a few subbands, of the output ``y`` that ``weights`` give for the window ``x``.

    The weights serve only to tell the output's noise. ``steering`` is the signal's, which is blocked.
    """
    both = np.hstack([x, y[:, None]])[: len(x) // _BINS * _BINS].reshape(-1, _BINS, x.shape[1] + 1)
    segments = len(both)
    bands = (_transform() @ both.swapaxes(0, 1).reshape(_BINS, -1)).reshape(_BINS, segments, -1)
    conjugates = bands.conj()
    covariance = bands.swapaxes(1, 2) @ conjugates / segments
    mirrored = (conjugates[-np.arange(_BINS)].swapaxes(1, 2) @ conjugates[:, :, -1:])[:, :-1, 0] / segments
    output, norm = covariance[:, -1, -1].real, np.linalg.norm(weights) ** 2
    blocking = blocking_matrix(steering)
    powers, vectors = np.linalg.eigh(blocking.conj().T @ covariance[:, :-1, :-1] @ blocking)
    noise = norm * np.sort(np.linalg.eigvalsh(covariance[:, :-1, :-1])[:, 0])[_BINS // 8]

    def predicts(cross: Complexes, powers: Reals, vectors: Complexes) -> tuple[bool, float]:
        parts = np.abs(np.sum((blocking @ vectors).conj() * cross[:, :, None], axis=1)) ** 2
        # The loading keeps the signal that gets past the blocking matrix from predicting itself.
        loaded = np.maximum(powers, 0) + output[:, None] / norm + np.finfo(float).tiny
        chance = powers / loaded / segments
        excess = np.sum(parts / loaded / (output[:, None] + np.finfo(float).tiny) - chance, axis=1)
        spread = np.sqrt(2 * np.sum(chance**2))  # neighbouring bins overlap, which doubles the variance
        power = max(float(np.mean(excess * output)), 0)
        return bool(excess.sum() > _DEVIATIONS * spread and power > (WORTH - 1) / 2 * noise), power

    mirror = -np.arange(_BINS)
    filtered, filtered_power = predicts(covariance[:, :-1, -1], powers, vectors)
    image, image_power = predicts(mirrored.conj(), powers[mirror], vectors[mirror])
    return Leaks(filtered, image, filtered_power + image_power, float(noise))


@cache
def _transform() -> Complexes:
    """A windowed DFT that keeps the power of white noise."""
    window = np.hanning(_BINS + 2)[1:-1]
    return np.fft.fft(np.diag(window / np.linalg.norm(window)), axis=0)


def impurity(y: Complexes, reference: Complexes, taps: int) -> float:
    """The power in ``y`` that no filter of ``taps`` can make from ``reference``, over the power that it can.

    So neither a gain nor a colouring of the signal counts, but only what else ``y`` holds.
    """
    spans = np.lib.stride_tricks.sliding_window_view(reference, taps).copy()
    target = centres(y, taps)
    gram, cross = spans.conj().T @ spans, spans.conj().T @ target
    loading = 1e-12 * np.trace(gram).real + np.finfo(float).tiny
    made = np.vdot(cross, np.linalg.solve(gram + loading * np.eye(taps), cross)).real
    return float(max(np.vdot(target, target).real - made, 0) / (made + 1e-100))
