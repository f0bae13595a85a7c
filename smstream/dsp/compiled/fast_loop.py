"""The state of the per-sample loop, and the handle that runs and retunes it."""

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled import kernels, sm_kernel
from smstream.dsp.compiled.kernels import LOOK, RESTING, WEIGHTS
from smstream.dsp.interface import BeamOutput


class FastLoop:
    """The paper's test, projection and bound, for m antennas. `sm_kernel.LOOP_STATE` describes ``state``."""

    def __init__(self, m: int, recursion: Recursion) -> None:
        self._m = m
        self.vectors = kernels.padded_rows(4, m)
        self.state = np.zeros(1, sm_kernel.LOOP_STATE)
        self.set(**recursion._asdict(), least_power=float(kernels.TINY_POWER), spread_limit=np.inf)

    @property
    def weights(self) -> Samples:
        return self.vectors[WEIGHTS, : self._m].copy()

    @property
    def bad_samples(self) -> int:
        return int(self.state["bad_samples"][0])

    def set(self, **values: float) -> None:
        state = self.state[0]
        for name, value in values.items():
            state[name] = value

    def aim(self, weights: Complexes, look: Complexes) -> None:
        """Start from ``weights``. Updates will keep their gain towards ``look``, a unit vector."""
        gain = np.vdot(look, weights)
        self.vectors[WEIGHTS, : self._m] = self.vectors[RESTING, : self._m] = weights
        # The paper's v is real, so the look vector takes the phase.
        self.vectors[LOOK, : self._m] = look * np.exp(1j * np.angle(gain))
        self.set(v=float(abs(gain)))

    def run(self, x: Samples, start: int, stop: int, out: BeamOutput) -> tuple[int, bool]:
        """Fill ``out`` from ``start`` to ``stop``, or until an alarm. Returns the index and the alarm."""
        return sm_kernel.sm_cm_gsc(x, start, stop, self.vectors, self.state, *out)

    def run_frozen(self, x: Samples, out: BeamOutput) -> None:
        """Fill ``out`` with the weights as they are. Only the bound moves."""
        held = self.state[["least_power", "spread", "spread_limit", "countdown"]]
        before = held.copy()
        self.set(least_power=np.inf, spread_limit=np.inf, countdown=-1)
        self.run(x, 0, len(x), out)
        held[...] = before
