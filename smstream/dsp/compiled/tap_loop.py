"""The per-sample loop of a beamformer with taps: the filter, its set-membership update, and the mix.

A span of snapshots lies in memory as one vector v, so the filter is the inner product of one tap
with more terms: y = wᴴv + (uᴴv)*. The second term takes the conjugates of the channels as inputs.
"""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, int32, uintp, void

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import simd
from smstream.dsp.compiled.jit import compiled_on_demand, inlined
from smstream.dsp.compiled.kernels import HUGE_POWER, ONE, TINY_POWER, ZERO, add_scaled, power
from smstream.dsp.compiled.simd import WIDTH, load, load_some, multiply_add, splat
from smstream.dsp.compiled.sm_kernel import projection_step

DIRECT, IMAGE, BLOCKED = range(3)
"""Rows of the loop's vectors: w, u, and room for the blocked span p."""

_MIX_STEP = np.float32(1 / 16)  # as quick as one tap's answer to a new jammer
_POWER_STEP = np.float32(1 / 64)
_GLIDE_STEP = np.float32(1 / 512)  # 9 dB in 512 snapshots, which makes no click

TAP_LOOP = np.dtype(
    [
        ("in_use", "?"),
        ("has_images", "?"),
        ("share", "f4"),  # of the output that the taps give
        ("turn", "c8"),  # gives the one-tap output the phase that the taps gave the signal
        ("glide", "f4"),  # a gain that returns to 1, so that a new level is reached gradually
        ("scale", "f4"),  # 1 / |y| of a signal with a constant modulus, and else zero
        # Running means. One tap stands in while the taps' power is above `ceiling`, and above one tap's
        # over `one_tap_gain`: the power that the signal has there for each unit in the taps' output.
        ("tapped_power", "f4"),
        ("one_tap_power", "f4"),
        ("ceiling", "f4"),
        ("one_tap_gain", "f4"),
    ],
    align=True,
)


@inlined
def _inner(w: Samples, line: Samples, first: int, count: int) -> Any:
    """wᴴv for the ``count`` values from ``first`` on."""
    straight = crossed = splat(ZERO)
    whole = count - count % WIDTH
    for k in range(0, count, WIDTH):
        part = load(w, k)
        v = load(line, first + k) if k < whole else load_some(line, first + k, int32(count - k))
        straight, crossed = multiply_add(part, v, straight), multiply_add(simd.swap_parts(part), v, crossed)
    sums = straight, crossed
    return simd.unpack(simd.gather_sums(sums, sums, sums, sums))[0]


@inlined
def _block(p: Samples, a: Samples, line: Samples, first: int, count: int) -> Any:
    """Set p to the span without what comes from ``a``, at every tap. Returns ‖p‖²."""
    total = ZERO
    for tap in range(0, count, len(a)):
        d = complex64(0)
        for c in range(len(a)):
            d += a[c].conjugate() * line[uintp(first + tap + c)]
        for c in range(len(a)):
            rest = p[uintp(tap + c)] = line[uintp(first + tap + c)] - d * a[c]
            total += power(rest)
    return total


@inlined
def _update(rows: Samples, state: Any, y: Any, gamma: Any, p_power: Any) -> bool:
    """The paper's update, over all the weights, for an output ``y`` that should have unit modulus."""
    p_power *= state.scale * state.scale
    if not TINY_POWER < p_power < HUGE_POWER:
        return False
    # The extra 1 damps the step when the blocked span holds nothing but noise.
    step = projection_step(y, gamma, (p_power + p_power if state.has_images else p_power) + ONE)
    step = _times(state.scale, step)
    add_scaled(rows.shape[1], rows[DIRECT], step, rows[BLOCKED])
    if state.has_images:
        add_scaled(rows.shape[1], rows[IMAGE], step.conjugate(), rows[BLOCKED])
    return True


@inlined
def _times(share: Any, z: Any) -> Any:
    return complex64(complex(share * z.real, share * z.imag))


@inlined
def _approach(value: Any, target: Any, step: Any) -> Any:
    return min(value + step, target) if value < target else max(value - step, target)


@inlined
def _mix(state: Any, tapped: Any, one_tap: Any) -> Any:
    state.tapped_power += _POWER_STEP * (power(tapped) - state.tapped_power)
    state.one_tap_power += _POWER_STEP * (power(one_tap) - state.one_tap_power)
    is_flooded = state.tapped_power > state.ceiling
    is_worse = is_flooded and state.tapped_power * state.one_tap_gain > state.one_tap_power
    state.share = _approach(state.share, ONE if state.in_use and not is_worse else ZERO, _MIX_STEP)
    state.glide = _approach(state.glide, ONE, _GLIDE_STEP * state.glide)
    return _times(state.share * state.glide, tapped) + _times(ONE - state.share, one_tap)


_VECTOR = complex64[::1]
_OUTPUT = _VECTOR, boolean[::1], float32[::1]


@compiled_on_demand(
    void(_VECTOR, complex64[:, ::1], _VECTOR, from_dtype(TAP_LOOP)[::1], float32, boolean, *_OUTPUT)
)
def run_taps(
    line: Samples,
    rows: Samples,
    steering: Samples,
    states: Any,
    bound: float,
    adapts: bool,
    y: Samples,
    updated: Flags,
    gamma: Any,
) -> None:
    """Replace the delayed one-tap output ``y``. ``line`` has the snapshots of all its spans, flattened."""
    state, m = states[0], len(steering)
    count = len(line) - (len(y) - 1) * m
    for i in range(len(y)):
        y[i] *= state.turn
        if not (state.in_use or state.share):
            continue
        tapped = _inner(rows[DIRECT], line, i * m, count)
        if state.has_images:
            tapped += _inner(rows[IMAGE], line, i * m, count).conjugate()
        if y[i] == 0 or not power(tapped) < HUGE_POWER:  # a gap, or a span with a bad snapshot
            continue
        y[i] = _mix(state, tapped, y[i])
        unit = _times(state.scale, tapped)
        # Below half of the modulus the signal has paused, and an update would raise the noise.
        is_outside = adapts and abs(power(unit) - ONE) > bound and 4 * power(unit) > 1
        updated[i] = is_outside and _update(
            rows, state, unit, bound, _block(rows[BLOCKED], steering, line, i * m, count)
        )
        gamma[i] = bound
