"""The compiled loops of the front end's filters. Each sums in a fixed order, whatever the frame size."""

import math
from typing import Any

import numpy as np
from numba import complex64, complex128, float32, int32, int64, uint64, void

from smstream.array_types import Complexes, Integers, Reals, Samples
from smstream.dsp.compiled.jit import compiled_on_demand, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER
from smstream.dsp.compiled.simd import WIDTH, load, load_some, multiply_add, splat, store, times_minus_j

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
def _accumulate(taps: Any, values: Any, sums: Any) -> Any:
    """Add the products with the taps' real parts and imaginary parts, which are kept apart until the end."""
    return multiply_add(taps[0], values, sums[0]), multiply_add(taps[1], values, sums[1])


@inlined
def _joined(sums: Any) -> Any:
    return multiply_add(splat(float32(-1)), times_minus_j(sums[1]), sums[0])


@inlined
def _filter(x: Samples, row: int, factor: int, taps: Samples, sums: Samples, out: Samples) -> None:
    """out[k] = Σ taps[t] x[row + k factor + t], with ``taps`` as `spread_taps` gives them.

    The window is read as one flat run, so vectors are full whatever the number of channels. Every m-th
    vector holds the same channels. Four outputs share each tap's load, and hide each other's latency.
    """
    m, size, last = x.shape[1], taps.shape[1], len(out) - 1
    for k in range(0, len(out), 4):
        at = (row + k * factor) * m
        b_at = (row + min(k + 1, last) * factor) * m
        c_at = (row + min(k + 2, last) * factor) * m
        d_at = (row + min(k + 3, last) * factor) * m
        for slot in range(0, WIDTH * m, WIDTH):
            a = b = c = d = (splat(float32(0)), splat(float32(0)))
            i = slot
            while i + WIDTH <= size:
                pair = load(taps, i), load(taps, size + i)
                a, b = _accumulate(pair, load(x, at + i), a), _accumulate(pair, load(x, b_at + i), b)
                c, d = _accumulate(pair, load(x, c_at + i), c), _accumulate(pair, load(x, d_at + i), d)
                i += WIDTH * m
            if i < size:
                rest = int32(size - i)
                pair = load_some(taps, i, rest), load_some(taps, size + i, rest)
                a = _accumulate(pair, load_some(x, at + i, rest), a)
                b = _accumulate(pair, load_some(x, b_at + i, rest), b)
                c = _accumulate(pair, load_some(x, c_at + i, rest), c)
                d = _accumulate(pair, load_some(x, d_at + i, rest), d)
            store(sums, slot, _joined(a))
            store(sums, slot + WIDTH * m, _joined(b))
            store(sums, slot + 2 * WIDTH * m, _joined(c))
            store(sums, slot + 3 * WIDTH * m, _joined(d))
        for j in range(min(4, len(out) - k)):
            for n in range(m):
                out[k + j, n] = (sums[j, n] + sums[j, n + m]) + (sums[j, n + 2 * m] + sums[j, n + 3 * m])


def spread_taps(taps: Complexes, channels: int) -> Samples:
    """(2, taps * channels): the real parts and the imaginary parts, once for each I and Q that they meet."""
    return np.repeat([taps.real, taps.imag], 2 * channels, axis=1).astype(np.float32).view(np.complex64)


@inlined
def _copy(source: Samples, target: Samples) -> None:
    """Several times quicker than Numba's assignment to a slice."""
    flat_source, flat_target = source.reshape(-1), target.reshape(-1)
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@compiled_on_demand(void(_SNAPSHOTS, _MATRIX, _MATRIX, int64, int64, _MATRIX))
def decimate(x: Samples, past: Samples, taps: Samples, first: int, factor: int, out: Samples) -> None:
    """out[k] is ``taps`` applied to the snapshots that end with x[first + k factor]."""
    (n, m), span = x.shape, len(past)
    seam = np.empty((span + min(n, span), m), np.complex64)  # only the start of x needs the past before it
    _copy(past, seam)
    _copy(x[:span], seam[span:])
    sums, early = np.empty((4, WIDTH * m), np.complex64), len(range(first, min(n, span), factor))
    _filter(seam, first, factor, taps, sums, out[:early])
    _filter(x, first + early * factor - span, factor, taps, sums, out[early:])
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


@compiled_on_demand(void(_SNAPSHOTS, complex128[::1], complex128[::1], _MATRIX))
def derotate(x: Samples, phasors: Complexes, steps: Complexes, out: Samples) -> None:
    """Multiply each channel by its phasor, which takes one step after each snapshot."""
    for i in range(len(x)):
        for c in range(x.shape[1]):
            out[i, c] = x[i, c] * phasors[c]
            phasors[c] *= steps[c]
