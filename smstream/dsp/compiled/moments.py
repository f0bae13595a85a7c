"""The sums that separation takes over a window of signals.

They are in double precision, because a jammer 40 dB up leaves single precision too few digits for
the noise. They are our own loops, so that no BLAS thread can change their rounding.
"""

import numpy as np
from numba import boolean, complex64, complex128, float64

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled.jit import compiled, read_only

PLANES = float64[:, :, ::1]
"""(2, k, n): the I and the Q of k signals. Sums along n vectorise in this layout."""
SOFT_KNEE, SHARP_KNEE = 0.5, 0.02
"""The powers c of the score's terms y / (|y|² + c), which see bursts and the pauses of speech."""

_BLOCK = 256  # samples of every signal that fit the first cache together
_LINE = float64[::1]


@compiled(PLANES(read_only(complex64, 2), _LINE), reorder_sums=True)
def split(x: Samples, powers: Reals) -> Reals:
    """(n, m) snapshots as planes. Adds each snapshot's power to ``powers``."""
    n, m = x.shape
    planes = np.empty((2, m, n))
    for start in range(0, n, _BLOCK):
        block, total = x[start : start + _BLOCK], powers[start : start + _BLOCK]
        for k in range(m):
            real, imag = planes[0, k, start : start + _BLOCK], planes[1, k, start : start + _BLOCK]
            for i in range(len(block)):
                real[i], imag[i] = block[i, k].real, block[i, k].imag
            for i in range(len(block)):
                total[i] += real[i] * real[i] + imag[i] * imag[i]
    return planes


@compiled(complex128[:, ::1](PLANES, PLANES, boolean), reorder_sums=True)
def correlate(u: Reals, v: Reals, same: bool) -> Complexes:
    """The mean of u vᴴ. If the two are the ``same``, half of the work is saved."""
    n = u.shape[2]
    means = np.zeros((u.shape[1], v.shape[1]), np.complex128)
    for start in range(0, n, 2 * _BLOCK):
        stop = min(start + 2 * _BLOCK, n)
        for j in range(u.shape[1]):
            u_real, u_imag = u[0, j, start:stop], u[1, j, start:stop]
            for k in range(j + 1 if same else v.shape[1]):
                v_real, v_imag = v[0, k, start:stop], v[1, k, start:stop]
                real = imag = 0.0
                for i in range(stop - start):
                    real += u_real[i] * v_real[i] + u_imag[i] * v_imag[i]
                    imag += u_imag[i] * v_real[i] - u_real[i] * v_imag[i]
                means[j, k] += complex(real / n, imag / n)
                if same:
                    means[k, j] = means[j, k].conjugate()
    return means


@compiled(PLANES(PLANES, complex128[:, ::1]), reorder_sums=True)
def combine(planes: Reals, weights: Complexes) -> Reals:
    """Wᴴr for every snapshot: one output for each column of ``weights``."""
    n = planes.shape[2]
    y = np.zeros((2, weights.shape[1], n))
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for j in range(weights.shape[1]):
            y_real, y_imag = y[0, j, start:stop], y[1, j, start:stop]
            for k in range(weights.shape[0]):
                real, imag, weight = planes[0, k, start:stop], planes[1, k, start:stop], weights[k, j]
                for i in range(stop - start):
                    y_real[i] += weight.real * real[i] + weight.imag * imag[i]
                    y_imag[i] += weight.real * imag[i] - weight.imag * real[i]
    return y


