"""The constant-modulus fit by the Gauss-Newton method, which needs no independence of the sources."""

import numpy as np

from smstream.array_types import Complexes

_MOST_STEPS = 12
_RIDGE = 1e-7  # the output's phase is free


def constant_modulus(z: Complexes, weights: Complexes) -> Complexes:
    """The unit weights near these whose output from ``z``, (k, n) and white, has the steadiest modulus."""
    size = len(weights)
    for _ in range(_MOST_STEPS):
        y = weights.conj() @ z
        modulus = np.abs(y) + 1e-12
        turned = z * (y.conj() / modulus)
        slopes = np.concatenate([turned.real, turned.imag])
        step = np.linalg.solve(slopes @ slopes.T + _RIDGE * len(y) * np.eye(2 * size), slopes @ (1 - modulus))
        weights = weights + step[:size] + 1j * step[size:]
        if step @ step < 1e-7:
            break
    return weights / np.linalg.norm(weights)
