"""The per-sample loop of SM-CM-GSC: the test, the projection and the bound."""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, intp, uintp
from numba.core.types import Tuple

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import kernels, simd
from smstream.dsp.compiled.jit import compiled, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, LOOK, ONE, RESTING, SCRATCH, TINY_POWER, WEIGHTS, power
from smstream.dsp.compiled.simd import WIDTH, multiply_add, splat

_QUIET = 4  # snapshots without an update after which coasting is likely to pay
_ROUNDING = np.float32(1e-10)  # ‖p‖² below this share of |d|² is rounding error, not a direction
_ENOUGH_DIGITS = np.float32(0.05)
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
    if psi > 0:
        noise_term, nu = noise_term + np.sqrt(psi * nu), multiply_add(keep, nu, rho * auxiliary_power)
    return multiply_add(keep, gamma, rho * noise_term), nu


@inlined
def projection_step(y: Any, gamma: Any, p_power: Any) -> Any:
    """The c in w += c p that puts |y|² on the nearer edge of 1 ± γ.

    This is the paper's gradient times its step size, whose factors |y|² - 1 cancel.
    """
    modulus = np.sqrt(power(y))
    edge = np.sqrt(ONE + gamma if power(y) > ONE else ONE - gamma)
    scale = (edge - modulus) / (modulus * p_power)
    return complex64(complex(scale * y.real, -scale * y.imag))


@inlined
def _blocked_power(length: int, p: Samples, a: Samples, d: Any, x: Samples, i: int) -> Any:
    """Set p, and return ‖p‖². As ‖r‖² - |d|² that need not wait for p, but it loses digits if p is small."""
    quick = kernels.snapshot_power(length, x, i) - power(d)
    if not quick > _ENOUGH_DIGITS * power(d):
        return kernels.apply_blocking(length, p, a, d, x, i)
    kernels.apply_blocking(length, p, a, d, x, i)
    return quick


@inlined
def _noise_term(state: Any, w_power: Any) -> Any:
    return np.sqrt(state.lambda_ * state.noise_power * w_power)


@inlined
def _adapt(length: int, rows: Samples, x: Samples, i: int, stop: int, state: Any, result: Any) -> int:
    """The algorithm itself, from snapshot i < stop. Returns early on an alarm, or for `_coast`."""
    out, updated, bounds = result
    w, a, resting, p = rows[WEIGHTS], rows[LOOK], rows[RESTING], rows[SCRATCH]
    gamma, nu, noise_term = state.gamma, state.nu, _noise_term(state, kernels.squared_norm(w))
    # Each snapshot's outputs are computed one step early, so that its test never waits for them.
    next_y, next_d = kernels.branch_outputs(length, w, a, x, i)
    while i < stop:
        now, following = uintp(i), min(i + 1, stop - 1)  # unsigned, so that indexing has no sign to test
        # The output, and the next bound.
        y, d = next_y, next_d
        next_y, next_d = kernels.branch_outputs(length, w, a, x, following)
        y_power = power(y)
        auxiliary = complex(multiply_add(state.v, d.real, -y.real), multiply_add(state.v, d.imag, -y.imag))
        auxiliary_power = power(complex64(auxiliary))
        bound = bounds[now] = gamma
        i += 1
        if not y_power + auxiliary_power < HUGE_POWER:
            out[now] = 0
            state.bad_samples += 1
            continue
        out[now] = y
        gamma, nu = next_bound(gamma, nu, state.rho, state.psi, noise_term, auxiliary_power)
        # Auto mode's alarm and patience. In paper mode the countdown starts below zero, and never ends.
        deviation = y_power - state.level
        state.spread = multiply_add(ONE - _SPREAD_STEP, state.spread, deviation * deviation * _SPREAD_STEP)
        state.countdown -= 1

        # The set-membership test, and the update.
        if abs(y_power - ONE) > bound and y_power > state.least_power:
            p_power = _blocked_power(length, p, a, d, x, i - 1)
            if _ROUNDING * power(d) + TINY_POWER < p_power < HUGE_POWER:
                w_power = kernels.add_scaled(length, w, projection_step(y, bound, p_power), p)
                next_y = kernels.output(length, w, x, following)
                updated[now] = True
                state.countdown = state.patience - 1
                state.updates += 1
                if state.updates % kernels.UPDATES_PER_REPAIR == 0 or not w_power < HUGE_POWER:
                    usable = w_power < HUGE_POWER
                    w_power = (
                        kernels.repair_constraint(w, a, state.v)
                        if usable
                        else kernels.copy_weights(w, resting)
                    )
                    next_y = kernels.output(length, w, x, following)
                noise_term = _noise_term(state, w_power)
        elif state.countdown == 0:
            noise_term = _noise_term(state, kernels.copy_weights(w, resting))
            next_y = kernels.output(length, w, x, following)
        elif state.psi == 0 and gamma == bound and state.patience - state.countdown > _QUIET:
            break  # the bound has settled, and the last update is some way back
        if not state.spread <= state.spread_limit:
            break
    state.gamma, state.nu = gamma, nu
    return i