@compiled(float64[:, ::1](PLANES, complex128[::1]), reorder_sums=True)
def score_moments(y: Reals, squares: Complexes) -> Reals:
    """(k, 17) the means behind `likelihood.fit_scores`, which names them. ``squares`` is each <y²>."""
    n = y.shape[2]
    means = np.empty((y.shape[1], 17))
    for k in range(y.shape[1]):
        real, imag, square = y[0, k], y[1, k], squares[k]
        u1 = u2 = u3 = a0 = b0 = a1 = b1 = a2 = b2 = aa = ab = bb = q0 = qu = qa = qb = lag = 0.0
        for i in range(n):
            u = real[i] * real[i] + imag[i] * imag[i]
            both = 1 / ((u + SOFT_KNEE) * (u + SHARP_KNEE))
            a, b = both * (u + SHARP_KNEE), both * (u + SOFT_KNEE)
            q = square.real * (real[i] * real[i] - imag[i] * imag[i]) + 2 * square.imag * real[i] * imag[i]
            u1, u2, u3 = u1 + u, u2 + u * u, u3 + u * u * u
            a0, a1, a2 = a0 + a * a, a1 + u * a, a2 + u * u * a
            b0, b1, b2 = b0 + b * b, b1 + u * b, b2 + u * u * b
            aa, ab, bb = aa + u * a * a, ab + u * a * b, bb + u * b * b
            q0, qu, qa, qb = q0 + q, qu + q * u, qa + q * a, qb + q * b
        across = 0.0
        for i in range(n - 1):
            lag += real[i] * real[i + 1] + imag[i] * imag[i + 1]
            across += real[i] * imag[i + 1] - imag[i] * real[i + 1]
        lag = np.hypot(lag, across)
        for j, total in enumerate((u1, u2, u3, a0, a1, a2, b0, b1, b2, aa, ab, bb, q0, qu, qa, qb, lag)):
            means[k, j] = total / n
    return means


@compiled(complex128[::1](PLANES), reorder_sums=True)
def mean_squares(y: Reals) -> Complexes:
    """<y²> of each signal. It is zero unless the signal is real-valued, as BPSK is."""
    squares = np.empty(y.shape[1], np.complex128)
    for k in range(len(squares)):
        real, imag = y[0, k], y[1, k]
        along = across = 0.0
        for i in range(len(real)):
            along += real[i] * real[i] - imag[i] * imag[i]
            across += 2 * real[i] * imag[i]
        squares[k] = complex(along / len(real), across / len(real))
    return squares


@compiled((PLANES, float64[:, ::1], complex128[::1], complex128[:, ::1], float64[:, ::1]), reorder_sums=True)
def add_score_gradients(
    y: Reals, fits: Reals, squares: Complexes, gradient: Complexes, curvature: Reals
) -> None:
    """For each score ψ(y_j) with the coefficients ``fits[j]``: add <ψ y_k*> and <ψ' |y_k|²> at [j, k]."""
    count, n = y.shape[1], y.shape[2]
    room = np.empty((3, _BLOCK))
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for j in range(count):
            real, imag, score_real, score_imag, slope = (
                y[0, j, start:stop],
                y[1, j, start:stop],
                room[0],
                room[1],
                room[2],
            )
            linear, cubic, soft, sharp, mirror = (
                fits[j, 0],
                fits[j, 1],
                fits[j, 2],
                fits[j, 3],
                fits[j, 4] * squares[j],
            )
            for i in range(stop - start):
                u = real[i] * real[i] + imag[i] * imag[i]
                both = 1 / ((u + SOFT_KNEE) * (u + SHARP_KNEE))
                a, b = both * (u + SHARP_KNEE), both * (u + SOFT_KNEE)
                gain = linear + cubic * u + soft * a + sharp * b
                score_real[i] = (gain + mirror.real) * real[i] + mirror.imag * imag[i]
                score_imag[i] = (gain - mirror.real) * imag[i] + mirror.imag * real[i]
                slope[i] = gain + u * (cubic - soft * a * a - sharp * b * b)
            for k in range(count):
                real, imag = y[0, k, start:stop], y[1, k, start:stop]
                along = across = bend = 0.0
                for i in range(stop - start):
                    along += score_real[i] * real[i] + score_imag[i] * imag[i]
                    across += score_imag[i] * real[i] - score_real[i] * imag[i]
                    bend += slope[i] * (real[i] * real[i] + imag[i] * imag[i])
                gradient[j, k] += complex(along / n, across / n)
                curvature[j, k] += bend / n


@compiled(PLANES(PLANES), reorder_sums=True)
def pair_products(z: Reals) -> Reals:
    """z_j z_k for each k <= j, in the order of `numpy.tril_indices`."""
    count = z.shape[1]
    products = np.empty((2, count * (count + 1) // 2, z.shape[2]))
    row = 0
    for j in range(count):
        for k in range(j + 1):
            a, b, c, d, real, imag = z[0, j], z[1, j], z[0, k], z[1, k], products[0, row], products[1, row]
            for i in range(len(a)):
                real[i], imag[i] = a[i] * c[i] - b[i] * d[i], a[i] * d[i] + b[i] * c[i]
            row += 1
    return products
