"""How constant an output's modulus is, and the cleaner signal that its modulus points to."""

from typing import NamedTuple

import numpy as np
from numba import float64, types

from smstream.array_types import Complexes, Reals
from smstream.dsp.auto.window import Window, combine
from smstream.dsp.compiled.jit import compiled

_LAGS = (32, 75, 181)  # several, as a periodic modulation may be unlike itself at one
_LONGEST_STEP = 4.0  # where the output is nearly Gaussian


@compiled(types.UniTuple(float64, 4)(float64[:, ::1]), reorder_sums=True)
def sharpen(y: Reals) -> tuple[float, float, float, float]:
    """Turn the output ``y``, (2, n), into the target of the next least-squares fit, in place.

    At unit power the target is (2y - y|y|² + s y*) / (2 - κ + |s|²), with κ = E|y|⁴ and s = E[y²].
    Fitting it is a Newton step on the fourth-order cumulant (Shalvi and Weinstein's super-exponential
    method). Unlike y/|y| it keeps none of y's own error, so the fit settles at once even in noise.

    s counts only for a real-valued signal such as BPSK. Two of those in quadrature have a constant
    modulus, and without s nothing would hold the second one out.

    Returns the power, κ, |s|² and the power of the change relative to y's.
    """
    real, imag = y[0], y[1]
    n = len(real)
    power = fourth = mean_real = mean_imag = square_real = square_imag = 0.0
    for i in range(n):
        sample_power = real[i] * real[i] + imag[i] * imag[i]
        power += sample_power
        fourth += sample_power * sample_power
        mean_real += real[i]
        mean_imag += imag[i]
        square_real += real[i] * real[i] - imag[i] * imag[i]
        square_imag += 2 * real[i] * imag[i]
    if not power > 0:
        return 0.0, 2.0, 0.0, 0.0
    kurtosis = n * fourth / power**2
    s = complex(square_real / power, square_imag / power)
    # Narrow FM also has a large s, but from a carrier whose phase wanders more than its modulus.
    has_carrier = mean_real**2 + mean_imag**2 > 0.25 * n * power
    if abs(s) < 0.5 or (has_carrier and 1 - abs(s) > 2 * (kurtosis - 1)):
        s = 0j
    realness = abs(s) ** 2
    step = 1 / max(2 - kurtosis + realness, 1 / _LONGEST_STEP)
    change = 0.0
    for i in range(n):
        radial = kurtosis - realness - (real[i] * real[i] + imag[i] * imag[i]) * (n / power)
        change_real = step * (radial * real[i] + s.real * real[i] + s.imag * imag[i])
        change_imag = step * (radial * imag[i] + s.imag * real[i] - s.real * imag[i])
        real[i] += change_real
        imag[i] += change_imag
        change += change_real * change_real + change_imag * change_imag
    return power / n, kurtosis, realness, change / power


class Envelope(NamedTuple):
    """What some weights make of a window."""

    target: Reals
    """(2, n) the signal to fit next."""
    power: float
    kurtosis: float
    """E|y|⁴ at unit power: 1 for a constant modulus, 2 for Gaussian noise."""
    realness: float
    """|E y²|² at unit power for a real-valued signal, else 0."""
    roughness: float
    """Power of target - y, relative to y's. It sets how many snapshots a good fit needs."""

    @property
    def ripple(self) -> float:
        """Variance of |y|² at unit power. The floor is where single precision ends."""
        return max(self.kurtosis - 1, 1e-9)

    @property
    def persistence(self) -> float:
        """How like itself the signal stays: 0 for a wide signal, and 1 for a tone."""
        y = self.target[0] + 1j * self.target[1]
        return float(max(abs(np.vdot(y[:-lag], y[lag:])) for lag in _LAGS) / np.vdot(y, y).real) ** 2

    @property
    def cumulant(self) -> float:
        """How far from Gaussian: 0 for noise, 1 for a clean constant modulus, 2 for clean BPSK."""
        return 2 - self.kurtosis + self.realness


def measure(window: Window, weights: Complexes) -> Envelope:
    y = combine(window.planes, weights)
    return Envelope(y, *sharpen(y))


def noise_from_ripple(ripple: float) -> float:
    """The share of noise in a constant-modulus signal with this ripple (the M2M4 estimate)."""
    return 1 - float(np.sqrt(max(1 - ripple, 0.0)))
