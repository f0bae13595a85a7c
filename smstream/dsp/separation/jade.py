"""JADE: the rotation that makes whitened signals independent in their fourth-order cumulants.

Cardoso and Souloumiac, "Blind beamforming for non-Gaussian signals", IEE Proceedings F 140, 1993.
It needs no starting point, and serves a high kurtosis as well as a low one.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Reals
from smstream.dsp.compiled import moments
from smstream.dsp.compiled.jacobi import joint_diagonalise

_ENOUGH = 2048  # snapshots. The result is only the start of `likelihood.refine`


def jade(whitened: Reals) -> Complexes:
    """(k, k) unitary: each column is the weights of one output."""
    z = np.ascontiguousarray(whitened[:, :, :: whitened.shape[2] // _ENOUGH | 1])
    size, count = z.shape[1:]
    products = moments.pair_products(z)
    pair = _pair_numbers(size)
    fourth = moments.correlate(products, products, True)[pair[:, :, None, None], pair]
    squares = (products[0].mean(1) + 1j * products[1].mean(1))[pair]
    second = moments.correlate(z, z, True)
    # cum(z_i, z_j, z_k*, z_l*). The term in <z z> matters for real-valued signals.
    cumulants = (
        fourth
        - squares[:, :, None, None] * squares.conj()
        - second[:, None, :, None] * second[None, :, None, :]
        - second[:, None, None, :] * second[None, :, :, None]
    )
    # One matrix over (i, k) for each (j, l). Those of (j, l) and (l, j) are adjoint: this is Hermitian.
    matrices = cumulants.transpose(0, 2, 1, 3)
    hermitian = (1 + 1j) / 2 * matrices + (1 - 1j) / 2 * matrices.transpose(0, 1, 3, 2)
    return diagonaliser(hermitian.reshape(size, size, -1), least_gain=10 / count)


def diagonaliser(matrices: Complexes, least_gain: float) -> Complexes:
    """The unitary V that makes every Vᴴ ``matrices[:, :, i]`` V nearly diagonal."""
    vectors = np.eye(len(matrices), dtype=complex)
    joint_diagonalise(np.array(matrices, order="C"), vectors, least_gain)
    return vectors.T


@cache
def _pair_numbers(size: int) -> NDArray[np.intp]:
    numbers = np.zeros((size, size), np.intp)
    numbers[np.tril_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(numbers, numbers.T)
