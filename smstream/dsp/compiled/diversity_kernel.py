"""Maximum-ratio combining for whatever is on the air: one step of the power method for each snapshot.

::

    y = hᴴr / ‖h‖        h ← h + μ (r y* - h)        r is first cleared of the nulled directions

A new burst outweighs what noise has left in h within a few snapshots, so its start is not lost.
"""

from typing import Any

import numpy as np
from numba import complex64, complex128, from_dtype, void

from smstream.array_types import Complexes, Samples
from smstream.dsp.compiled.jit import compiled_on_demand, inlined, read_only
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER

DIVERSITY_STATE = np.dtype(
    [
        ("step", "f8"),
        # Recent means of |y|² and of ‖r‖², and the power that the gain brings to 1.
        ("power", "f8"),
        ("total", "f8"),
        ("level", "f8"),
        ("fixed_gain", "f8"),
        ("count", "i8"),
        ("settling", "i8"),
        ("too_quiet", "i8"),
        ("bad_samples", "i8"),
        ("is_frozen", "i8"),
    ],
    align=True,
)
HEARD = 2.0
"""Times the noise in the output, above which something is on the air."""

_ROOM = 10.0  # times the noise: the level until something is heard
_TOLERANCE = 4.0
_SETTLING, _LASTING = 192, 2**18  # snapshots
_RELEASE = 1 - 1 / 2048
_LIMIT = 25.0


@inlined
def _power(z: Any) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _follow_level(state: Any, dimensions: int) -> None:
    """Down at once for a louder burst. Up only when every burst has long been too quiet."""
    noise = max(state.total - state.power, 0.0) / max(dimensions - 1, 1)
    is_heard = state.power > HEARD * noise
    wanted = state.power if is_heard or state.count < _SETTLING else _ROOM * noise
    if wanted > _TOLERANCE * state.level:
        state.settling = _SETTLING
    if state.settling:
        state.settling -= 1
        state.level = max(state.level, wanted)
    if is_heard:
        releasing = state.too_quiet > _LASTING
        state.too_quiet = (
            state.too_quiet + 1 if wanted * (1 if releasing else _TOLERANCE) < state.level else 0
        )
        state.level *= _RELEASE if releasing else 1.0


@compiled_on_demand(
    void(
        read_only(complex64, 2),
        complex128[:, ::1],
        complex128[:, ::1],
        from_dtype(DIVERSITY_STATE)[::1],
        complex64[::1],
    )
)
def combine(x: Samples, rows: Complexes, nulls: Complexes, states: Any, out: Samples) -> None:
    """``rows`` are h and room for r. ``nulls`` are orthonormal rows."""
    state, h, r = states[0], rows[0], rows[1]
    m = len(h)
    for i in range(len(x)):
        for k in range(m):
            r[k] = x[i, k]
        for null in nulls:
            along = 0j
            for k in range(m):
                along += null[k].conjugate() * r[k]
            for k in range(m):
                r[k] -= along * null[k]
        y, total, norm = 0j, 0.0, 0.0
        for k in range(m):
            y, total, norm = y + h[k].conjugate() * r[k], total + _power(r[k]), norm + _power(h[k])
        out[i] = 0
        if not TINY_POWER < total < HUGE_POWER:
            state.bad_samples += not total < HUGE_POWER
            continue
        y *= 1 / np.sqrt(norm)
        state.count += 1
        step = max(state.step, 1 / state.count)  # even while frozen, so that the status stays true
        state.power += step * (_power(y) - state.power)
        state.total += step * (total - state.total)
        if not state.is_frozen or not state.level:
            step = max(state.step, 1 / (state.count + 1))
            for k in range(m):
                h[k] += step * (r[k] * y.conjugate() - h[k])
            _follow_level(state, m - len(nulls))
        out[i] = y * (state.fixed_gain or 1 / np.sqrt(max(state.level, _power(y) / _LIMIT, TINY_POWER)))
