"""Follows the steering vector of every emitter through a moving channel, and derives the weights from them.

The model is r = Σ a_k s_k + noise, where each a_k moves along a slope that changes at random::

    y_k = w_kᴴ r                    W = A (AᴴA + σ²I)⁻¹, scaled for w_kᴴ a_k = 1
    ŝ_k = y_k / |y_k|               ψ_k = y_k - y_k / |y_k|²     for a constant modulus
    ŝ_k = y_k                       ψ_k = y_k, whitened in time  for any other signal
    e = r - Σ a_k β_k y_k           β_k undoes that scaling

ψ_j ŝ_k* measures how far a_k is wrong along a_j, and e ŝ_k* how far it is wrong outside all of them. The
first is the paper's gradient, taken in the coordinates of the emitters, where a strong jammer does not slow
it. Each of these errors has a Kalman filter of its own, for a value and a slope, which gives the step size.
The snapshots of one tick are summed, and make one step.
"""

from typing import Any

import numpy as np
from numba import complex64, float32, float64, from_dtype, void

from smstream.array_types import Samples
from smstream.dsp.compiled import kernels, simd
from smstream.dsp.compiled.jit import compiled, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER, power

RESIDUAL = 0
WEIGHTS, WEIGHTS_SLOPE, STEERING, SLOPE, GRADIENT = range(1, 6)
ROWS = 5
"""Track k has its vectors in rows ``ROWS * k + WEIGHTS`` and so on. A slope is the change in one snapshot."""
FIRST_TICK = 8
TAPS = 2 * simd.WIDTH
"""Of the filter that whitens an output in time."""

TRACK = np.dtype(
    [
        ("has_modulus", "i4"),
        ("is_new", "i4"),  # whether it has come since the last window
        ("axis", "c8"),  # the phase of a real-valued signal, and else 0
        ("size", "f8"),  # ‖a‖² at the start of the tick
        ("growth", "f8"),  # of that, in a snapshot
        ("strength", "f8"),  # the usual ‖a‖²
        ("agility", "f8"),  # the process noise: by how much its slope's variance grows in a snapshot
        ("error_power", "f8"),  # the recent mean of |ψ|²
        ("recent_power", "f8"),  # that of |y|², over a few snapshots
        ("noise_gain", "f8"),  # ‖w‖²
        ("errors", "f8"),  # Σ |ψ|² in this tick
        ("y", "c8"),
        ("target", "c8"),  # ŝ
        ("signal_share", "f4"),  # β. It is far below 1 for emitters from nearly one direction
        ("presence", "f4"),  # the share of y that is the emitter: 0 while it is silent
    ],
    align=True,
)
PAIR = np.dtype(
    [
        *((name, "f8") for name in ("value", "both", "slope", "energy")),
        *((name, "c16") for name in ("gradient", "mirror", "inverse")),
    ],
    align=True,
)
"""At [k, j]: the covariance of a_k's error along a_j, Σ |ŝ_k|² and Σ ψ_j ŝ_k*.

The last j stands for all directions outside the tracks.
"""
STATE = np.dtype(
    [
        *((name, "i8") for name in ("count", "dimensions", "phase", "tick", "longest_tick", "summed")),
        ("whitens", "i8"),  # whether the filters run. They need every snapshot
        ("residuals", "f8"),  # Σ ‖e‖² in this tick
        ("noise_power", "f8"),  # σ²
        ("loading", "f8"),  # times σ². Zero forces the nulls, whatever noise that lets in
        ("memory", "f8"),  # snapshots
        ("log_volume", "f8"),  # log det AᴴA
    ],
    align=True,
)
MODEL = (
    complex64[:, ::1],
    complex64[:, ::1],
    from_dtype(TRACK)[::1],
    from_dtype(PAIR)[:, ::1],
    from_dtype(STATE)[::1],
)
"""The types of the rows, the filters (a track's taps, then its last outputs), tracks, pairs and state."""

_SILENT = 0.15  # of a modulus's power. Below it the emitter is off, and a modulus would only raise the noise
_HEARD = 2.0  # times the noise in an output. Below it, a track would only follow that noise
_SURPRISE = 4.0  # times a mean power
_LEAST_POWER = np.float32(0.5)  # keeps ψ finite where a shaped pulse passes through zero
_LOST = 0.3  # of ‖a‖²: the most that an error's variance grows to while nothing is heard
_ERROR_MEMORY, _NOISE_MEMORY = 128, 1024  # snapshots
_LAG = 16  # snapshots. A track may be behind by what it moves in these, and its trail is no new emitter
_NEWCOMER = 0.003  # the same as a share of its power, until a window has measured it
_ROUNDING = 1e-6  # of ‖a‖², which single precision leaves in AᴴA


