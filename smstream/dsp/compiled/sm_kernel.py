"""The equations of SM-CM-GSC: the test, the projection and the bound, and paper mode's loop over them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, intp, uintp, void

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import kernels
from smstream.dsp.compiled.jit import compiled, inlined, read_only
from smstream.dsp.compiled.kernels import (
    HUGE_POWER,
    LOOK,
    NOMINAL,
    ONE,
    SCRATCH,
    TINY_POWER,
    WEIGHTS,
    ZERO,
    power,
)
from smstream.dsp.compiled.simd import multiply_add

_ROUNDING = np.float32(1e-10)  # ‖p‖² below this share of |d|² is rounding error, not a direction
_ENOUGH_DIGITS = np.float32(0.05)

BOUND_FIELDS = [
    ("updates", "i8"),
    ("bad_samples", "i8"),
    # The bound's recursion; see bounds.py.
    *((name, "f4") for name in ("rho", "lambda_", "psi", "gamma", "nu", "noise_power", "v")),
]
PAPER_STATE = np.dtype([*BOUND_FIELDS, ("least_power", "f4")], align=True)
"""No update happens at or below a |y|² of ``least_power``. Infinity holds the weights."""

OUTPUTS = complex64[::1], boolean[::1], float32[::1]


def inputs(state: np.dtype[Any]) -> tuple[Any, ...]:
    """The types of a loop's snapshots, first and last index, vectors and state."""
    return read_only(complex64, 2), intp, intp, complex64[:, ::1], from_dtype(state)[::1]


@inlined
def next_bound(gamma: Any, nu: Any, rho: Any, psi: Any, noise_term: Any, auxiliary_power: Any) -> Any:
    """γ(i+1) and ν(i+1) of PIDB, given noise_term = √(λ ‖w‖² σ²). PDB has ψ = 0, a fixed bound ρ = 0."""
    keep = ONE - rho
    if psi > 0:
        noise_term, nu = noise_term + np.sqrt(psi * nu), multiply_add(keep, nu, rho * auxiliary_power)
    return multiply_add(keep, gamma, rho * noise_term), nu


@inlined
def noise_term_of(state: Any, w_power: Any) -> Any:
    return np.sqrt(state.lambda_ * state.noise_power * w_power)


@inlined
def auxiliary_power(v: Any, d: Any, y: Any) -> Any:
    """|v d - y|², the power of the auxiliary branch."""
    return power(complex64(complex(multiply_add(v, d.real, -y.real), multiply_add(v, d.imag, -y.imag))))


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
def update(
    length: int, rows: Samples, x: Samples, i: int, y: Any, d: Any, bound: Any, least: Any, state: Any
) -> Any:
    """The update for snapshot i. Returns the new ‖w‖², or zero if ‖p‖² is not above ``least``."""
    w, a, p = rows[WEIGHTS], rows[LOOK], rows[SCRATCH]
    p_power = _blocked_power(length, p, a, d, x, i)
    if not _ROUNDING * power(d) + least < p_power < HUGE_POWER:
        return ZERO
    w_power = kernels.add_scaled(length, w, projection_step(y, bound, p_power), p)
    state.updates += 1
    if not w_power < HUGE_POWER:
        return kernels.copy_weights(w, rows[NOMINAL])
    if state.updates % kernels.UPDATES_PER_REPAIR == 0:
        return kernels.repair_constraint(w, a, state.v)
    return w_power


@inlined
def _adapt(length: int, rows: Samples, x: Samples, i: int, stop: int, state: Any, result: Any) -> None:
    """The algorithm as printed, for snapshots i to stop."""
    out, updated, bounds = result
    w, a = rows[WEIGHTS], rows[LOOK]
    gamma, nu, noise_term = state.gamma, state.nu, noise_term_of(state, kernels.squared_norm(w))
    rho, psi, v, least_power = state.rho, state.psi, state.v, state.least_power
    # Each snapshot's outputs are computed one step early, so that its test never waits for them.
    next_y, next_d = kernels.branch_outputs(length, w, a, x, i)
    while i < stop:
        now, following = uintp(i), min(i + 1, stop - 1)  # unsigned, so that indexing has no sign to test
        y, d = next_y, next_d
        next_y, next_d = kernels.branch_outputs(length, w, a, x, following)
        y_power, auxiliary = power(y), auxiliary_power(v, d, y)
        bound = bounds[now] = gamma
        i += 1
        if not y_power + auxiliary < HUGE_POWER:
            out[now] = 0
            state.bad_samples += 1
            continue
        out[now] = y
        gamma, nu = next_bound(gamma, nu, rho, psi, noise_term, auxiliary)
        if abs(y_power - ONE) > bound and y_power > least_power:  # the set-membership test
            w_power = update(length, rows, x, i - 1, y, d, bound, TINY_POWER, state)
            if w_power > 0:
                updated[now] = True
                next_y, noise_term = kernels.output(length, w, x, following), noise_term_of(state, w_power)
    state.gamma, state.nu = gamma, nu


@cache
def loop_for(length: int) -> Callable[..., None]:
    """The loop for weights of this padded length, or for any if it is 0. A constant length unrolls it."""

    @compiled(void(*inputs(PAPER_STATE), *OUTPUTS))
    def run(
        x: Samples, i: int, stop: int, rows: Samples, states: Any, y: Samples, updated: Flags, gamma: Any
    ) -> None:
        if i < stop:
            _adapt(length or rows.shape[1], rows, x, i, stop, states[0], (y, updated, gamma))

    return run
