"""What a separated output is like, as far as that decides how its emitter is followed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes
from smstream.dsp.compiled.follower import Source
from smstream.dsp.compiled.track_kernel import TAPS

STRETCH = 128
"""Snapshots in which a channel that can be followed at all stands still."""

_DOPPLER_HZ = 100.0  # up to which even a bare carrier is followed
_USUAL_RATE_HZ = 250e3
_REAL_VALUED = 0.8  # |<y²>|, which is 1 but for the noise
_DEEPEST = 0.003  # of a spectrum's mean. A filter for any emptier band would rest on its few leaks


def emitter_of(steering: Complexes, y: Complexes, rate_hz: float | None, *, is_fading: bool) -> Source:
    """``y`` is its output."""
    square = y @ y / np.vdot(y, y).real
    axis = np.exp(0.5j * np.angle(square)) if abs(square) > _REAL_VALUED and not is_fading else 0j
    emitter = Source(0, steering, 0 * steering, _dispersion(y, is_fading))
    return emitter._replace(fastest=_fastest(y, rate_hz), axis=complex(axis), whitener=_whitener(y))


def stretches(values: NDArray[Any]) -> NDArray[Any]:
    """(..., n) as (..., stretches, STRETCH)."""
    size = min(STRETCH, values.shape[-1])
    return values[..., : values.shape[-1] // size * size].reshape(*values.shape[:-1], -1, size)


def _dispersion(y: Complexes, is_fading: bool) -> float:
    """The variance of |y|² at unit power, while the signal is on. Fading sets a level for each stretch."""
    powers = stretches(np.abs(y) ** 2)
    levels = powers.mean(-1)
    is_on = levels > 0.1 * (levels @ levels) / levels.sum()
    within = np.median(powers[is_on].var(-1) / levels[is_on] ** 2)
    return float(within if is_fading else within + levels[is_on].var() / levels[is_on].mean() ** 2)


def _fastest(y: Complexes, rate_hz: float | None) -> float:
    """How fast, in radians a snapshot, the channel of this output may be followed: well below its bandwidth.

    A faster filter would take a second narrow emitter for a movement of the first. The RMS bandwidth comes
    from the first lag at which the correlation has fallen by 1%, which white noise does not disturb.
    """
    y, bandwidth = y[: 32 * STRETCH], 0.0
    first = abs(np.vdot(y[:-1], y[1:])) / (len(y) - 1)
    if first < np.vdot(y, y).real / len(y) / 4:
        return np.inf
    for lag in 2 ** np.arange(1, max(len(y) // 4, 2).bit_length()):
        if (fall := 1 - abs(np.vdot(y[:-lag], y[lag:])) / (len(y) - lag) / first) > 0.01:
            bandwidth = np.sqrt(2 * fall) / lag
            break
    return max(bandwidth / 3, 2 * np.pi * _DOPPLER_HZ / (rate_hz or _USUAL_RATE_HZ))


def _whitener(y: Complexes) -> Complexes:
    """The prediction-error filter, from the Yule-Walker equations."""
    lags = np.array([np.vdot(y[: len(y) - lag], y[lag:]) for lag in range(TAPS)])
    apart = np.subtract.outer(np.arange(TAPS), np.arange(TAPS))
    covariance = np.where(apart > 0, lags[apart].conj(), lags[-apart]) + _DEEPEST * lags[0] * np.eye(TAPS)
    weights = np.linalg.solve(covariance, np.eye(TAPS)[0])
    return weights / weights[0]