@inlined
def _coast(length: int, w: Samples, x: Samples, i: int, stop: int, state: Any, result: Any) -> int:
    """Skip ahead, four snapshots at a time, for as long as `_adapt` would change nothing but the spread."""
    if i + WIDTH > stop:
        return i
    out, _, bounds = result
    gamma, level, spread = state.gamma, state.level, state.spread
    tolerance = gamma if state.least_power < HUGE_POWER else float32(HUGE_POWER / 2)
    # The spread falls so slowly that if it ends four snapshots below this, it never passed its limit.
    spread_limit = state.spread_limit * (ONE - float32(WIDTH) * _SPREAD_STEP)
    next_y = kernels.four_outputs(length, w, x, i)
    while i + WIDTH <= stop:
        y, next_y = next_y, kernels.four_outputs(length, w, x, min(i + WIDTH, stop - WIDTH))
        y_powers = multiply_add(y, y, simd.swap_parts(simd.multiply(y, y)))  # the I lanes round as `power`
        deviations = simd.add(y_powers, splat(-level))
        later = spread
        for term in simd.unpack(simd.multiply(simd.multiply(deviations, deviations), splat(_SPREAD_STEP))):
            later = multiply_add(ONE - _SPREAD_STEP, later, term.real)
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
def _loop(length: int, x: Samples, i: int, stop: int, rows: Samples, state: Any, result: Any) -> int:
    while i < stop:
        i = _adapt(length, rows, x, i, stop, state, result)
        if not state.spread <= state.spread_limit:
            break
        end = min(stop, i + state.countdown - 1) if state.countdown > 0 else stop
        coasted = _coast(length, rows[WEIGHTS], x, i, end, state, result) - i
        state.countdown -= coasted
        i += coasted
    return i


_INPUTS = read_only(complex64, 2), intp, intp, complex64[:, ::1], from_dtype(LOOP_STATE)[::1]
_OUTPUTS = complex64[::1], boolean[::1], float32[::1]


@compiled(Tuple((intp, boolean))(*_INPUTS, *_OUTPUTS))
def sm_cm_gsc(
    x: Samples, start: int, stop: int, vectors: Samples, states: Any, y: Samples, updated: Flags, gamma: Any
) -> tuple[int, bool]:
    """Run snapshots ``start`` to ``stop``. Returns the index reached, and whether an alarm ended it."""
    state, length = states[0], vectors.shape[1]
    result = y, updated, gamma
    # A constant length unrolls every vector loop. Each such copy adds seconds to the first start.
    if length == 8:
        reached = _loop(8, x, start, stop, vectors, state, result)
    elif length == 16:
        reached = _loop(16, x, start, stop, vectors, state, result)
    else:
        reached = _loop(length, x, start, stop, vectors, state, result)
    return reached, not state.spread <= state.spread_limit
