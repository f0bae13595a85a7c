"""The vector algebra of one snapshot, for the compiled loops of every algorithm.

Snapshots are ``x``, (n, m) complex64. Every m-vector is complex64, padded with zeros as in
`padded_rows`. The hot pieces take the padded ``length`` first, because a constant there unrolls them.

A snapshot is rounded in the same way wherever it falls in a call, which is why no result depends on
how the stream is cut.
"""

from typing import Any

import numpy as np
from numba import complex64

from smstream.array_types import Samples
from smstream.dsp.compiled import simd
from smstream.dsp.compiled.jit import inlined
from smstream.dsp.compiled.simd import WIDTH, load, load_some, multiply_add, splat, store

ZERO, ONE = np.float32(0), np.float32(1)
HUGE_POWER = np.float32(1e30)
"""A snapshot that gives this much power, or NaN, is bad. Single precision ends at 3e38."""
TINY_POWER = np.float32(1e-30)
_CACHE_LINE, _PREFETCH = 8, 512  # in samples. Fetching ahead pays when other programs crowd the cache
WEIGHTS, LOOK, NOMINAL, SCRATCH = range(4)
"""Rows of a loop's vectors: w, a, the weights that it returns to, and room for p."""
UPDATES_PER_REPAIR = 1024
"""How often a loop calls `repair_constraint`."""


def padded_rows(rows: int, m: int) -> Samples:
    """Zeroed room for m-vectors, placed so that no load straddles two cache lines."""
    size = rows * -(-m // WIDTH) * WIDTH
    room = np.zeros(size + WIDTH, np.complex64)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + size].reshape(rows, -1)


def unrolled_length(rows: Samples) -> int:
    """The length of these padded rows if it is short enough to get a loop of its own, and else 0."""
    return rows.shape[1] if rows.shape[1] <= 4 * WIDTH else 0


@inlined
def power(z: Any) -> Any:
    return multiply_add(z.real, z.real, z.imag * z.imag)


@inlined
def _scaled_sum(u: Any, c: Any, p: Any) -> Any:
    """u + c p, for a complex number c."""
    return multiply_add(splat(-c.imag), simd.times_minus_j(p), multiply_add(splat(c.real), p, u))


@inlined
def _part(length: int, x: Samples, i: int, k: int) -> Any:
    """Four values of snapshot i from antenna k on. Only the last four can reach past the snapshot."""
    m = x.shape[1]
    return load(x, i * m + k) if k < length - WIDTH else load_some(x, i * m + k, m - k)


@inlined
def _lane_products(length: int, u: Samples, x: Samples, i: int) -> Any:
    last = length - WIDTH
    part, r = load(u, last), _part(length, x, i, last)
    straight, crossed = simd.multiply(part, r), simd.multiply(simd.swap_parts(part), r)
    for k in range(0, last, WIDTH):
        part, r = load(u, k), _part(length, x, i, k)
        straight, crossed = multiply_add(part, r, straight), multiply_add(simd.swap_parts(part), r, crossed)
    return straight, crossed


@inlined
def branch_outputs(length: int, w: Samples, a: Samples, x: Samples, i: int) -> tuple[Any, Any]:
    """y = wᴴr and d = aᴴr for the snapshot r = x[i]."""
    y, d = _lane_products(length, w, x, i), _lane_products(length, a, x, i)
    return simd.unpack(simd.gather_sums(y, d, y, d))[:2]


@inlined
def output(length: int, w: Samples, x: Samples, i: int) -> Any:
    """y alone."""
    y = _lane_products(length, w, x, i)
    return simd.unpack(simd.gather_sums(y, y, y, y))[0]


@inlined
def moving_output(length: int, w: Samples, slope: Samples, time: Any, x: Samples, i: int) -> Any:
    """y for the weights w + time · slope."""
    y, change = branch_outputs(length, w, slope, x, i)
    real, imag = multiply_add(time, change.real, y.real), multiply_add(time, change.imag, y.imag)
    return complex64(complex(real, imag))


@inlined
def copy_snapshot(length: int, u: Samples, x: Samples, i: int) -> None:
    for k in range(0, length, WIDTH):
        store(u, k, _part(length, x, i, k))


@inlined
def four_outputs(length: int, w: Samples, x: Samples, i: int) -> Any:
    """y for four snapshots from x[i] on, as a vector. They round as in `branch_outputs`."""
    for k in range(0, WIDTH * length, _CACHE_LINE):
        simd.prefetch(x, i * x.shape[1] + _PREFETCH + k)
    first, second = _lane_products(length, w, x, i), _lane_products(length, w, x, i + 1)
    third, fourth = _lane_products(length, w, x, i + 2), _lane_products(length, w, x, i + 3)
    return simd.gather_sums(first, second, third, fourth)


@inlined
def snapshot_power(length: int, x: Samples, i: int) -> Any:
    """‖r‖²."""
    squares = splat(-ZERO)
    for k in range(0, length, WIDTH):
        r = _part(length, x, i, k)
        squares = multiply_add(r, r, squares)
    return simd.lane_sum(squares)


@inlined
def apply_blocking(length: int, p: Samples, a: Samples, d: Any, x: Samples, i: int) -> Any:
    """Set p = B r = r - a d, the part of snapshot i that is not from the look direction. Returns ‖p‖²."""
    squares = splat(-ZERO)
    for k in range(0, length, WIDTH):
        part = _scaled_sum(_part(length, x, i, k), -d, load(a, k))
        store(p, k, part)
        squares = multiply_add(part, part, squares)
    return simd.lane_sum(squares)


@inlined
def add_scaled(length: int, w: Samples, c: Any, p: Samples) -> Any:
    """w += c p. Returns the new ‖w‖²."""
    squares = splat(-ZERO)
    for k in range(0, length, WIDTH):
        part = _scaled_sum(load(w, k), c, load(p, k))
        store(w, k, part)
        squares = multiply_add(part, part, squares)
    return simd.lane_sum(squares)


@inlined
def repair_constraint(w: Samples, a: Samples, v: Any) -> Any:
    """Restore aᴴw = v, which rounding wears away over millions of updates. Returns the new ‖w‖²."""
    gain = complex64(0)
    for k in range(len(w)):
        gain += a[k].conjugate() * w[k]
    return add_scaled(len(w), w, complex64(v) - gain, a)


@inlined
def squared_norm(w: Samples) -> Any:
    """‖w‖², rounded exactly as `add_scaled` rounds it."""
    return add_scaled(len(w), w, complex64(0), w)


@inlined
def copy_weights(w: Samples, source: Samples) -> Any:
    """w = source. Returns ‖w‖²."""
    for k in range(0, len(w), WIDTH):
        store(w, k, load(source, k))
    return squared_norm(w)
