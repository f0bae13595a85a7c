"""Auto mode's per-sample loop: the paper's test and update, two change detectors, and the output gain.

The weights give the signal a modulus of 1, as the paper needs. The gain that follows them sets the level.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import intp, uintp

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import kernels, simd, sm_kernel
from smstream.dsp.compiled.jit import compiled, inlined
from smstream.dsp.compiled.kernels import HUGE_POWER, LOOK, NOMINAL, ONE, WEIGHTS, ZERO, power
from smstream.dsp.compiled.simd import WIDTH, multiply_add, splat

TICK = 64
"""Snapshots between two looks at the guard channels and at the output's power."""
GUARDS = 4
"""The first row of the guard channels' weights, after those that `kernels` names."""

_HALF = np.float32(0.5)
_FADED = np.float32(0.1)  # |y|² below which the signal has gone, and an update would only raise the noise
_GUARD_DRIFT = np.float32(2)  # a CUSUM test: the guard channels must hold more than twice their noise
_GUARD_CAP = np.float32(0.4)  # of the threshold, so that one impulse raises no alarm
_GUARD_QUIET, _OWN_PEAK = np.float32(25), np.float32(1000)
_POWER_STEP = np.float32(1 / 8)

AUTO_STATE = np.dtype(
    [
        *sm_kernel.BOUND_FIELDS,
        ("adapts", "i4"),
        ("least_blocked", "f4"),  # no update happens at or below this ‖p‖²
        # The weights return to their nominal value `patience` snapshots after the last update. Zero is never.
        ("patience", "i4"),
        ("countdown", "i4"),
        # A violation is a |y|² outside the bound, or above the ceiling while the loop does not adapt.
        ("ceiling", "f4"),
        ("violations", "f4"),
        ("violations_drain", "f4"),
        ("violations_limit", "f4"),
        # Guard channels hear only noise, at unit power, until something new is on the air.
        ("guards", "i4"),
        ("next_guard", "i4"),
        ("novelty", "f4"),
        ("novelty_limit", "f4"),
        ("phase", "i4"),
        ("recent_power", "f4"),
        ("floor", "f4"),  # a recent power below this is a violation too
        # |y|² is limited to this. The gain is multiplied by `ramp` for `ramp_left` more snapshots.
        ("limit", "f4"),
        ("gain", "f4"),
        ("ramp", "f4"),
        ("ramp_left", "i4"),
    ],
    align=True,
)


@inlined
def _alarmed(state: Any) -> bool:
    return state.violations > state.violations_limit or state.novelty > state.novelty_limit


@inlined
def _range(state: Any, gamma: Any) -> Any:
    """The centre and the half-width of the |y|² that are no violation."""
    return (ONE, gamma) if state.adapts else (_HALF * state.ceiling, _HALF * state.ceiling)


@inlined
def _listen(length: int, rows: Samples, x: Samples, i: int, state: Any) -> None:
    """One step of the CUSUM test, on the next guard channel."""
    heard = power(kernels.output(length, rows[GUARDS + state.next_guard], x, i)) - _GUARD_DRIFT
    state.novelty = max(state.novelty + min(heard, _GUARD_CAP * state.novelty_limit), ZERO)
    state.next_guard = state.next_guard + 1 if state.next_guard + 1 < state.guards else 0
    if heard > _GUARD_CAP * state.novelty_limit:  # see soon whether it lasts
        state.phase = max(state.phase, TICK - WIDTH)


@inlined
def _limiting(length: int, rows: Samples, x: Samples, i: int, state: Any, y_power: Any) -> Any:
    """A peak that no guard channel hears is the signal's own, and must not be clipped."""
    loudest = ZERO if state.guards else HUGE_POWER
    for row in range(state.guards):
        loudest = max(loudest, power(kernels.output(length, rows[GUARDS + row], x, i)))
    limit = state.limit * (_OWN_PEAK if loudest < _GUARD_QUIET else ONE)
    return np.sqrt(min(limit / y_power, ONE))