@inlined
def listen(length: int, rows: Samples, tracks: Any, state: Any, x: Samples, i: int) -> Any:
    """Set each track's y, and the residual e. Returns ‖e‖²."""
    residual, since, until = rows[RESIDUAL], np.float32(state.phase), np.float32(state.phase - state.tick)
    kernels.copy_snapshot(length, residual, x, i)
    size = kernels.ZERO
    for k in range(state.count):
        at = ROWS * k
        y = tracks[k].y = kernels.moving_output(
            length, rows[at + WEIGHTS], rows[at + WEIGHTS_SLOPE], since, x, i
        )
        y = complex64(y * tracks[k].signal_share)
        kernels.add_scaled(length, residual, complex64(-until * y), rows[at + SLOPE])
        size = kernels.add_scaled(length, residual, -y, rows[at + STEERING])
    return size


@inlined
def remember(filters: Samples, tracks: Any, state: Any) -> None:
    """Put the outputs of the last `listen` in the filters."""
    for k in range(state.count):
        for lag in range(TAPS - 1, 0, -1):
            filters[2 * k + 1, lag] = filters[2 * k + 1, lag - 1]
        filters[2 * k + 1, 0] = tracks[k].y


@inlined
def _holds_modulus(track: Any) -> bool:
    return track.has_modulus and track.recent_power > _SILENT


@inlined
def add_gradient(
    length: int, rows: Samples, filters: Samples, tracks: Any, pairs: Any, state: Any, residual_power: Any
) -> None:
    """Add the snapshot of the last `listen` to this tick's step."""
    for k in range(state.count):
        track = tracks[k]
        track.recent_power += 0.25 * (power(track.y) - track.recent_power)
        if _holds_modulus(track):
            track.presence = kernels.ONE / np.sqrt(power(track.y) + TINY_POWER)
        else:
            track.presence = max(1 - _HEARD * state.noise_power * track.noise_gain / track.recent_power, 0)
        track.target = complex64(track.y * track.presence)
        kernels.add_scaled(length, rows[ROWS * k + GRADIENT], track.target.conjugate(), rows[RESIDUAL])
        pairs[k, pairs.shape[1] - 1].energy += power(track.target)
    for j in range(state.count):
        along = tracks[j]
        score, mirror, is_filtered = along.y, complex64(0), state.whitens and not along.has_modulus
        if _holds_modulus(along) and along.axis != 0:  # a jammer in quadrature would leave the modulus alone
            score = complex64(score - along.axis * np.sign((score * along.axis.conjugate()).real))
        elif _holds_modulus(along):
            inverse = complex64(score * (kernels.ONE / max(power(score), _LEAST_POWER)))  # 1 / y*
            score = score - inverse
            mirror = along.target * along.target * min(power(inverse), kernels.ONE)
        elif is_filtered:
            score = kernels.output(TAPS, filters[2 * j], filters, 2 * j + 1)
        along.errors += power(score)
        for k in range(state.count):
            target = tracks[k].target
            if is_filtered:
                target = complex64(
                    tracks[k].presence * kernels.output(TAPS, filters[2 * j], filters, 2 * k + 1)
                )
            pairs[k, j].gradient += score * target.conjugate()
            pairs[k, j].mirror += mirror * (target * target).conjugate()
            pairs[k, j].energy += power(target)
    state.summed += 1
    state.residuals += min(residual_power, 4 * state.dimensions * state.noise_power)


@inlined
def _inner(rows: Samples, first: int, second: int) -> Any:
    return kernels.output(rows.shape[1], rows[first], rows, second)


@inlined
def _add(rows: Samples, row: int, factor: Any, other: int) -> Any:
    return kernels.add_scaled(rows.shape[1], rows[row], complex64(factor), rows[other])


@inlined
def _clear(rows: Samples, row: int) -> None:
    for k in range(0, rows.shape[1], simd.WIDTH):
        simd.store(rows[row], k, simd.splat(0))


