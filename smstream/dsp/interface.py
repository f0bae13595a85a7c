"""What every beamformer offers, whatever its algorithm."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smstream.array_types import Flags, Samples
from smstream.dsp.bounds import Bound
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError, SettingError

STATES = ("acquiring", "locked", "fallback", "no signal")
RUNNING = "running"

State = dict[str, NDArray[Any]]


def restore_state(own: State, state: Mapping[str, NDArray[Any]]) -> None:
    """Copy a saved ``state`` into the live arrays ``own``: all of them, or none."""
    for name, values in own.items():
        if name not in state or (state[name].shape, state[name].dtype) != (values.shape, values.dtype):
            raise InputError(f"the state is from another algorithm or array: '{name}' does not fit")
    for name, values in own.items():
        values[...] = state[name]


class BeamOutput(NamedTuple):
    """The result for n snapshots."""

    y: Samples
    """(n,) output w(i)ᴴ r(i), with the weights from before update i."""
    updated: Flags
    """(n,) whether snapshot i updated the weights."""
    gamma: NDArray[np.float32]
    """(n,) the bound that snapshot i was tested against. Zero for an algorithm that has none."""


@dataclass(frozen=True)
class EmitterStatus:
    """One emitter that a beamformer has separated."""

    direction_deg: float
    """Of the plane wave that fits it best."""
    power_db: float
    """At one antenna, relative to 1."""
    chosen: bool = False
    """Whether it is the output."""


@dataclass(frozen=True)
class Status:
    """What a beamformer can tell of its own work, without the true signal."""

    state: str
    """One of "acquiring", "locked", "fallback" and "no signal". Outside auto mode it is "running"."""
    sinr_db: float | None = None
    """Blind estimate of the output's SINR."""
    direction_deg: float | None = None
    """Measured direction of the signal."""
    bad_samples: int = 0
    """Snapshots so far that held NaN, Inf or an absurd value. Each gave an output of zero."""
    emitters: tuple[EmitterStatus, ...] = ()
    """What auto mode has separated, strongest first."""
    advice: tuple[str, ...] = ()
    """What the user should know of the present choice, in plain words."""


class Beamformer(ABC):
    """Turns (n, m) snapshots into n output samples, however the stream is cut into calls."""

    def __init__(self, array: AntennaArray, look_deg: float) -> None:
        if not isinstance(array, AntennaArray):
            raise SettingError(f"must be an antenna array such as ULA(8), got {array!r}", "array")
        array.check_angle("look_deg", look_deg)
        self.array = array
        self._look_deg = float(look_deg)
        self.frozen = False
        """While true, the weights stay as they are."""

    @property
    def look_deg(self) -> float:
        return self._look_deg

    @property
    @abstractmethod
    def weights(self) -> Samples:
        """(m,) a copy of the overall weights, the paper's w̃."""

    @property
    @abstractmethod
    def status(self) -> Status: ...

    def process(self, x: ArrayLike) -> BeamOutput:
        """Beamform ``x``, complex snapshots of shape (n, m), for any n >= 0."""
        snapshots = self._as_snapshots(x)
        n = len(snapshots)
        out = BeamOutput(np.empty(n, np.complex64), np.zeros(n, np.bool_), np.empty(n, np.float32))
        self._process(snapshots, out)
        return out

    @abstractmethod
    def reset(self) -> None:
        """Forget all that was learnt. The settings and the look direction stay."""

    def steer(self, look_deg: float) -> None:
        """Look in another direction, and start afresh there."""
        self.array.check_angle("look_deg", look_deg)
        self._look_deg = float(look_deg)
        self.reset()

    def set_bound(self, bound: Bound) -> None:
        """Change the bound and keep the weights."""
        raise SettingError(f"does not apply to {type(self).__name__}, which has no bound", "bound")

    def copy(self) -> Self:
        """An independent beamformer that continues exactly as this one would."""
        return copy.deepcopy(self)

    def get_state(self) -> State:
        """A copy of all that was learnt, as named arrays."""
        return {name: values.copy() for name, values in self._state_arrays().items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `get_state` of a beamformer with the same settings."""
        restore_state(self._state_arrays(), state)

    @abstractmethod
    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        """Fill ``out``, whose flags start false, from C-contiguous complex64 snapshots."""

    @abstractmethod
    def _state_arrays(self) -> State:
        """The live arrays that hold all the changing state."""

    def _as_snapshots(self, x: ArrayLike) -> Samples:
        m = len(self.array)
        try:
            given = np.asarray(x)
        except ValueError:
            raise InputError(
                f"x must have shape (n, {m}) for this array, got rows of unequal length"
            ) from None
        if given.dtype.kind != "c":
            raise InputError(f"x must hold complex IQ samples, got {given.dtype}")
        if given.ndim != 2 or given.shape[1] != m:
            hints = {(m,): "; pass one snapshot as x[None, :]", (m, *given.shape[-1:]): "; pass x.T"}
            hint = hints.get(given.shape, "")
            raise InputError(f"x must have shape (n, {m}) for this array, got {given.shape}{hint}")
        if given.dtype == np.complex64 and given.flags.c_contiguous and given.flags.aligned:
            return given
        with np.errstate(over="ignore"):  # a value too large becomes Inf, and is counted as bad
            return np.array(given, dtype=np.complex64, order="C")