@inlined
def _step(length: int, rows: Samples, x: Samples, i: int, state: Any, result: Any) -> bool:
    """One snapshot, in full. Returns whether the bound has settled, so that `_coast` may follow."""
    out, updated, bounds = result
    w, now = rows[WEIGHTS], uintp(i)
    y, d = kernels.branch_outputs(length, w, rows[LOOK], x, i)
    y_power, auxiliary_power = power(y), sm_kernel.auxiliary_power(state.v, d, y)
    bound = bounds[now] = state.gamma
    if not y_power + auxiliary_power < HUGE_POWER:
        out[now] = 0
        state.bad_samples += 1
        return False
    gain = state.gain
    if y_power > state.limit:
        gain *= _limiting(length, rows, x, i, state, y_power)
    out[now] = complex(gain * y.real, gain * y.imag)
    if state.ramp_left:
        state.ramp_left -= 1
        state.gain *= state.ramp
    noise_term = sm_kernel.noise_term_of(state, kernels.squared_norm(w))
    state.gamma, state.nu = sm_kernel.next_bound(
        bound, state.nu, state.rho, state.psi, noise_term, auxiliary_power
    )

    centre, tolerance = _range(state, bound)
    if abs(y_power - centre) > tolerance:
        state.violations += ONE
        _listen(length, rows, x, i, state)
        if state.adapts and y_power > _FADED:
            updated[now] = sm_kernel.update(length, rows, x, i, y, d, bound, state.least_blocked, state) > 0
            state.countdown = state.patience
            return False
    if state.countdown:
        state.countdown -= 1
        if not state.countdown:
            kernels.copy_weights(w, rows[NOMINAL])
            return False
    return state.gamma == bound and state.psi == 0 and not state.ramp_left


@inlined
def _coast(length: int, w: Samples, x: Samples, i: int, stop: int, state: Any, result: Any) -> int:
    """Skip ahead, four snapshots at a time, for as long as `_step` would change nothing."""
    out, _, bounds = result
    start, gamma, gain = i, state.gamma, splat(state.gain)
    centre, tolerance = _range(state, gamma)
    tolerance = min(tolerance, state.limit - centre)
    if state.countdown:
        stop = min(stop, i + state.countdown - 1)
    while i + WIDTH <= stop:
        y = kernels.four_outputs(length, w, x, i)
        y_powers = multiply_add(y, y, simd.swap_parts(simd.multiply(y, y)))  # the I lanes round as `power`
        if not simd.all_within(simd.add(y_powers, splat(-centre)), tolerance):
            break
        simd.store(out, i, simd.multiply(y, gain))
        i += WIDTH
    for k in range(uintp(start), uintp(i)):
        bounds[k] = gamma
    if state.countdown:
        state.countdown -= i - start
    return i


@inlined
def _tick(length: int, rows: Samples, x: Samples, i: int, state: Any) -> None:
    y_power = power(kernels.output(length, rows[WEIGHTS], x, i))
    state.violations = max(state.violations - state.violations_drain, ZERO)
    if y_power < HUGE_POWER:
        state.recent_power += _POWER_STEP * (min(y_power, ONE + ONE) - state.recent_power)
        if state.recent_power < state.floor:
            state.violations += ONE + state.violations_drain
        _listen(length, rows, x, i, state)


@cache
def loop_for(length: int) -> Callable[..., int]:
    """The loop for weights of this padded length, or for any if it is 0. A constant length unrolls it."""

    @compiled(intp(*sm_kernel.inputs(AUTO_STATE), *sm_kernel.OUTPUTS))
    def run(
        x: Samples, i: int, stop: int, rows: Samples, states: Any, y: Samples, updated: Flags, gamma: Any
    ) -> int:
        """Run snapshots ``i`` to ``stop``. Returns the index reached, negated if an alarm ended it."""
        state, size, result, settled = states[0], length or rows.shape[1], (y, updated, gamma), False
        while i < stop and not _alarmed(state):
            start, end = i, min(stop, i + TICK - state.phase)
            if settled:
                i = _coast(size, rows[WEIGHTS], x, i, end, state, result)
                state.phase += i - start
            if i < end:
                settled = _step(size, rows, x, i, state, result)
                i, state.phase = i + 1, state.phase + 1
            if state.phase == TICK:
                state.phase = 0
                _tick(size, rows, x, i - 1, state)
        return -i if _alarmed(state) else i

    return run
