"""Auto mode's loop: the output of track 0, the paper's test and bound, the alarms and the gain.

While the channel is followed, a snapshot that fails the test joins the next step of `track_kernel`. In a
still scene the weights are fixed, and the test raises an alarm instead, which starts the following. The
weights give the signal a modulus of 1, as the test needs. The gain after them sets the level.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import complex64, from_dtype, intp, uintp

from smstream.array_types import Flags, Samples
from smstream.dsp.compiled import kernels, simd, sm_kernel, track_kernel
from smstream.dsp.compiled.jit import compiled, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, ONE, TINY_POWER, ZERO, power
from smstream.dsp.compiled.simd import WIDTH, multiply_add, splat
from smstream.dsp.compiled.track_kernel import STEERING, WEIGHTS, WEIGHTS_SLOPE

CALM, DRIFTED, VIOLATED, CHANGED, FAILED = range(5)
"""Alarms: none, a slow rise of the residual, too many violations, a newcomer, and weights of NaN."""

BEAM = np.dtype(
    [
        *(
            (name, "i8")
            for name in ("bad_samples", "is_following", "is_frozen", "is_armed", "alarm", "ramp_left")
        ),
        # The bound's recursion; see bounds.py. `noise_term` is √(λ ‖w‖² σ²).
        *((name, "f4") for name in ("rho", "lambda_", "psi", "gamma", "nu", "noise_term")),
        # In a still scene, a violation is a |y|² outside the bound, or above a ceiling where one is set.
        *((name, "f4") for name in ("ceiling", "violations", "violations_drain")),
        ("recent_power", "f4"),
        ("floor", "f4"),  # a recent power below this is a violation too
        ("novelty", "f4"),  # a CUSUM test on the residual, which holds only noise until something is new
        ("limit", "f4"),  # of |y|²
        ("loudest", "f4"),  # of the output's power until its level is known. Beyond it, the gain falls
        ("gain", "f4"),
        ("ramp", "f4"),  # multiplies the gain for `ramp_left` more snapshots
    ],
    align=True,
)

# While following, the bound is this share of the still scene's: 1.15 standard deviations of |y|² with the
# default λ. A quarter of the snapshots lie outside that, and they hold three quarters of the information.
NARROWING = np.float32(1 / 3)
FIRST_PEAK = np.float32(1.5)  # of a signal whose level is not known yet: a modulus of 1, and its noise
_VIOLATIONS = np.float32(6)  # beyond those that drain away
_NOVELTY = np.float32(24)  # noise passes it about once in 10⁹ looks
_MOST_NOVELTY = np.float32(0.4) * _NOVELTY  # from one snapshot, so that an impulse raises no alarm
_TRAIL = 0.03  # of the signal. A weaker residual may be its own trail, and a null on that would cancel it
_FAR = np.float32(4)  # while following, a violation is a |y|² above the limit divided by this
_OWN_PEAK = np.float32(1000)  # times the limit, for a peak that the residual does not show
_HALF = np.float32(0.5)


@inlined
def _allowed(beam: Any, gamma: Any) -> Any:
    """The centre and the half-width of the |y|² that are no violation."""
    if beam.is_following or not beam.ceiling:
        return ONE, gamma
    return _HALF * beam.ceiling, _HALF * beam.ceiling


@inlined
def _novelty(model: Any, residual_power: Any) -> Any:
    """Standard deviations by which the residual is louder than expected, less a margin for uneven noise."""
    _, _, tracks, pairs, states = model
    spare = states[0].dimensions - states[0].count
    if spare <= 0:
        return -ONE
    ratio = residual_power / (spare * track_kernel.expected_residual(tracks, pairs, states[0]))
    return np.float32(min((ratio - 1.3) * np.sqrt(spare) - 0.7, _MOST_NOVELTY))


@inlined
def _next_tick(model: Any, beam: Any) -> None:
    rows, filters, tracks, pairs, states = model
    if not track_kernel.next_tick(rows, filters, tracks, pairs, states) < HUGE_POWER:
        beam.alarm = FAILED
    beam.noise_term = NARROWING * np.sqrt(beam.lambda_ * states[0].noise_power * tracks[0].noise_gain)


@inlined
def _raise_alarm(model: Any, beam: Any, alarm: int) -> None:
    beam.alarm, beam.violations, beam.novelty = alarm * beam.is_armed, ZERO, ZERO
    if not beam.is_frozen and (alarm == CHANGED or not beam.is_following):
        state = model[4][0]
        beam.is_following, state.summed, state.tick = 1, 0, 0
        _next_tick(model, beam)
        state.phase = -1  # the tick starts with the next snapshot


@inlined
def _watch(model: Any, beam: Any, residual_power: Any, novelty: Any) -> None:
    """One step of the CUSUM test. A loud residual becomes a track, nulled a tick later."""
    rows, _, tracks, pairs, states = model
    beam.novelty = max(beam.novelty + novelty, ZERO)
    if beam.novelty > _NOVELTY:
        is_new = novelty == _MOST_NOVELTY and residual_power > _TRAIL * tracks[0].size * power(tracks[0].y)
        is_loud = power(tracks[0].y) > beam.limit
        if is_new and states[0].count < len(tracks) and not beam.is_frozen:
            track_kernel.add_track(rows, tracks, pairs, states[0], residual_power)
        elif is_new:
            states[0].noise_power *= 4
        _raise_alarm(model, beam, CHANGED if is_new else VIOLATED if is_loud else DRIFTED)
    elif beam.violations > _VIOLATIONS:
        _raise_alarm(model, beam, VIOLATED)


@inlined
def _step(length: int, model: Any, beam: Any, x: Samples, i: int, result: Any) -> bool:
    """One snapshot, in full. Returns whether nothing changes any more, so that `_coast` may follow."""
    rows, filters, tracks, pairs, states = model
    out, updated, bounds = result
    state, now = states[0], uintp(i)
    y = kernels.moving_output(length, rows[WEIGHTS], rows[WEIGHTS_SLOPE], np.float32(state.phase), x, i)
    y_power, auxiliary_power = power(y), ZERO
    bound = bounds[now] = beam.gamma
    if beam.psi > 0:
        size = kernels.output(length, rows[STEERING], rows, STEERING).real
        auxiliary_power = sm_kernel.auxiliary_power(
            ONE / size, kernels.output(length, rows[STEERING], x, i), y
        )
    if not y_power + auxiliary_power < HUGE_POWER:
        out[now] = 0
        beam.bad_samples += 1
        return False
    beam.gamma, beam.nu = sm_kernel.next_bound(
        bound, beam.nu, beam.rho, beam.psi, beam.noise_term, auxiliary_power
    )

    centre, tolerance = _allowed(beam, bound)
    is_outside, limit = abs(y_power - centre) > tolerance, beam.limit  # the set-membership test
    whitens = state.whitens and beam.is_following
    if is_outside or whitens or y_power > limit or beam.novelty >= _MOST_NOVELTY or not state.phase:
        beam.violations += ONE if (_FAR * y_power > limit if beam.is_following else is_outside) else ZERO
        residual_power = track_kernel.listen(length, rows, tracks, state, x, i)
        if kernels.snapshot_power(length, x, i) > TINY_POWER and residual_power < HUGE_POWER:
            if whitens:
                track_kernel.remember(filters, tracks, state)
            novelty = _novelty(model, residual_power)
            if novelty < _MOST_NOVELTY and state.count < state.dimensions:
                limit *= _OWN_PEAK
            _watch(model, beam, residual_power, novelty)
            if is_outside and beam.is_following and state.phase >= 0 and novelty < _MOST_NOVELTY:
                track_kernel.add_gradient(length, rows, filters, tracks, pairs, state, residual_power)
                updated[now] = True

    gain = beam.gain * (np.sqrt(limit / y_power) if y_power > limit else ONE)
    if gain * gain * y_power > beam.loudest:
        beam.gain = gain = np.sqrt(FIRST_PEAK / y_power)
        beam.loudest = FIRST_PEAK
    out[now] = complex(gain * y.real, gain * y.imag)
    if beam.ramp_left:
        beam.ramp_left -= 1
        beam.gain *= beam.ramp
    is_steady = beam.gamma == bound and beam.psi == 0 and not beam.ramp_left
    return is_steady and not beam.is_following and beam.novelty < _MOST_NOVELTY


@inlined
def _coast(length: int, w: Samples, x: Samples, i: int, stop: int, beam: Any, result: Any) -> int:
    """Skip ahead, four snapshots at a time, for as long as `_step` would change nothing."""
    out, _, bounds = result
    start, gamma, gain = i, beam.gamma, splat(beam.gain)
    centre, tolerance = _allowed(beam, gamma)
    tolerance = min(tolerance, min(beam.limit, _HALF * beam.loudest / (beam.gain * beam.gain)) - centre)
    while i + WIDTH <= stop:
        y = kernels.four_outputs(length, w, x, i)
        y_powers = multiply_add(y, y, simd.swap_parts(simd.multiply(y, y)))  # the I lanes round as `power`
        if not simd.all_within(simd.add(y_powers, splat(-centre)), tolerance):
            break
        simd.store(out, i, simd.multiply(y, gain))
        i += WIDTH
    for k in range(uintp(start), uintp(i)):
        bounds[k] = gamma
    return i


@inlined
def _end_tick(length: int, model: Any, beam: Any, x: Samples, i: int) -> None:
    y_power = power(kernels.output(length, model[0][WEIGHTS], x, i))
    beam.violations = max(beam.violations - beam.violations_drain, ZERO)
    if y_power < HUGE_POWER:
        beam.recent_power += (min(y_power, ONE + ONE) - beam.recent_power) * np.float32(1 / 8)
    if beam.is_following:
        _next_tick(model, beam)
    else:
        beam.violations += ONE + beam.violations_drain if beam.recent_power < beam.floor else ZERO
        model[4][0].phase = 0


@cache
def loop_for(length: int) -> Callable[..., int]:
    """The loop for vectors of this padded length, or for any if it is 0. A constant length unrolls it."""
    inputs = read_only(complex64, 2), intp, intp, *track_kernel.MODEL, from_dtype(BEAM)[::1]

    @compiled(intp(*inputs, *sm_kernel.OUTPUTS))
    def run(
        x: Samples,
        i: int,
        stop: int,
        rows: Samples,
        filters: Samples,
        tracks: Any,
        pairs: Any,
        states: Any,
        beams: Any,
        y: Samples,
        updated: Flags,
        gamma: Any,
    ) -> int:
        """Run snapshots ``i`` to ``stop``, or until an alarm. Returns the index reached."""
        model, state, beam, result = (
            (rows, filters, tracks, pairs, states),
            states[0],
            beams[0],
            (y, updated, gamma),
        )
        size, is_steady = length or rows.shape[1], False
        while i < stop and beam.alarm == CALM:
            start, end = i, min(stop, i + state.tick - state.phase)
            if is_steady and state.phase:
                i = _coast(size, rows[WEIGHTS], x, i, end, beam, result)
                state.phase += i - start
            if i < end:
                is_steady = _step(size, model, beam, x, i, result)
                i, state.phase = i + 1, state.phase + 1
            if state.phase == state.tick:
                _end_tick(size, model, beam, x, i - 1)
        return i

    return run
