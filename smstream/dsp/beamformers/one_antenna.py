"""What stands in for an array and a beamformer when the input has one channel, which passes unchanged."""

from typing import Any

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.interface import ANY, Beamformer, BeamOutput, State, Status
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError


class OneAntenna(AntennaArray):
    def __init__(self) -> None:
        super().__init__([0, 1])  # an array refuses to be made of one
        self.positions = self.positions[:1]


class PassThrough(Beamformer):
    def __init__(self) -> None:
        super().__init__(OneAntenna(), ANY)
        self._bad_samples = 0

    @property
    def steering(self) -> Complexes:
        return np.ones(1, complex)

    @property
    def weights(self) -> Samples:
        return np.ones(1, np.complex64)

    @property
    def status(self) -> Status:
        return Status("running", bad_samples=self._bad_samples)

    def reset(self) -> None:
        pass

    def _state_arrays(self) -> State:
        return {}

    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        out.y[:], out.gamma[:] = without_bad_snapshots(snapshots)[:, 0], 0
        self._bad_samples += int(np.count_nonzero(out.y != snapshots[:, 0]))

    def _checked_look(self, look_deg: Any) -> float | str:
        if look_deg != ANY:
            raise SettingError("can only be any, as the input has one channel", "look")
        return ANY