@inlined
def _correct(rows: Samples, tracks: Any, pairs: Any, state: Any, j: int) -> None:
    """The Kalman step of every track along a_j, or outside all tracks if there is no track j."""
    count, outside = state.count, j == state.count
    column, variance = (pairs.shape[1] - 1 if outside else j), state.noise_power
    if not outside:
        # A snapshot that passed the test has told that the first output is right, so it counts for that one.
        seen = state.phase if j == 0 else state.summed
        for k in range(count):
            pairs[k, j].energy *= seen / state.summed
            pairs[k, j].mirror *= seen / state.summed
        along, now = tracks[j], tracks[j].errors / seen
        # The noise alone gives this much, as ψ doubles one quadrature of it.
        least = state.noise_power * along.noise_gain * (2 if along.has_modulus else 1)
        along.error_power = max(along.error_power, least)
        # A leak far above the usual error is not yet nulled, whatever the filters have come to believe.
        if along.has_modulus and along.errors > _SURPRISE * state.phase * along.error_power:
            for k in range(count):
                is_suspect = tracks[k].is_new if tracks[count - 1].is_new else along.recent_power > _SURPRISE
                if k != j and is_suspect:
                    pairs[k, j].value = max(pairs[k, j].value, now / along.noise_gain)
        change = min(now, _SURPRISE * along.error_power) - along.error_power
        along.error_power += seen / _ERROR_MEMORY * change
        variance = max(along.error_power, now / 2) / along.noise_gain
    for k in range(count):
        variance += pairs[k, column].value * pairs[k, column].energy * (k != j)
    for k in range(count):
        pair = pairs[k, column]
        if k == j and not _holds_modulus(tracks[k]):
            continue  # only a modulus shows an emitter's own gain
        if outside:
            trust, step, row = 1 / variance, complex(1 / variance), ROWS * k + GRADIENT
        else:
            # A modulus shows one quadrature of an error ε at a time: the gradient is energy ε + mirror ε*.
            total, mirror = variance + pair.value * pair.energy * (k == j), pair.value * pair.mirror
            scale = 1 / max(total**2 - mirror.real**2 - mirror.imag**2, 1e-3 * total**2)
            step, row = (
                scale * (total * pair.gradient - mirror * pair.gradient.conjugate()),
                ROWS * j + STEERING,
            )
            trust = (1 - scale * total * (total - pair.value * pair.energy)) / (
                pair.value * pair.energy + 1e-300
            )
        _add(rows, ROWS * k + SLOPE, step * pair.both, row)
        _add(rows, ROWS * k + STEERING, step * pair.value, row)
        shrink = max(trust, 0) * pair.energy
        pair.slope -= shrink * pair.both**2
        pair.both -= shrink * pair.value * pair.both
        pair.value -= shrink * pair.value**2


@inlined
def _advance(rows: Samples, tracks: Any, pairs: Any, state: Any, k: int) -> None:
    """Move a_k on to the end of the tick. It turns as little as it can, so the output's phase holds still."""
    track, steering, slope, tick = tracks[k], ROWS * k + STEERING, ROWS * k + SLOPE, state.tick
    own = _inner(rows, steering, slope) * (1 / track.size)
    _add(rows, slope, -1j * own.imag if _holds_modulus(track) else -own, steering)
    track.growth = (_add(rows, steering, tick, slope) - track.size) / tick * _holds_modulus(track)
    spare = max(state.dimensions - state.count, 1)
    for j in range(state.count + 1):
        pair = pairs[k, j if j < state.count else pairs.shape[1] - 1]
        if pair.value * (1 if j < state.count else spare) < _LOST * track.strength:
            pair.value += tick * (2 * pair.both + tick * pair.slope)
            pair.both += tick * pair.slope
            pair.slope += tick * track.agility
        elif j == state.count:  # it has long been silent, so its slope tells nothing
            _add(rows, slope, -0.5, slope)


@inlined
def _unmix(rows: Samples, tracks: Any, pairs: Any, state: Any, into: int) -> None:
    """W, from A. The inverse is Gauss and Jordan's, which needs no pivots on a Gram matrix."""
    count, loading = state.count, state.loading * state.noise_power
    for j in range(count):
        for k in range(j + 1):
            product = _inner(rows, ROWS * j + STEERING, ROWS * k + STEERING)
            pairs[j, k].inverse, pairs[k, j].inverse = product, product.conjugate()
        pairs[j, j].inverse = pairs[j, j].inverse.real * (1 + _ROUNDING) + loading
    state.log_volume = 0.0
    for p in range(count):
        pivot = 1 / pairs[p, p].inverse.real
        if not state.loading:
            state.log_volume -= np.log(pivot)
        pairs[p, p].inverse = 1
        for k in range(count):
            pairs[p, k].inverse *= pivot
        for j in range(count):
            if j != p:
                factor, pairs[j, p].inverse = pairs[j, p].inverse, 0
                for k in range(count):
                    pairs[j, k].inverse -= factor * pairs[p, k].inverse
    for k in range(count):
        unbiased = 1 / max(1 - loading * pairs[k, k].inverse.real, _ROUNDING)
        if into == WEIGHTS:
            tracks[k].signal_share = 1 / unbiased
        _clear(rows, ROWS * k + into)
        for j in range(count):
            _add(rows, ROWS * k + into, unbiased * pairs[j, k].inverse, ROWS * j + STEERING)


