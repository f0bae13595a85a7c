"""Refines tapped weights for a signal with a constant modulus.

Minimum variance pays for the chance correlation of signal and jammer. A fit to the modulus has
only the noise to contend with, and it also nulls the signal's own echoes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.spacetime.tapped import correlation, filtered, with_conjugates

_STEPS = 3
_CARRIER_LAG = 256  # snapshots over which only a carrier keeps its phase
_MOST_DISPERSION = 0.1  # of an envelope worth trying. Gaussian signals have 0.27
_BOUND_DEVIATIONS = 3.5  # as in the one-tap loop, so that noise rarely causes an update


class Modulus(NamedTuple):
    weights: Complexes
    modulus: float
    gamma: float
    """The set-membership bound on ||y / modulus|² - 1|."""


def fit_modulus(
    x: Samples, weights: Complexes, make_step: Callable[[], Complexes], noise: float
) -> Modulus | None:
    """None unless the envelope ends up as steady as the output's ``noise`` power allows.

    ``make_step`` gives the matrix that turns the correlation of the spans with an error into the
    change of weights that removes it, and that leaves the response to the signal alone.
    """
    y = filtered(x, weights)
    if not _dispersion(y) < _MOST_DISPERSION or _has_carrier(y):
        return None
    z = (with_conjugates(x) if weights.shape[1] > x.shape[1] else x).astype(complex)
    step = make_step()
    for _ in range(_STEPS):
        envelope = np.abs(y) + np.finfo(float).tiny
        # Half of an error lies along the circle, where the envelope does not show it.
        error = 2 * y * (envelope.mean() / envelope - 1)
        weights = weights + (step @ correlation(z, error).ravel()).reshape(weights.shape)
        y = filtered(x, weights)
    modulus, dispersion = float(np.abs(y).mean()), _dispersion(y)
    if not dispersion < min(noise / modulus**2, _MOST_DISPERSION / 3):  # noise alone would give half of this
        return None
    return Modulus(weights, modulus, 2 * _BOUND_DEVIATIONS * np.sqrt(dispersion))


def sinr_within(gamma: float) -> float:
    """The SINR that the bound of a `Modulus` stands for."""
    return 2 * (_BOUND_DEVIATIONS / max(gamma, 1e-6)) ** 2


def _has_carrier(y: Complexes) -> bool:
    """AM is as steady as FM while nobody speaks, but then its envelope is the message."""
    return bool(abs(np.vdot(y[:-_CARRIER_LAG], y[_CARRIER_LAG:])) > np.vdot(y, y).real / 2)


def _dispersion(y: Complexes) -> float:
    envelope = np.abs(y)
    return float(envelope.var() / envelope.mean() ** 2) if envelope.any() else np.inf
