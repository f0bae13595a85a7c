"""The textbook beamformers: delay-and-sum, and MVDR from blocks of snapshots."""

from numbers import Integral

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.beamformers.solutions import mvdr_weights
from smstream.dsp.compiled.gradient_loop import GradientLoopBeamformer
from smstream.dsp.compiled.kernels import HUGE_POWER
from smstream.dsp.interface import BeamOutput, State
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError
from smstream.settings import Limits

_LEAST_LOADING = 1e-12  # keeps a covariance without noise invertible


class DelayAndSumBeamformer(GradientLoopBeamformer):
    """The fixed beam w = a."""

    def __init__(self, array: AntennaArray, look_deg: float) -> None:
        super().__init__(array, look_deg)
        self.reset()

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        self._run(snapshots, out)


class MVDRBeamformer(GradientLoopBeamformer):
    """Minimum variance by sample matrix inversion: w = R⁻¹ a / (aᴴ R⁻¹ a).

    Each block's covariance R gives the weights for the next block, and the first gets delay-and-sum.

    Args:
        loading: Added to R's diagonal, as a multiple of the mean channel power.
        block: Snapshots per covariance, counted on the stream and not per call.
    """

    def __init__(
        self, array: AntennaArray, look_deg: float, *, loading: float = 0.0, block: int = 1024
    ) -> None:
        super().__init__(array, look_deg)
        Limits(at_least=0).check("loading", loading)
        Limits(at_least=len(array), at_most=2**20).check("block", block)
        if not isinstance(block, Integral):
            raise SettingError(f"must be a whole number, got {block!r}", "block")
        self._loading: float = max(loading, _LEAST_LOADING)
        self._block: Samples = np.zeros((block, len(array)), np.complex64)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._filled = np.zeros((), np.int64)

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        if self.frozen:
            self._run(snapshots, out)
            return
        start = 0
        while start < len(snapshots):
            filled = int(self._filled)
            piece = snapshots[start : start + len(self._block) - filled]
            stop = start + len(piece)
            self._run(piece, BeamOutput(out.y[start:stop], out.updated[start:stop], out.gamma[start:stop]))
            self._block[filled : filled + len(piece)] = piece
            self._filled[...] = (filled + len(piece)) % len(self._block)
            if self._filled == 0:
                out.updated[stop - 1] = self._refit()
            start = stop

    def _refit(self) -> bool:
        """Returns whether the block held anything to fit."""
        with np.errstate(invalid="ignore"):
            block = self._block.astype(complex)
            covariance = block.T @ block.conj()
            if not covariance.trace().real < HUGE_POWER:
                block = block[np.sum(np.abs(block) ** 2, axis=1) < HUGE_POWER]
                covariance = block.T @ block.conj()
        if not covariance.any():
            return False
        self._start_from(mvdr_weights(covariance, self._steering, self._loading))
        return True

    def _state_arrays(self) -> State:
        return {**super()._state_arrays(), "block": self._block, "filled": self._filled}
