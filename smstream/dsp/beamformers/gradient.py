"""The paper's conventional rivals: sidelobe cancellers that take a fixed step on every snapshot."""

import logging
from typing import ClassVar

from numpy.typing import ArrayLike

from smstream.array_types import Samples
from smstream.dsp.beamformers.constraint import as_initial_weights, check_gain, constrained
from smstream.dsp.compiled.gradient_loop import GradientLoopBeamformer
from smstream.dsp.interface import BeamOutput
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.settings import Limits

log = logging.getLogger(__name__)


class _GradientGSC(GradientLoopBeamformer):
    _constant_modulus: ClassVar[bool]

    def __init__(
        self,
        array: AntennaArray,
        look_deg: float,
        *,
        step: float = 0.005,
        v: float = 1.0,
        initial_weights: ArrayLike | None = None,
    ) -> None:
        """``step`` is μ. ``v`` and ``initial_weights`` are as for `SMCMGSCBeamformer` in paper mode."""
        super().__init__(array, look_deg)
        Limits(above=0).check("step", step)
        Limits(above=0).check("v", v)
        if self._constant_modulus:
            check_gain(v)
        self._step, self._v = step, v
        self._initial_weights = as_initial_weights(initial_weights, len(array))
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._start_from(constrained(self._initial_weights, self._steering, self._v))

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        warned = self._restarts > 0
        self._run(snapshots, out, 0.0 if self.frozen else self._step, self._v, self._constant_modulus)
        if self._restarts and not warned:
            log.warning(
                "the weights diverged and restarted: a step of %g is too large for this input", self._step
            )


class CMGSCBeamformer(_GradientGSC):
    """Constant modulus by stochastic gradient: w ← w + μ (|y|² - 1) y* B r."""

    _constant_modulus = True


class MVGSCBeamformer(_GradientGSC):
    """Minimum variance by stochastic gradient: w ← w + μ y* B r."""

    _constant_modulus = False
