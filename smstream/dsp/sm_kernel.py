"""The per-sample loop of SM-CM-GSC: the test, the projection and the bound."""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, intp, uintp
from numba.core.types import Tuple
from numpy.lib.stride_tricks import as_strided

from smstream.arrays import Flags, Samples
from smstream.dsp import kernels, simd
from smstream.dsp.jit import compiled, inlined, read_only
from smstream.dsp.kernels import HUGE_POWER, ONE, TINY_POWER, power
from smstream.dsp.simd import WIDTH, splat

_QUIET = 16  # snapshots without an update after which coasting is likely to pay
_ROUNDING = np.float32(1e-10)  # ‖p‖² below this share of |d|² is rounding error, not a direction
_SPREAD_STEP = np.float32(1 / 256)  # weight of one snapshot in the spread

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


@inlined
def next_bound(gamma: Any, nu: Any, rho: Any, psi: Any, noise_term: Any, auxiliary_power: Any) -> Any:
    """γ(i+1) and ν(i+1) of PIDB, given noise_term = √(λ ‖w‖² σ²). PDB has ψ = 0, a fixed bound ρ = 0."""
    keep = ONE - rho
    if not psi > 0:
        return keep * gamma + rho * noise_term, nu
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
def _next_spread(spread: Any, squared_deviation: Any) -> Any:
    return (ONE - _SPREAD_STEP) * spread + _SPREAD_STEP * squared_deviation


@inlined
def _coast(w: Samples, x: Samples, i: int, stop: int, state: Any, out: Samples, bounds: Any) -> int:
    """Skip ahead, four snapshots at a time, for as long as `_adapt` would change nothing but the spread."""
    gamma, level, spread = state.gamma, state.level, state.spread
    tolerance = gamma if state.least_power < HUGE_POWER else float32(HUGE_POWER / 2)
    # The spread falls so slowly that if it ends four snapshots below this, it never passed its limit.
    spread_limit = state.spread_limit * (ONE - float32(WIDTH) * _SPREAD_STEP)
    while i + WIDTH <= stop:
        y = kernels.four_outputs(w, x, i)
        squares = simd.multiply(y, y)
        y_powers = simd.add(squares, simd.swap_parts(squares))
        deviations = simd.add(y_powers, splat(-level))
        later = spread
        for squared in simd.unpack(simd.multiply(deviations, deviations)):
            later = _next_spread(later, squared.real)
        if not (simd.all_within(simd.add(y_powers, splat(-ONE)), tolerance) and later <= spread_limit):
            break
        simd.store(out, i, y)
        for k in range(WIDTH):
            bounds[uintp(i + k)] = gamma
        spread = later
        i += WIDTH
    state.spread = spread
    return i


@inlined
def _adapt(rows: Samples, x: Samples, i: int, stop: int, state: Any, result: Any) -> int:
    """The algorithm itself. Returns early on an alarm, and where `_coast` can take over."""
    out, updated, bounds = result
    w, a, resting, p = rows[0], rows[1], rows[2], rows[3]
    gamma, nu = state.gamma, state.nu
    noise_term = np.sqrt(state.lambda_ * state.noise_power * kernels.copy_weights(w, w))
    while i < stop:
        y, d = kernels.branch_outputs(w, a, x, i)
        y_power = power(y)
        auxiliary_power = power(complex64(complex(state.v * d.real, state.v * d.imag)) - y)
        at = uintp(i)  # unsigned, so that indexing need not test for a negative index
        i += 1
        bound = bounds[at] = gamma
        if not y_power + auxiliary_power < HUGE_POWER:
            out[at] = 0
            state.bad_samples += 1
            continue
        out[at] = y
        gamma, nu = next_bound(gamma, nu, state.rho, state.psi, noise_term, auxiliary_power)
        state.spread = _next_spread(state.spread, (y_power - state.level) * (y_power - state.level))
        state.countdown -= 1
        if abs(y_power - ONE) > bound and y_power > state.least_power:
            p_power = kernels.block_look(p, a, d, x, i - 1)
            if _ROUNDING * power(d) + TINY_POWER < p_power < HUGE_POWER:
                w_power = kernels.add_scaled(w, projection_step(y, bound, p_power), p)
                updated[at] = True
                state.countdown = state.patience - 1
                state.updates += 1
                if not w_power < HUGE_POWER:
                    w_power = kernels.copy_weights(w, resting)
                elif state.updates % kernels.UPDATES_PER_REPAIR == 0:
                    w_power = kernels.repair_constraint(w, a, state.v)
                noise_term = np.sqrt(state.lambda_ * state.noise_power * w_power)
        elif state.countdown == 0:
            noise_term = np.sqrt(state.lambda_ * state.noise_power * kernels.copy_weights(w, resting))
        elif state.psi == 0 and gamma == bound and state.patience - state.countdown > _QUIET:
            break
        if not state.spread <= state.spread_limit:
            break
    state.gamma, state.nu = gamma, nu
    return i


@inlined
def _loop(length: int, x: Samples, i: int, stop: int, vectors: Any, state: Any, result: Any) -> int:
    rows = as_strided(vectors, shape=(4, length), strides=(length * 8, 8))  # the same, with a known shape
    while True:
        i = _adapt(rows, x, i, stop, state, result)
        if i == stop or not state.spread <= state.spread_limit:
            return i
        end = min(stop, i + state.countdown - 1) if state.countdown > 0 else stop
        coasted = _coast(rows[0], x, i, end, state, result[0], result[2]) - i
        state.countdown -= coasted
        i += coasted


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
