"""The state of paper mode's loop, and the handles that run and retune it."""

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled import kernels, sm_kernel
from smstream.dsp.compiled.kernels import LOOK, NOMINAL, WEIGHTS
from smstream.dsp.interface import BeamOutput


class FastLoop:
    """The paper's test, projection and bound, for m antennas. `sm_kernel.PAPER_STATE` describes ``state``."""

    def __init__(self, m: int, recursion: Recursion) -> None:
        self._m = m
        self.vectors = kernels.padded_rows(4, m)
        self.state = np.zeros(1, sm_kernel.PAPER_STATE)
        self.set(**recursion._asdict())
        self._run = sm_kernel.loop_for(kernels.unrolled_length(self.vectors))

    @property
    def weights(self) -> Samples:
        return self.vectors[WEIGHTS, : self._m].copy()

    @property
    def bad_samples(self) -> int:
        return self.state["bad_samples"].item()

    def set(self, **values: float) -> None:
        for name, value in values.items():
            self.state[name] = value

    def aim(self, weights: Complexes, look: Complexes) -> None:
        """Start from ``weights``. Updates will keep their gain towards ``look``, a unit vector."""
        gain = np.vdot(look, weights)
        self.vectors[WEIGHTS, : self._m] = self.vectors[NOMINAL, : self._m] = weights
        # The paper's v is real, so the look vector takes the phase.
        self.vectors[LOOK, : self._m] = look * np.exp(1j * np.angle(gain))
        self.set(v=float(abs(gain)))

    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        """While ``frozen``, only the bound moves."""
        self.state["least_power"] = np.inf if frozen else kernels.TINY_POWER
        self._run(x, 0, len(x), self.vectors, self.state, *out)
