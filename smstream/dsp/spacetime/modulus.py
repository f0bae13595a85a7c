"""Refines tapped weights for a signal with a constant modulus.

Minimum variance pays for the chance correlation of signal and jammer. A fit to the modulus has
only the noise to contend with, and it also nulls the signal's own echoes.
"""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.spacetime.lags import filtered

# The variance of an envelope over its squared mean. It is 0.27 for a Gaussian signal, 0.08 for shaped QPSK,
# and half of the noise's share for a constant modulus.
_WORTH_TRYING, _CONSTANT = 0.1, 0.033
_CARRIER_LAG = 256  # snapshots over which only a carrier keeps its phase


def fit_modulus(z: Complexes, weights: Complexes, normal_matrix: Complexes) -> Complexes | None:
    """Gauss-Newton steps on Σ (|y| - mean |y|)² over the window ``z``. None if the envelope is not constant.

    The design's ``normal_matrix`` stands in for the Hessian, so the response to the signal stays flat.
    """
    y = filtered(z, weights)
    if not has_modulus(y, _WORTH_TRYING):
        return None
    for _ in range(3):
        envelope = np.abs(y) + np.finfo(float).tiny
        # Half of an error lies along the circle, where the envelope does not show it.
        error = (2 * y * (envelope.mean() / envelope - 1)).conj() / len(y)
        gradient = np.concatenate([error @ z[tap : tap + len(y)] for tap in range(len(weights))])
        weights = weights + np.linalg.solve(normal_matrix, gradient).reshape(weights.shape)
        y = filtered(z, weights)
    return weights if has_modulus(y) else None


def has_modulus(y: Complexes, most: float = _CONSTANT) -> bool:
    """A carrier does not count: AM is as steady as FM while nobody speaks, but must not be held so."""
    has_carrier = abs(np.vdot(y[:-_CARRIER_LAG], y[_CARRIER_LAG:])) > np.vdot(y, y).real / 2
    return dispersion(y) < most and not has_carrier


def dispersion(y: Complexes) -> float:
    envelope = np.abs(y)
    return float(envelope.var() / envelope.mean() ** 2)
