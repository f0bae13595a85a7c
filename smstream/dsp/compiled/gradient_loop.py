"""The per-sample loop of the algorithms that have no bound, and the state that they share."""

from typing import Any

import numpy as np
from numba import boolean, complex64, float32, int64, void

from smstream.array_types import Complexes, Flags, Samples
from smstream.dsp.compiled.jit import compiled, read_only
from smstream.dsp.compiled.kernels import (
    HUGE_POWER,
    LOOK,
    NOMINAL,
    ONE,
    SCRATCH,
    UPDATES_PER_REPAIR,
    WEIGHTS,
    add_scaled,
    apply_blocking,
    branch_outputs,
    copy_weights,
    padded_rows,
    power,
    repair_constraint,
)
from smstream.dsp.interface import RUNNING, Beamformer, BeamOutput, State, Status

_BAD_SAMPLES, _UPDATES, _RESTARTS = range(3)
_DIVERGED = np.float32(1e8)  # ‖w‖² / v²


@compiled(
    void(
        read_only(complex64, 2),
        *(complex64[:, ::1], int64[::1]),
        *(float32, float32, boolean),
        *(complex64[::1], boolean[::1]),
    )
)
def _descend(
    x: Samples,
    vectors: Samples,
    counts: Any,
    step: Any,
    v: Any,
    constant_modulus: bool,
    out: Samples,
    updated: Flags,
) -> None:
    """w ← w - μ e y* B r, where e is |y|² - 1 for constant modulus and 1 for minimum variance."""
    w, a, p = vectors[WEIGHTS], vectors[LOOK], vectors[SCRATCH]
    for i in range(len(x)):
        y, d = branch_outputs(len(w), w, a, x, i)
        if not power(y) + power(d) < HUGE_POWER:
            out[i] = 0
            counts[_BAD_SAMPLES] += 1
            continue
        out[i] = y
        if step == 0:
            continue
        apply_blocking(len(w), p, a, d, x, i)
        scale = -step * (power(y) - ONE if constant_modulus else ONE)
        w_power = add_scaled(len(w), w, complex64(complex(scale * y.real, -scale * y.imag)), p)
        updated[i] = True
        counts[_UPDATES] += 1
        if not w_power < _DIVERGED * v * v:
            copy_weights(w, vectors[NOMINAL])
            counts[_RESTARTS] += 1
        elif counts[_UPDATES] % UPDATES_PER_REPAIR == 0:
            repair_constraint(w, a, v)


class GradientLoopBeamformer(Beamformer):
    """Applies weights to each snapshot, and adapts them by stochastic gradient if given a step."""

    @property
    def weights(self) -> Samples:
        return self._vectors[WEIGHTS, : len(self.array)].copy()

    @property
    def status(self) -> Status:
        return Status(RUNNING, bad_samples=int(self._counts[_BAD_SAMPLES]))

    @property
    def _restarts(self) -> int:
        """How often the weights have diverged and gone back to their start."""
        return int(self._counts[_RESTARTS])

    def reset(self) -> None:
        m = len(self.array)
        self._steering = self.array.steering(self.look_deg)
        self._counts = np.zeros(3, np.int64)
        self._vectors = padded_rows(4, m)
        self._vectors[LOOK, :m] = self._steering
        self._start_from(self._steering)

    def _start_from(self, weights: Complexes) -> None:
        self._vectors[[WEIGHTS, NOMINAL], : len(weights)] = weights

    def _run(
        self, x: Samples, out: BeamOutput, step: float = 0.0, v: float = 1.0, constant_modulus: bool = False
    ) -> None:
        out.gamma.fill(0)
        _descend(x, self._vectors, self._counts, step, v, constant_modulus, out.y, out.updated)

    def _state_arrays(self) -> State:
        return {f"{type(self).__name__}_vectors": self._vectors, "counts": self._counts}
