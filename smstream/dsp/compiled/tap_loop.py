"""The per-sample loop of a beamformer with taps: the filter, its set-membership update, and the fades.

A span of snapshots lies in memory as one vector v, so the filter is the inner product of one tap
with more terms: y = wᴴv + (uᴴv)*. The second term takes the conjugates of the channels as inputs.
"""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, from_dtype, int32, uintp, void

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import simd
from smstream.dsp.compiled.jit import compiled_on_demand, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, ONE, TINY_POWER, ZERO, add_scaled, power
from smstream.dsp.compiled.simd import WIDTH, load, load_some, multiply_add, splat
from smstream.dsp.compiled.sm_kernel import projection_step

DIRECT, IMAGE, BLOCKED = range(3)
"""Rows of the loop's vectors: w, u, and room for the blocked span p."""
FADE = 1024
"""Snapshots that a change-over takes."""

_CHUNK = 512  # snapshots at a time, so that the line stays in the first-level cache
_FADE_STEP = np.float32(1 / FADE)
_GLIDE_STEP = np.float32(1 / 512)
_GUARD_STEP = np.float32(1 / 16)
_POWER_STEP = np.float32(1 / 64)
_GUARD_RATIO = np.float32(1.1)  # five standard deviations, for outputs that hold the same signal
_MOST_RATIO = np.float32(1.5)
_LEAST_POWER = np.float32(0.25)  # of the modulus: an update would raise the noise in a pause

TAP_STATE = np.dtype(
    [
        ("has_images", "?"),
        # The share of the output that the taps give, and where it is going: 0 or 1.
        ("fade", "f4"),
        ("fade_to", "f4"),
        # The one-tap output times `match` has the taps' level and phase.
        ("match", "c8"),
        # A new level is reached gradually: the output is multiplied by this, which glides to 1.
        ("glide", "f4"),
        # Both outputs hold the same signal, so the one with more power has more interference.
        # While that is the taps', and above `least_power`, `guard` rises to 1 and one tap stands in.
        ("tapped_power", "f4"),
        ("one_tap_power", "f4"),
        ("least_power", "f4"),
        ("guard", "f4"),
        ("guarded", "i8"),
        # 1 / |y| of a signal with a modulus, else zero. The bound is relative to that modulus.
        ("scale", "f4"),
        ("gamma", "f4"),
        ("usual_gamma", "f4"),  # what auto mode's own λ gives
    ],
    align=True,
)


@inlined
def _inner(w: Samples, line: Samples, first: int, count: int) -> Any:
    """wᴴv for the ``count`` values from ``first`` on. Two sums at once hide the adder's latency."""
    straight = crossed = other_straight = other_crossed = splat(ZERO)
    k = 0
    while k + 2 * WIDTH <= count:
        part, v = load(w, k), load(line, first + k)
        straight, crossed = multiply_add(part, v, straight), multiply_add(simd.swap_parts(part), v, crossed)
        part, v = load(w, k + WIDTH), load(line, first + k + WIDTH)
        other_straight = multiply_add(part, v, other_straight)
        other_crossed = multiply_add(simd.swap_parts(part), v, other_crossed)
        k += 2 * WIDTH
    while k < count:
        part, v = load(w, k), load_some(line, first + k, int32(count - k))
        straight, crossed = multiply_add(part, v, straight), multiply_add(simd.swap_parts(part), v, crossed)
        k += WIDTH
    sums = simd.add(straight, other_straight), simd.add(crossed, other_crossed)
    return simd.unpack(simd.gather_sums(sums, sums, sums, sums))[0]


