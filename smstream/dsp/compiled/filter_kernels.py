"""The compiled loops of the front end's filters. Each sums in a fixed order, whatever the frame size."""

import math

import numpy as np
from numba import complex64, complex128, float32, int32, int64, uint64, void

from smstream.array_types import Complexes, Integers, Reals, Samples
from smstream.dsp.compiled.jit import compiled_on_demand, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER
from smstream.dsp.compiled.simd import WIDTH, load_some, multiply_add, splat, store, times_minus_j

_SNAPSHOTS = read_only(complex64, 2)
_MATRIX = complex64[:, ::1]
_CHUNK = 1024  # snapshots at a time, so that a channel's line stays in the first-level cache


@compiled_on_demand(void(_SNAPSHOTS, complex128[::1], int64[::1], int64, _MATRIX))
def remove_mean(x: Samples, mean: Complexes, count: Integers, memory: int, out: Samples) -> None:
    for i in range(len(x)):
        count[0] = min(count[0] + 1, memory)
        weight = 1 / count[0]
        for c in range(x.shape[1]):
            rest = x[i, c] - mean[c]
            if rest.real**2 + rest.imag**2 < HUGE_POWER:  # a bad sample passes, and leaves no trace
                mean[c] += complex(weight * rest.real, weight * rest.imag)
            out[i, c] = x[i, c] - mean[c]


@compiled_on_demand(void(_SNAPSHOTS, _MATRIX, int64[::1], float32[:, ::1], complex64[::1], _MATRIX))
def align(x: Samples, past: Samples, starts: Integers, taps: Reals, factors: Samples, out: Samples) -> None:
    """out[i, c] = factors[c] Σ taps[c, t] line[starts[c] + i + t], where line is past[c] and then x[:, c]."""
    n, span = len(x), past.shape[1]
    line, sums = np.empty(span + n, np.complex64), np.empty(_CHUNK, np.complex64)
    line_parts, sum_parts = line.view(np.float32), sums.view(np.float32)
    for c in range(x.shape[1]):
        for i in range(span):
            line[i] = past[c, i]
        for i in range(n):
            line[span + i] = x[i, c]
        for i in range(span):
            past[c, i] = line[n + i]
        for first in range(0, n, _CHUNK):
            count = min(_CHUNK, n - first)
            sum_parts[:] = 0
            for t in range(taps.shape[1]):
                tap, shifted = taps[c, t], line_parts[2 * (starts[c] + first + t) :]
                for i in range(2 * count):
                    sum_parts[i] += tap * shifted[i]
            for i in range(count):
                out[first + i, c] = factors[c] * sums[i]


@inlined
def _filter_at(x: Samples, row: int, taps: Samples, sums: Samples) -> None:
    """sums = Σ taps[t] x[row + t]. Two vectors of channels at a time share each tap's load."""
    m, minus = x.shape[1], splat(float32(-1))
    for c in range(0, m, 2 * WIDTH):
        low_real = low_imag = high_real = high_imag = splat(float32(0))
        for t in range(len(taps)):
            index, real, imag = (row + t) * m + c, splat(taps[t].real), splat(taps[t].imag)
            low, high = load_some(x, index, int32(m - c)), load_some(x, index + WIDTH, int32(m - c - WIDTH))
            low_real, low_imag = multiply_add(real, low, low_real), multiply_add(imag, low, low_imag)
            high_real, high_imag = multiply_add(real, high, high_real), multiply_add(imag, high, high_imag)
        store(sums, c, multiply_add(minus, times_minus_j(low_imag), low_real))
        store(sums, c + WIDTH, multiply_add(minus, times_minus_j(high_imag), high_real))


@inlined
def _copy(source: Samples, target: Samples) -> None:
    """Several times quicker than Numba's assignment to a slice."""
    flat_source, flat_target = source.reshape(-1), target.reshape(-1)
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@compiled_on_demand(void(_SNAPSHOTS, _MATRIX, complex64[::1], int64, int64, _MATRIX))
def decimate(x: Samples, past: Samples, taps: Samples, first: int, factor: int, out: Samples) -> None:
    """out[k] is ``taps`` applied to the snapshots that end with x[first + k factor]."""
    (n, m), span = x.shape, len(past)
    seam = np.empty((span + min(n, span), m), np.complex64)  # only the start of x needs the past before it
    _copy(past, seam)
    _copy(x[:span], seam[span:])
    sums = np.empty(m + 2 * WIDTH, np.complex64)
    for k in range(len(out)):
        last = first + k * factor
        if last < span:
            _filter_at(seam, last, taps, sums)
        else:
            _filter_at(x, last - span, taps, sums)
        for c in range(m):
            out[k, c] = sums[c]
    if n < span:
        _copy(seam[n:], past)
    else:
        _copy(x[n - span :], past)


@compiled_on_demand(void(_MATRIX, uint64, uint64))
def rotate(x: Samples, phase: int, step: int) -> None:
    """Turn snapshot i by phase + i step, in place. A whole turn is 2⁶⁴."""
    for i in range(len(x)):
        angle = float32(int64(phase) * (2 * math.pi / 2.0**64))
        turn = complex64(complex(math.cos(angle), math.sin(angle)))
        for c in range(x.shape[1]):
            x[i, c] *= turn
        phase += step
