"""A run of snapshots that the slow loop examines, and the sums that it takes over them.

The sums are in double precision, because a jammer 40 dB up leaves single precision too few digits
for the noise. They are our own loops, so that no BLAS thread can change their rounding.
"""

from functools import cached_property

import numpy as np
from numba import complex64, complex128, float64

from smstream.array_types import Complexes, Flags, Reals, Samples
from smstream.dsp.compiled.jit import compiled, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER

_IMPULSE = 30.0  # times the median power of a snapshot
_IMPULSE_SHARE = 1 / 64  # any more of them are a pulsed jammer, which must be nulled
_DEAD = 1e-12  # of the strongest channel's power

PLANES = float64[:, :, ::1]
"""(2, m, n): the I and the Q of m signals. Sums along n vectorise in this layout."""


@compiled(PLANES(read_only(complex64, 2), float64[::1]), reorder_sums=True)
def _split(x: Samples, powers: Reals) -> Reals:
    n, m = x.shape
    planes = np.empty((2, m, n))
    for k in range(m):
        real, imag = planes[0, k], planes[1, k]
        for i in range(n):
            real[i], imag[i] = x[i, k].real, x[i, k].imag
        for i in range(n):
            powers[i] += real[i] * real[i] + imag[i] * imag[i]
    return planes


@compiled(complex128(float64[::1], float64[::1], float64[::1], float64[::1]), reorder_sums=True)
def _mean_product(u_real: Reals, u_imag: Reals, v_real: Reals, v_imag: Reals) -> complex:
    real = imag = 0.0
    for i in range(len(u_real)):
        real += u_real[i] * v_real[i] + u_imag[i] * v_imag[i]
        imag += u_imag[i] * v_real[i] - u_real[i] * v_imag[i]
    return complex(real / len(u_real), imag / len(u_real))


@compiled(complex128[:, ::1](PLANES))
def _covariance(planes: Reals) -> Complexes:
    m = planes.shape[1]
    covariance = np.empty((m, m), np.complex128)
    for j in range(m):
        for k in range(j + 1):
            mean = _mean_product(planes[0, j], planes[1, j], planes[0, k], planes[1, k])
            covariance[j, k], covariance[k, j] = mean, mean.conjugate()
    return covariance


@compiled(complex128[::1](PLANES, float64[:, ::1]))
def correlate(planes: Reals, signal: Reals) -> Complexes:
    """(m,) the mean of r conj(signal), for a signal given as (2, n)."""
    cross = np.empty(planes.shape[1], np.complex128)
    for k in range(len(cross)):
        cross[k] = _mean_product(planes[0, k], planes[1, k], signal[0], signal[1])
    return cross


@compiled(float64[:, ::1](PLANES, read_only(complex128, 1)), reorder_sums=True)
def combine(planes: Reals, weights: Complexes) -> Reals:
    """wᴴr for every snapshot, as (2, n)."""
    y = np.zeros((2, planes.shape[2]))
    y_real, y_imag = y[0], y[1]
    for k, weight in enumerate(weights):
        real, imag = planes[0, k], planes[1, k]
        for i in range(len(real)):
            y_real[i] += weight.real * real[i] + weight.imag * imag[i]
            y_imag[i] += weight.real * imag[i] - weight.imag * real[i]
    return y


class Window:
    """The usable ones among some snapshots: no zeros, NaN, Inf or lone impulses."""

    def __init__(self, snapshots: Samples) -> None:
        powers = np.zeros(len(snapshots))
        self.planes = _split(snapshots, powers)
        peak = powers.max()
        if not (powers.min() > TINY_POWER and peak < HUGE_POWER and peak < _IMPULSE * powers.mean() / 2):
            self.planes = np.ascontiguousarray(self.planes[:, :, _usable(powers)])

    def __len__(self) -> int:
        return self.planes.shape[2]

    @cached_property
    def covariance(self) -> Complexes:
        """(m, m) the mean of r rᴴ.

        A dead channel is given the power of a live one. It then looks like one more interferer and
        gets no weight, where it would otherwise pass for the quietest direction of all.
        """
        covariance = _covariance(self.planes)
        powers = covariance.diagonal().real
        if powers.min() < _DEAD * powers.max():
            covariance += np.diag(np.where(powers < _DEAD * powers.max(), powers.max(), 0))
        return covariance


def _usable(powers: Reals) -> Flags:
    usable = (powers > TINY_POWER) & (powers < HUGE_POWER)
    if usable.any():
        impulses = usable & (powers > _IMPULSE * np.median(powers[usable]))
        if impulses.mean() <= _IMPULSE_SHARE:
            usable &= ~impulses
    return usable