@compiled(float64(*MODEL))
def next_tick(rows: Samples, filters: Samples, tracks: Any, pairs: Any, states: Any) -> float:
    """Take the step of the tick that has ended, and set the weights of the next. Returns Σ ‖w‖², to check."""
    state, total = states[0], 0.0
    if state.summed:
        for j in range(state.count + 1):
            _correct(rows, tracks, pairs, state, j)
        spare = state.dimensions - state.count
        if spare > 0:
            state.noise_power += (state.residuals / spare - state.summed * state.noise_power) / _NOISE_MEMORY
    state.phase, state.summed, state.residuals = 0, 0, 0.0
    state.tick = min(max(state.tick + 1, FIRST_TICK), state.longest_tick)
    for k in range(state.count):
        track, steering = tracks[k], ROWS * k + STEERING
        size = _inner(rows, steering, steering).real
        if _holds_modulus(track) or not track.size:
            track.size = size
        else:  # nothing shows its gain, so its size is held
            _add(rows, steering, np.sqrt(track.size / size) - 1, steering)
    _unmix(rows, tracks, pairs, state, WEIGHTS)
    for k in range(state.count):
        _advance(rows, tracks, pairs, state, k)
    _unmix(rows, tracks, pairs, state, WEIGHTS_SLOPE)
    for k in range(state.count):
        track, weights, slope = tracks[k], ROWS * k + WEIGHTS, ROWS * k + WEIGHTS_SLOPE
        _add(rows, slope, -1, weights)
        total += _add(rows, slope, 1 / state.tick - 1, slope)
        track.noise_gain, track.errors = _inner(rows, weights, weights).real, 0.0
        total += track.noise_gain
        _clear(rows, ROWS * k + GRADIENT)
        for j in range(pairs.shape[1]):
            pairs[k, j].gradient = pairs[k, j].mirror = pairs[k, j].energy = 0
    return total


@inlined
def expected_residual(tracks: Any, pairs: Any, state: Any) -> Any:
    """Of ‖e‖² in each spare dimension, after `listen`: the noise, and what the tracks' own errors leave."""
    expected = state.noise_power
    for k in range(state.count):
        share = _NEWCOMER if tracks[k].is_new else (_LAG / state.memory) ** 2
        lag = tracks[k].strength * share / (state.dimensions - state.count)
        error = pairs[k, pairs.shape[1] - 1].value
        is_lost = error * (state.dimensions - state.count) >= _LOST * tracks[k].strength  # and may come back
        expected += (error + lag) * max(power(tracks[k].y), is_lost)
    return expected


@inlined
def add_track(rows: Samples, tracks: Any, pairs: Any, state: Any, residual_power: Any) -> None:
    """The residual is a new emitter. Nothing is known yet of what it shares with the others."""
    new, last = state.count, pairs.shape[1] - 1
    kernels.copy_weights(rows[ROWS * new + STEERING], rows[RESIDUAL])
    _clear(rows, ROWS * new + SLOPE)
    track = tracks[new]
    track.has_modulus, track.strength, track.error_power, track.recent_power = 0, residual_power, 1.0, 1.0
    track.agility, track.size, track.is_new = residual_power / state.memory**4, 0.0, 1
    for j in range(last + 1):
        pairs[new, j].value = residual_power if j < last else state.noise_power
        pairs[new, j].both = pairs[new, j].slope = 0.0
    for k in range(new):
        pairs[k, new].value = pairs[k, new].both = pairs[k, new].slope = 0.0
    state.count += 1


@compiled(
    void(read_only(complex64, 2), *MODEL, complex64[:, ::1], complex64[:, ::1], float32[:, ::1], float64[::1])
)
def follow(
    x: Samples,
    rows: Samples,
    filters: Samples,
    tracks: Any,
    pairs: Any,
    states: Any,
    y: Samples,
    e: Samples,
    sizes: Any,
    volumes: Any,
) -> None:
    """Follow a window, with every snapshot in the step. Gives y_k, e, ‖a_k‖² and log det AᴴA for each."""
    state, length = states[0], rows.shape[1]
    for i in range(len(x)):
        if state.phase == state.tick:
            next_tick(rows, filters, tracks, pairs, states)
        residual_power = listen(length, rows, tracks, state, x, i)
        for k in range(state.count):
            y[k, i], sizes[k, i] = tracks[k].y, tracks[k].size + state.phase * tracks[k].growth
        for k in range(x.shape[1]):
            e[i, k] = rows[RESIDUAL, k]
        volumes[i] = state.log_volume
        if kernels.snapshot_power(length, x, i) > TINY_POWER and residual_power < HUGE_POWER:
            remember(filters, tracks, state)
            add_gradient(length, rows, filters, tracks, pairs, state, residual_power)
        state.phase += 1
