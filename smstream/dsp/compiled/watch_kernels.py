"""Loops that watch a stream for faults. Each reads one snapshot in so many, whatever the frame size."""

import numpy as np
from numba import boolean, complex64, complex128, float32, float64, int64

from smstream.array_types import Complexes, Integers, Reals, Samples
from smstream.dsp.compiled.jit import compiled_on_demand, inlined, read_only

STRIDE = 31  # a prime, lest it keep step with a symbol rate
INTERVAL = 4096
GROUP = 5
"""Channels that are compared with each other. Each group starts with the last of the one before."""

_SNAPSHOTS = read_only(complex64, 2)
_ABSURD = 1e15
_RISE = 1.6
_FORGETTING = 0.999  # in each interval: slow, so that a burst that returns is no news


@inlined
def _has_risen(products: Complexes, size: int, highest: Reals) -> bool:
    """Gaussian elimination in place, which gives each channel's power that those before do not explain."""
    risen, floor = False, 0.0
    for i in range(size):
        floor += 1e-7 * products[i, i].real
    for k in range(size):
        unexplained = max(products[k, k].real, 0.0) + floor + 1e-300
        if k:
            risen |= 0 <= _RISE * highest[k] < unexplained  # below zero, there is no past yet
            highest[k] = max(unexplained, _FORGETTING * highest[k])
        for i in range(k + 1, size):
            share = products[i, k] * (1 / unexplained)
            for j in range(k + 1, i + 1):
                products[i, j] -= share * products[j, k].conjugate()
    return risen


@compiled_on_demand(boolean(_SNAPSHOTS, int64, complex128[:, :, ::1], float64[:, ::1]))
def watch_coherence(x: Samples, first: int, products: Complexes, highest: Reals) -> bool:
    """Take in snapshots from index ``first`` to the end of an interval at most. True on an alarm at that end.

    Channels in step predict each other down to the noise. One that slips is suddenly unpredictable.
    """
    n, m = x.shape
    for row in range(-first % STRIDE, n, STRIDE):
        total = np.float32(0)
        for c in range(m):
            total += abs(x[row, c].real) + abs(x[row, c].imag)
        if total < _ABSURD:
            for group in range(len(products)):
                low = group * (GROUP - 1)
                for i in range(min(GROUP, m - low)):
                    value = complex128(x[row, low + i])
                    for j in range(i + 1):
                        products[group, i, j] += value * x[row, low + j].conjugate()
    if (first + n) % INTERVAL or not n:
        return False
    alarm = False
    for group in range(len(products)):
        alarm |= _has_risen(products[group], min(GROUP, m - group * (GROUP - 1)), highest[group])
        for i in range(GROUP):
            for j in range(GROUP):
                products[group, i, j] = 0
    return alarm


@compiled_on_demand(int64(_SNAPSHOTS, int64, float32, float32[:, ::1], int64[:, ::1]))
def count_peaks(x: Samples, first: int, full_scale: float, sizes: Reals, counts: Integers) -> int:
    """Keep each channel's two largest sizes of I or Q. Returns how many snapshots were read.

    The columns of ``counts`` are the samples at the largest size, at the next, and at ``full_scale``.
    """
    read = 0
    for row in range(-first % STRIDE, len(x), STRIDE):
        read += 1
        for c in range(x.shape[1]):
            size = max(abs(x[row, c].real), abs(x[row, c].imag))
            if not min(sizes[c, 1], full_scale) <= size < _ABSURD:
                continue
            counts[c, 2] += size >= full_scale
            if size > sizes[c, 0]:
                sizes[c, 1], counts[c, 1] = sizes[c, 0], counts[c, 0]
                sizes[c, 0], counts[c, 0] = size, 1
            elif size == sizes[c, 0]:
                counts[c, 0] += 1
            elif size > sizes[c, 1]:
                sizes[c, 1], counts[c, 1] = size, 1
            elif size == sizes[c, 1]:
                counts[c, 1] += 1
    return read
