"""The per-sample loop of SM-CM-GSC, and the pieces that other algorithms share with it.

Snapshots are ``x``, (n, m) complex64. Every m-vector is complex64, padded with zeros to
`padded_length`. Each snapshot goes through the same instructions wherever it falls in a call, which
is why the result does not depend on how the stream is cut.
"""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, intp, uintp
from numba.core.types import Tuple
from numpy.lib.stride_tricks import as_strided

from smstream.arrays import Flags, Samples
from smstream.dsp.jit import compiled, inlined, read_only
from smstream.dsp.simd import WIDTH, lane_sums, load, load_some, multiply_add, splat, store, times_minus_j

ZERO, ONE = np.float32(0), np.float32(1)
HUGE_POWER = np.float32(1e30)
"""A snapshot that gives this much power, or NaN, is bad. Single precision ends at 3e38."""
TINY_POWER = np.float32(1e-30)

_SPREAD_STEP = np.float32(1 / 256)  # weight of one snapshot in the spread
_ROUNDING = np.float32(1e-10)  # ‖p‖² below this share of |d|² is rounding error, not a direction
_UPDATES_PER_REPAIR = 1024

LOOP_STATE = np.dtype(
    [
        # The bound's recursion; see bounds.py.
        ("rho", "f4"),
        ("lambda_", "f4"),
        ("psi", "f4"),
        ("gamma", "f4"),
        ("nu", "f4"),
        ("noise_power", "f4"),
        ("v", "f4"),
        # No update happens at or below this |y|². Infinity holds the weights.
        ("least_power", "f4"),
        # The loop stops early once `spread`, the recent mean of (|y|² - level)², passes its limit.
        ("level", "f4"),
        ("spread", "f4"),
        ("spread_limit", "f4"),
        # The weights return to their resting value `patience` snapshots after the last update.
        # Zero is never.
        ("patience", "i4"),
        ("countdown", "i8"),
        ("updates", "i8"),
        ("bad_samples", "i8"),
    ],
    align=True,
)


