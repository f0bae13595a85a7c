"""Keeps NaN, Inf and absurd values out of measurements. The compiled loops have their own test."""

import numpy as np

from smstream.array_types import Complexes

_ABSURD = 1e15  # the amplitude of kernels.HUGE_POWER, which cannot be imported without Numba


def without_bad_snapshots(snapshots: Complexes) -> Complexes:
    """A double-precision copy, with zeros for each snapshot that holds NaN, Inf or an absurd value."""
    with np.errstate(invalid="ignore", over="ignore"):
        x = snapshots.astype(np.complex128)
        x[~(np.abs(x) < _ABSURD).all(axis=1)] = 0
    return x