@inlined
def _output(rows: Samples, has_images: bool, line: Samples, first: int, count: int) -> Any:
    y = _inner(rows[DIRECT], line, first, count)
    return y + _inner(rows[IMAGE], line, first, count).conjugate() if has_images else y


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
def _update(rows: Samples, a: Samples, state: Any, y: Any, line: Samples, first: int, count: int) -> bool:
    """The paper's update, over all the weights. It leaves the response towards ``a`` as it is."""
    p_power = _block(rows[BLOCKED], a, line, first, count) * state.scale * state.scale
    if not TINY_POWER < p_power < HUGE_POWER:
        return False
    # The extra 1 damps the step when the blocked span holds nothing but noise.
    step = projection_step(y, state.gamma, (p_power + p_power if state.has_images else p_power) + ONE)
    step = complex64(complex(step.real * state.scale, step.imag * state.scale))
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
def _blend(state: Any, tapped: Any, one_tap: Any, turn: Any) -> Any:
    stand_in, keep = state.match * one_tap, ONE - _POWER_STEP
    state.tapped_power = keep * state.tapped_power + _POWER_STEP * min(power(tapped), HUGE_POWER)
    state.one_tap_power = keep * state.one_tap_power + _POWER_STEP * min(power(stand_in), HUGE_POWER)
    # One tap's burst of error at a jammer's start must be forgotten as soon as it is over.
    state.one_tap_power = min(state.one_tap_power, _MOST_RATIO * state.tapped_power)
    is_worse = state.tapped_power > max(_GUARD_RATIO * state.one_tap_power, state.least_power)
    if is_worse or state.guard > 0:
        state.guarded += 1
        state.guard = _approach(state.guard, ONE if is_worse else ZERO, _GUARD_STEP)
        tapped = _times(ONE - state.guard, tapped) + _times(state.guard, stand_in)
    if state.glide != ONE:
        state.glide = _approach(state.glide, ONE, _GLIDE_STEP * state.glide)
        tapped = _times(state.glide, tapped)
    if state.fade == ONE and state.fade_to == ONE:
        return tapped
    state.fade = _approach(state.fade, state.fade_to, _FADE_STEP)
    return _times(state.fade, tapped) + _times(ONE - state.fade, turn * one_tap)


@inlined
def _append(line: Samples, at: int, x: Samples, start: int, stop: int) -> None:
    """Copy snapshots to the line, with zeros for each that holds NaN, Inf or an absurd value."""
    for i in range(start, stop):
        total = ZERO
        for c in range(x.shape[1]):
            value = line[uintp(at + c)] = x[uintp(i), c]
            total += power(value)
        if not total < HUGE_POWER:
            for c in range(x.shape[1]):
                line[at + c] = 0
        at += x.shape[1]


_VECTOR, _ROWS = complex64[::1], complex64[:, ::1]
_OUTPUT = _VECTOR, boolean[::1], float32[::1]
_LOOP = _ROWS, _VECTOR, _VECTOR, _VECTOR, from_dtype(TAP_STATE)[::1], boolean


@compiled_on_demand(void(read_only(complex64, 2), *_LOOP, *_OUTPUT))
def run_taps(
    x: Samples,
    rows: Samples,
    anchor: Samples,
    past: Samples,
    turn: Samples,
    states: Any,
    adapts: bool,
    y: Samples,
    updated: Flags,
    gamma: Any,
) -> None:
    """Replace the delayed one-tap output ``y``. ``past`` holds the snapshots before ``x``, flattened.

    ``turn[0]`` is the factor that the one-tap output has while it is heard.
    """
    state, m, kept = states[0], x.shape[1], len(past)
    line = np.empty(kept + _CHUNK * m, np.complex64)
    for start in range(0, len(x), _CHUNK):
        stop = min(start + _CHUNK, len(x))
        for k in range(kept):
            line[k] = past[k]
        _append(line, kept, x, start, stop)
        for i in range(start, stop):
            now, first = uintp(i), (i - start) * m
            tapped = _output(rows, state.has_images, line, first, kept + m)
            if y[now] == 0 or not power(tapped) < HUGE_POWER:  # a bad snapshot gives zero
                y[now] = 0
                continue
            y[now] = _blend(state, tapped, y[now], turn[0])
            unit = _times(state.scale, tapped)
            is_outside = abs(power(unit) - ONE) > state.gamma and power(unit) > _LEAST_POWER
            updated[now] = adapts and is_outside and _update(rows, anchor, state, unit, line, first, kept + m)
            gamma[now] = state.gamma
        for k in range(kept):
            past[k] = line[(stop - start) * m + k]


@compiled_on_demand(void(read_only(complex64, 2), _ROWS, boolean, _VECTOR))
def filter_window(x: Samples, rows: Samples, has_images: bool, y: Samples) -> None:
    """The output of fixed weights for each whole span of ``x``."""
    line, m = x.reshape(-1), x.shape[1]
    for i in range(len(y)):
        y[i] = _output(rows, has_images, line, i * m, (len(x) - len(y) + 1) * m)


@compiled_on_demand(void(_VECTOR, complex64))
def scale(y: Samples, factor: Any) -> None:
    """In place. NumPy's product may round a sample by where it falls in the array."""
    for i in range(len(y)):
        y[i] *= factor
