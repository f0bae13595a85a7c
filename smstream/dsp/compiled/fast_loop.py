"""The state of a per-sample loop, and the handles that run and retune it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled import auto_kernel, kernels, sm_kernel
from smstream.dsp.compiled.kernels import LOOK, NOMINAL, WEIGHTS
from smstream.dsp.interface import BeamOutput

_UNROLLED = (4, 8, 12, 16)  # padded lengths that get a loop of their own


class _Loop:
    def __init__(self, m: int, rows: int, fields: np.dtype[Any], recursion: Recursion) -> None:
        self._m = m
        self.vectors = kernels.padded_rows(rows, m)
        self.state = np.zeros(1, fields)
        self.set(**recursion._asdict())

    @property
    def weights(self) -> Samples:
        return self.vectors[WEIGHTS, : self._m].copy()

    @property
    def bad_samples(self) -> int:
        return int(self.get("bad_samples"))

    def get(self, name: str) -> float:
        return self.state[name].item()

    def set(self, **values: float) -> None:
        state = self.state[0]
        for name, value in values.items():
            state[name] = value

    def aim(self, weights: Complexes, look: Complexes) -> None:
        """Start from ``weights``. Updates will keep their gain towards ``look``, a unit vector."""
        gain = np.vdot(look, weights)
        self.vectors[WEIGHTS, : self._m] = self.vectors[NOMINAL, : self._m] = weights
        # The paper's v is real, so the look vector takes the phase.
        self.vectors[LOOK, : self._m] = look * np.exp(1j * np.angle(gain))
        self.set(v=float(abs(gain)))

    @property
    def _unrolled_length(self) -> int:
        return self.vectors.shape[1] if self.vectors.shape[1] in _UNROLLED else 0


class FastLoop(_Loop):
    """The paper's test, projection and bound, for m antennas. `sm_kernel.PAPER_STATE` describes ``state``."""

    def __init__(self, m: int, recursion: Recursion) -> None:
        super().__init__(m, 4, sm_kernel.PAPER_STATE, recursion)
        self._run = sm_kernel.loop_for(self._unrolled_length)

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        """While ``frozen``, only the bound moves."""
        self.state["least_power"] = np.inf if frozen else kernels.TINY_POWER
        self._run(x, 0, len(x), self.vectors, self.state, *out)


class GuardedLoop(_Loop):
    """The same with alarms and a gain, for auto mode. `auto_kernel.AUTO_STATE` describes ``state``."""

    def __init__(self, m: int, recursion: Recursion) -> None:
        super().__init__(m, auto_kernel.GUARDS + m, auto_kernel.AUTO_STATE, recursion)
        self._run = auto_kernel.loop_for(self._unrolled_length)
        self.disarm()

    @property
    def nominal(self) -> Complexes:
        return self.vectors[NOMINAL, : self._m].astype(complex)

    def run(self, x: Samples, start: int, stop: int, out: BeamOutput) -> tuple[int, bool]:
        """Fill ``out`` from ``start`` to ``stop``, or until an alarm. Returns the index and the alarm."""
        reached = self._run(x, start, stop, self.vectors, self.state, *out)
        return abs(reached), reached < 0

    def settle_bound(self) -> None:
        """Put a dynamic bound where it is heading. On its way up from zero, any snapshot would update."""
        if self.get("rho"):
            w_power = np.vdot(self.nominal, self.nominal).real
            self.set(gamma=np.sqrt(self.get("lambda_") * self.get("noise_power") * w_power))

    def guard(self, weights: Complexes) -> None:
        """Listen on these (m, k) channels in turn."""
        rows = self.vectors[auto_kernel.GUARDS :]
        rows[:] = 0
        rows[: weights.shape[1], : self._m] = weights.T
        self.set(guards=weights.shape[1], next_guard=0)

    def restore(self, state: NDArray[Any], vectors: Samples) -> None:
        """Continue from saved copies. The loop checks no index, so a damaged file's are put in range."""
        self.state[...], self.vectors[...] = state, vectors
        guards = int(np.clip(self.get("guards"), 0, self._m))
        self.set(guards=guards, next_guard=self.get("next_guard") % max(guards, 1))
        self.set(phase=self.get("phase") % auto_kernel.TICK, countdown=max(self.get("countdown"), 0))
        if self.get("violations") > self.get("violations_limit") or self.get("novelty") > self.get(
            "novelty_limit"
        ):
            self.disarm()

    def disarm(self) -> None:
        self.set(violations=0, novelty=0, violations_limit=np.inf, novelty_limit=np.inf)

    def ramp(self, start: float, end: float, snapshots: int) -> None:
        """Move the gain evenly in decibels."""
        self.set(gain=start, ramp=(end / start) ** (1 / max(snapshots, 1)), ramp_left=snapshots)
