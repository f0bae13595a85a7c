"""Compiled measurements for telemetry. They run on every frame, so each takes microseconds."""

import numpy as np
from numba import complex64, float32, void

from smstream.array_types import Reals, Samples
from smstream.dsp.compiled.jit import compiled, read_only

_FLOOR_DB = -200.0

_METERED_SNAPSHOTS = 256
_NEAR_FULL_SCALE = 0.99  # the top code of an 8-bit converter is 127/128


@compiled(void(read_only(complex64, 2), float32, float32[::1], float32[::1]))
def measure_channels(x: Samples, full_scale: float, levels_db: Reals, clipping: Reals) -> None:
    """Fill in each channel's power and share of clipped samples, from snapshots spread over (n, m) ``x``."""
    step = len(x) // _METERED_SNAPSHOTS | 1  # odd, lest it keep step with a symbol rate
    for k in range(x.shape[1]):
        power, clipped, count = 0.0, 0, 0
        for i in range(0, len(x), step):
            re, im = np.float64(x[i, k].real), np.float64(x[i, k].imag)
            if re * re + im * im < np.inf:
                power += re * re + im * im
                clipped += int(max(abs(re), abs(im)) >= _NEAR_FULL_SCALE * full_scale)
                count += 1
        levels_db[k] = max(10 * np.log10(power / max(count, 1)), _FLOOR_DB)
        clipping[k] = clipped / max(count, 1)


@compiled(float32(read_only(complex64, 1)), reorder_sums=True)
def modulus_error(y: Samples) -> float:
    """Root mean square of |y|² - 1."""
    total = np.float32(0)
    for i in range(len(y)):
        error = y[i].real * y[i].real + y[i].imag * y[i].imag - np.float32(1)
        total += error * error
    return np.sqrt(total / max(len(y), 1))
