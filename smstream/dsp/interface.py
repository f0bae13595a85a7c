"""What every beamformer offers, whatever its algorithm."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smstream.array_types import Complexes, Flags, Samples
from smstream.dsp.bounds import Bound, Recursion
from smstream.dsp.looks import ANY as ANY
from smstream.dsp.looks import LOOK_WORDS, is_word
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError, SettingError

ACQUIRING, LOCKED, FALLBACK, NO_SIGNAL = STATES = ("acquiring", "locked", "fallback", "no signal")
RUNNING = "running"

State = dict[str, NDArray[Any]]


def restore_state(own: State, state: Mapping[str, NDArray[Any]]) -> None:
    """Copy a saved ``state`` into the live arrays ``own``: all of them, or none."""
    for name, values in own.items():
        if name not in state or not _fits(state[name], values):
            raise InputError(f"the state is from another algorithm or array: '{name}' does not fit")
    for name, values in own.items():
        values[...] = state[name][list(values.dtype.names)] if values.dtype.names else state[name]


def _fits(saved: NDArray[Any], own: NDArray[Any]) -> bool:
    """A saved record may have fields that are no longer used."""
    fields = set(own.dtype.names or ())
    return saved.shape == own.shape and (
        fields <= set(saved.dtype.names or ()) if fields else saved.dtype == own.dtype
    )


class BeamOutput(NamedTuple):
    """The result for n snapshots."""

    y: Samples
    """(n,) output w(i)ᴴ r(i), with the weights from before update i."""
    updated: Flags
    """(n,) whether snapshot i updated the weights."""
    gamma: NDArray[np.float32]
    """(n,) the bound that snapshot i was tested against. Zero for an algorithm that has none."""

    def part(self, start: int, stop: int) -> "BeamOutput":
        """A view, which can be filled."""
        return BeamOutput(self.y[start:stop], self.updated[start:stop], self.gamma[start:stop])

    @staticmethod
    def room(n: int) -> "BeamOutput":
        """To be filled. The flags start false."""
        return BeamOutput(np.empty(n, np.complex64), np.zeros(n, np.bool_), np.empty(n, np.float32))


@dataclass(frozen=True)
class EmitterStatus:
    """One emitter that a beamformer has separated."""

    direction_deg: float
    """Of the plane wave that fits it best."""
    power_db: float
    """At one antenna, relative to 1."""
    chosen: bool = False
    """Whether it is the output."""
    number: int = 0
    """The N by which "emitter-N" names it. It keeps that for as long as it lasts."""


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
    failures: int = 0
    """Times that a numerical failure has made it start afresh. Each is logged too."""


class Stateful:
    """What has learnt something, and keeps it in arrays."""

    def get_state(self) -> State:
        """A copy of all that was learnt, as named arrays."""
        return {name: values.copy() for name, values in self._state_arrays().items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `get_state` of one with the same settings."""
        restore_state(self._state_arrays(), state)

    def _state_arrays(self) -> State:
        """The live arrays that hold all the changing state. Give these, or replace both methods above."""
        raise NotImplementedError


class Engine(Stateful, ABC):
    """What does the work of one mode of SM-CM-GSC, on input that is already checked."""

    delay = 0
    """Samples by which its output is late."""

    @property
    @abstractmethod
    def weights(self) -> Samples: ...

    @property
    @abstractmethod
    def steering(self) -> Complexes: ...

    @property
    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def run(self, x: Samples, out: BeamOutput, frozen: bool) -> None: ...

    def learn(self, x: Samples) -> None:
        """As `Beamformer.learn`, where the mode has anything to learn."""

    def follow(self, earlier: "Engine") -> None:
        """Continue the stream of an ``earlier`` engine, where the output is late."""

    def inherit(self, earlier: "Engine") -> None:
        """Take over what an ``earlier`` engine knew that holds for another look too."""

    def set_recursion(self, recursion: Recursion) -> None:
        """Change the bound, where the mode has one."""

    def set_rate(self, rate_hz: float | None) -> None:
        """As `Beamformer.set_rate`, where the mode has any use for it."""

    def set_nulls(self, null_deg: tuple[Any, ...]) -> None:
        """As `Beamformer.set_nulls`, where the mode takes any."""


class Beamformer(Stateful, ABC):
    """Turns (n, m) snapshots into n output samples, however the stream is cut into calls."""

    def __init__(self, array: AntennaArray, look_deg: float | str) -> None:
        if not isinstance(array, AntennaArray):
            raise SettingError(f"must be an antenna array such as ULA(8), got {array!r}", "array")
        self.array = array
        self._look_deg = self._checked_look(look_deg)
        self.frozen = False
        """While true, the weights stay as they are."""

    @property
    def look_deg(self) -> Any:
        """A number, or one of the words in `looks`."""
        return self._look_deg

    @property
    def null_deg(self) -> tuple[Any, ...]:
        """The directions or the names of emitters that are not the signal."""
        return ()

    @property
    def delay(self) -> int:
        """Samples by which the output is late. Only a look at the whole band, or away from it, changes it."""
        return 0

    @property
    def steering(self) -> Complexes:
        """(m,) the signal's steering vector, of unit norm. Auto mode measures it."""
        return self.array.steering(self.look_deg)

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
        out = BeamOutput.room(len(snapshots))
        self._process(snapshots, out)
        return out

    def learn(self, x: ArrayLike) -> None:
        """Study ``x`` with no output, so that in auto mode `process` is good from its first snapshot."""
        self._as_snapshots(x)

    @abstractmethod
    def reset(self) -> None:
        """Forget all that was learnt. The settings and the look direction stay."""

    def steer(self, look_deg: float | str) -> None:
        """Look in another direction, and start afresh there."""
        self._look_deg = self._checked_look(look_deg)
        self.reset()

    def set_nulls(self, null_deg: Sequence[float | str]) -> None:
        """Say that the emitters from these directions, and no others, are not the signal."""
        if len(null_deg):
            raise SettingError("needs auto mode of sm-cm-gsc, which alone tells emitters apart", "null")

    def set_rate(self, rate_hz: float | None) -> None:
        """Tell the snapshots in a second, so that auto mode's status is never more than seconds old."""

    def set_bound(self, bound: Bound) -> None:
        """Change the bound and keep the weights."""
        raise SettingError(f"does not apply to {type(self).__name__}, which has no bound", "bound")

    def copy(self) -> Self:
        """An independent beamformer that continues exactly as this one would."""
        return copy.deepcopy(self)

    @abstractmethod
    def _process(self, snapshots: Samples, out: BeamOutput) -> None:
        """Fill ``out``, whose flags start false, from C-contiguous complex64 snapshots."""

    def _checked_look(self, look_deg: Any) -> float | str:
        if is_word(look_deg, LOOK_WORDS):
            raise SettingError(f"can be {look_deg} only in auto mode of sm-cm-gsc; give an angle", "look")
        self.array.check_angle("look_deg", look_deg)
        return float(look_deg)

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
