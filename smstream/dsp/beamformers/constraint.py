"""The constraint that every GSC algorithm starts from: a gain of v towards the look direction."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Complexes
from smstream.errors import SettingError
from smstream.settings import Limits

log = logging.getLogger(__name__)


def check_gain(v: float) -> None:
    """Refuse an impossible v, and warn where the paper cannot show that the cost is convex."""
    Limits(above=0).check("v", v)
    if v**2 < 0.5 - 1e-12:
        log.warning(
            "v = %g: the constant-modulus cost is convex only for v² ≥ 1/2; raise v to 0.71 or more", v
        )


def as_initial_weights(given: ArrayLike | None, m: int) -> Complexes:
    """``given`` as m complex numbers. None is -e₀, from the paper's auxiliary weights [1, 0, ..., 0]."""
    if given is None:
        return -np.eye(m, dtype=complex)[0]
    weights = np.array(given)
    if weights.shape != (m,) or weights.dtype.kind not in "iufc" or not np.isfinite(weights).all():
        problem = f"must be {m} finite numbers, got shape {weights.shape} of {weights.dtype}"
        raise SettingError(problem, "initial_weights")
    return weights.astype(complex)


def constrained(weights: Complexes, a: Complexes, v: float) -> Complexes:
    """v a + B w: the nearest weights whose gain towards the unit vector ``a`` is ``v``."""
    return weights + (v - np.vdot(a, weights)) * a