def padded_length(m: int) -> int:
    return -(-m // WIDTH) * WIDTH


@inlined
def power(z: Any) -> Any:
    return z.real * z.real + z.imag * z.imag


@inlined
def _add_inner(sums: Any, u: Any, r: Any) -> Any:
    """Add conj(u) r to the lanes of its real and imaginary sums."""
    return multiply_add(u, r, sums[0]), multiply_add(u, times_minus_j(r), sums[1])


@inlined
def _add_scaled(u: Any, c: Any, p: Any) -> Any:
    """u + c p, for a complex number c."""
    return multiply_add(splat(-c.imag), times_minus_j(p), multiply_add(splat(c.real), p, u))


@inlined
def _total(lanes: Any) -> Any:
    return lane_sums(lanes, lanes, lanes, lanes)[0]


@inlined
def branch_outputs(w: Samples, a: Samples, x: Samples, i: int) -> tuple[Any, Any]:
    """y = wᴴr and d = aᴴr for the snapshot r = x[i]."""
    m = x.shape[1]
    last = len(w) - WIDTH
    r = load_some(x, i * m + last, m - last)
    zeros = splat(ZERO), splat(ZERO)
    y, d = _add_inner(zeros, load(w, last), r), _add_inner(zeros, load(a, last), r)
    for k in range(0, last, WIDTH):
        r = load(x, i * m + k)
        y, d = _add_inner(y, load(w, k), r), _add_inner(d, load(a, k), r)
    y_real, y_imag, d_real, d_imag = lane_sums(y[0], y[1], d[0], d[1])
    return complex64(complex(y_real, y_imag)), complex64(complex(d_real, d_imag))


@inlined
def block_look(p: Samples, a: Samples, d: Any, x: Samples, i: int) -> Any:
    """Set p = B r = r - a d, the part of snapshot i that is not from the look direction. Returns ‖p‖²."""
    m = x.shape[1]
    squares = splat(ZERO)
    for k in range(0, len(p), WIDTH):
        part = _add_scaled(load_some(x, i * m + k, m - k), -d, load(a, k))
        store(p, k, part)
        squares = multiply_add(part, part, squares)
    return _total(squares)


@inlined
def add_scaled(w: Samples, c: Any, p: Samples) -> Any:
    """w += c p. Returns the new ‖w‖²."""
    squares = splat(ZERO)
    for k in range(0, len(w), WIDTH):
        part = _add_scaled(load(w, k), c, load(p, k))
        store(w, k, part)
        squares = multiply_add(part, part, squares)
    return _total(squares)


@inlined
def repair_constraint(w: Samples, a: Samples, v: Any) -> Any:
    """Restore aᴴw = v, which rounding wears away over millions of updates. Returns the new ‖w‖²."""
    gain = complex64(0)
    for k in range(len(w)):
        gain += a[k].conjugate() * w[k]
    return add_scaled(w, complex64(v) - gain, a)


@inlined
def copy_weights(w: Samples, source: Samples) -> Any:
    """w = source. Returns ‖w‖², rounded exactly as `add_scaled` rounds it."""
    for k in range(0, len(w), WIDTH):
        store(w, k, load(source, k))
    return add_scaled(w, complex64(0), source)


@inlined
def next_bound(gamma: Any, nu: Any, rho: Any, psi: Any, noise_term: Any, auxiliary_power: Any) -> Any:
    """γ(i+1) and ν(i+1) of PIDB, given noise_term = √(λ ‖w‖² σ²). PDB has ψ = 0, a fixed bound ρ = 0."""
    keep = ONE - rho
    return keep * gamma + rho * (np.sqrt(psi * nu) + noise_term), keep * nu + rho * auxiliary_power


@inlined
def projection_step(y: Any, gamma: Any, p_power: Any) -> Any:
    """The c in w += c p that puts |y|² on the nearer edge of 1 ± γ.

    This is the paper's gradient times its step size, whose factors |y|² - 1 cancel.
    """
    y_power = power(y)
    edge = ONE + gamma if y_power > ONE else ONE - gamma
    scale = (np.sqrt(edge / y_power) - ONE) / p_power
    return complex64(complex(scale * y.real, -scale * y.imag))


@inlined
def _loop(length: int, x: Samples, start: int, stop: int, vectors: Any, state: Any, result: Any) -> int:
    out, updated, bounds = result
    rows = as_strided(vectors, shape=(4, length), strides=(length * 8, 8))  # the same, with a known shape
    w, a, resting, p = rows[0], rows[1], rows[2], rows[3]
    rho, psi, v, gamma, nu = state.rho, state.psi, state.v, state.gamma, state.nu
    level, spread, spread_limit = state.level, state.spread, state.spread_limit
    least_power, countdown = state.least_power, state.countdown
    noise_weight = state.lambda_ * state.noise_power
    noise_term = np.sqrt(noise_weight * copy_weights(w, w))

    i = uintp(start)  # unsigned, so that indexing need not test for negative indices
    while i < uintp(stop) and spread <= spread_limit:
        y, d = branch_outputs(w, a, x, intp(i))
        y_power = power(y)
        auxiliary_power = power(complex64(complex(v * d.real, v * d.imag)) - y)
        bound = bounds[i] = gamma
        if y_power + auxiliary_power < HUGE_POWER:
            out[i] = y
            gamma, nu = next_bound(gamma, nu, rho, psi, noise_term, auxiliary_power)
            deviation = y_power - level
            spread = (ONE - _SPREAD_STEP) * spread + _SPREAD_STEP * deviation * deviation
            countdown -= 1
            if abs(y_power - ONE) > bound and y_power > least_power:
                p_power = block_look(p, a, d, x, intp(i))
                if _ROUNDING * power(d) + TINY_POWER < p_power < HUGE_POWER:
                    w_power = add_scaled(w, projection_step(y, bound, p_power), p)
                    updated[i] = True
                    countdown = state.patience - 1
                    state.updates += 1
                    if not w_power < HUGE_POWER:
                        w_power = copy_weights(w, resting)
                    elif state.updates % _UPDATES_PER_REPAIR == 0:
                        w_power = repair_constraint(w, a, v)
                    noise_term = np.sqrt(noise_weight * w_power)
            elif countdown == 0:
                noise_term = np.sqrt(noise_weight * copy_weights(w, resting))
        else:
            out[i] = 0
            state.bad_samples += 1
        i += uintp(1)

    state.gamma, state.nu, state.spread, state.countdown = gamma, nu, spread, countdown
    return intp(i)


_INPUTS = read_only(complex64, 2), intp, intp, complex64[:, ::1], from_dtype(LOOP_STATE)[::1]
_OUTPUTS = complex64[::1], boolean[::1], float32[::1]


@compiled(Tuple((intp, boolean))(*_INPUTS, *_OUTPUTS))
def sm_cm_gsc(
    x: Samples, start: int, stop: int, vectors: Samples, states: Any, y: Samples, updated: Flags, gamma: Any
) -> tuple[int, bool]:
    """Run snapshots ``start`` to ``stop``. Returns the index reached, and whether an alarm ended it.

    ``vectors`` holds the weights w, the look vector a, the resting weights, and room for p.
    """
    state, length = states[0], vectors.shape[1]
    arguments = x, start, stop, vectors, state, (y, updated, gamma)
    # A constant length lets the compiler unroll every vector loop, which doubles the speed.
    if length == 4:
        reached = _loop(4, *arguments)
    elif length == 8:
        reached = _loop(8, *arguments)
    elif length == 16:
        reached = _loop(16, *arguments)
    else:
        reached = _loop(length, *arguments)
    return reached, not state.spread <= state.spread_limit
