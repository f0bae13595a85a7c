"""Joint diagonalisation by plane rotations (Cardoso and Souloumiac, SIAM J. Matrix Anal. Appl. 17, 1996)."""

from typing import Any

import numpy as np
from numba import complex128, float64

from smstream.array_types import Complexes
from smstream.dsp.compiled.jit import compiled, inlined

_MOST_SWEEPS = 12
_SQUARINGS = 10


@inlined
def _best_rotation(matrices: Complexes, p: int, q: int) -> Any:
    """The cosine and sine that leave least off the diagonals at (p, q), and how much that gains."""
    xx = xy = xz = yy = yz = zz = 0.0
    for i in range(matrices.shape[2]):
        x, off = matrices[p, p, i].real - matrices[q, q, i].real, 2 * matrices[p, q, i]
        y, z = off.real, off.imag
        xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
    # The answer is the principal eigenvector of that 3 x 3 matrix. Squaring leaves only it.
    a, b, c, d, e, f = xx, xy, xz, yy, yz, zz
    for _ in range(_SQUARINGS):
        scale = 1 / (a + d + f + 1e-150) ** 2
        first_row = (
            (a * a + b * b + c * c) * scale,
            (a * b + b * d + c * e) * scale,
            (a * c + b * e + c * f) * scale,
        )
        d, e, f = (
            (b * b + d * d + e * e) * scale,
            (b * c + d * e + e * f) * scale,
            (c * c + e * e + f * f) * scale,
        )
        a, b, c = first_row
    x, y, z = (a, b, c) if a >= max(d, f) else (b, d, e) if d >= f else (c, e, f)
    length = np.sqrt(x * x + y * y + z * z + 1e-300) * (1 if x >= 0 else -1)
    x, y, z = x / length, y / length, z / length
    gain = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z) - xx
    cosine = np.sqrt((1 + x) / 2)
    return cosine, complex(y / (2 * cosine), -z / (2 * cosine)), gain


@inlined
def _rotate(u: Complexes, v: Complexes, cosine: float, sine: complex) -> None:
    for i in range(len(u)):
        u[i], v[i] = cosine * u[i] + sine * v[i], cosine * v[i] - sine.conjugate() * u[i]


@compiled((complex128[:, :, ::1], complex128[:, ::1], float64))
def joint_diagonalise(matrices: Complexes, vectors: Complexes, least_gain: float) -> None:
    """Make the Hermitian ``matrices[:, :, i]`` as diagonal as one unitary V can, in place, as Vᴴ M V.

    ``vectors`` starts as the identity and ends as Vᵀ. A rotation must gain more than ``least_gain``.
    """
    size = len(matrices)
    for _ in range(_MOST_SWEEPS):
        settled = True
        for p in range(size):
            for q in range(p + 1, size):
                cosine, sine, gain = _best_rotation(matrices, p, q)
                if gain > least_gain:
                    settled = False
                    _rotate(vectors[p], vectors[q], cosine, sine)
                    for k in range(size):
                        _rotate(matrices[k, p], matrices[k, q], cosine, sine)
                    for k in range(size):
                        _rotate(matrices[p, k], matrices[q, k], cosine, sine.conjugate())
        if settled:
            break
