"""Auto mode's state as named arrays.

A few named quantities are the lasting format, and any release continues from them. The checkpoint holds
every other detail, so that a copy continues bit for bit. A release that does not know its layout skips it.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.character import Character
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.auto.level import Level
from smstream.dsp.auto.timetable import LONGEST, SHORTEST, Timetable
from smstream.dsp.bounds import Recursion
from smstream.dsp.compiled.fast_loop import GuardedLoop
from smstream.dsp.interface import STATES, State
from smstream.errors import InputError

_DTYPES = {bool: "?", int: "i8", float: "f8", str: "U16"}

Record = TypeVar("Record", bound=tuple[Any, ...])


class Learnt(NamedTuple):
    """The lasting format."""

    weights: Complexes
    """(m,) as applied, with the level."""
    steering: Complexes
    """(m,) the signal's, of unit norm."""
    covariance: Complexes
    state: str
    direction_deg: float
    """NaN if no signal has been heard."""
    signal_power: float
    """At the output."""
    noise_share: float
    bound: NDArray[np.float64]
    """The fields of a `Recursion`."""
    bad_samples: int

    @classmethod
    def of(cls, estimate: Estimate, loop: GuardedLoop) -> "Learnt":
        return cls(
            loop.weights.astype(complex) * loop.get("gain"),
            estimate.steering / np.linalg.norm(estimate.steering),
            estimate.covariance,
            estimate.state,
            estimate.direction_deg if estimate.has_heard else np.nan,
            loop.get("gain") ** 2,
            estimate.noise_share,
            np.array([loop.get(name) for name in Recursion._fields]),
            loop.bad_samples,
        )


class Checkpoint(NamedTuple):
    estimate: Estimate
    timetable: Timetable
    loop: NDArray[Any]
    vectors: Samples
    is_frozen: bool


def as_state(learnt: Learnt, checkpoint: Checkpoint, window: Samples) -> State:
    named = {name: np.array(value) for name, value in learnt._asdict().items()}
    return {**named, "checkpoint": _packed(checkpoint), "window": window.copy()}


def learnt_in(state: Mapping[str, NDArray[Any]], like: Learnt) -> Learnt:
    state = _of_version_1(state) if "track_weights" in state else state
    for name, value in like._asdict().items():
        own = np.array(value)
        if name not in state or (state[name].shape, state[name].dtype.kind) != (own.shape, own.dtype.kind):
            raise _misfit(name)
    learnt = Learnt(*(_plain(state[name]) for name in Learnt._fields))
    size = abs(np.vdot(learnt.weights, learnt.steering)) * learnt.signal_power * learnt.noise_share
    if learnt.state not in STATES or not 0 < size < np.inf or not np.isfinite(learnt.covariance).all():
        raise _misfit("weights")
    return learnt


def checkpoint_in(state: Mapping[str, NDArray[Any]], like: Checkpoint) -> Checkpoint | None:
    if "checkpoint" not in state or (state["checkpoint"].shape, state["checkpoint"].dtype) != (
        (),
        _packed(like).dtype,
    ):
        return None
    checkpoint = _unpacked(like, state["checkpoint"], "")
    table, m = checkpoint.timetable, len(like.estimate.weights)
    fits = np.shape(state.get("window", ())) == (table.filled, m) and table.filled < table.due <= LONGEST
    has_level = all(0 < checkpoint.loop[name].item() < np.inf for name in ("gain", "limit"))
    return checkpoint if fits and table.gap >= 0 and has_level else None


def estimate_from(learnt: Learnt, start: Estimate) -> Estimate:
    gain, is_heard = np.sqrt(learnt.signal_power), bool(np.isfinite(learnt.direction_deg))
    weights = learnt.weights / gain
    return start._replace(
        weights=weights,
        settled=weights,
        steering=learnt.steering / np.vdot(weights, learnt.steering),
        covariance=learnt.covariance,
        remembered=learnt.covariance,
        state=learnt.state,
        snapshots=SHORTEST,
        score=-1e3 if is_heard else -np.inf,
        direction_deg=learnt.direction_deg,
        still_deg=learnt.direction_deg,
        aimed_deg=learnt.direction_deg,
        noise_share=learnt.noise_share,
        error=0.02 * learnt.noise_share,
        character=Character(Envelope(peak=16.0)),
        level=Level(gain).settled(),
    )


def _of_version_1(state: Mapping[str, NDArray[Any]]) -> State:
    """Version 1 saved private fields. Its weights gave the signal unit power."""
    try:
        m, loop = len(state["track_weights"]), state["loop"][0]
        weights = state["auto_vectors"][0, :m].astype(complex)
        noise_share = np.nan_to_num(state["track_noise_power"] * np.vdot(weights, weights).real, nan=0.1)
        learnt = Learnt(
            weights,
            state["track_steering"],
            state["track_statistics_covariance"],
            str(state["track_state"]),
            float(state["track_direction_deg"]) if state["track_had_signal"] else np.nan,
            1.0,
            float(np.clip(noise_share, 1e-12, 1)),
            np.array([loop[name] for name in Recursion._fields], float),
            int(loop["bad_samples"]),
        )
    except (KeyError, IndexError, ValueError, TypeError):
        raise _misfit("track_weights") from None
    return {name: np.array(value) for name, value in learnt._asdict().items()}


def _misfit(name: str) -> InputError:
    return InputError(f"the state is from another algorithm or array: '{name}' does not fit")


def _plain(saved: NDArray[Any]) -> Any:
    return saved.copy() if saved.ndim else saved.item()


def _packed(record: Checkpoint) -> NDArray[Any]:
    fields = dict(_flattened(record, ""))
    checkpoint = np.zeros((), [(name, value.dtype, value.shape) for name, value in fields.items()])
    for name, value in fields.items():
        checkpoint[name] = value
    return checkpoint


def _flattened(record: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, kind in record.__annotations__.items():
        value = getattr(record, name)
        if isinstance(value, tuple):
            yield from _flattened(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", np.array(value, _DTYPES.get(kind))


def _unpacked(like: Record, checkpoint: NDArray[Any], prefix: str) -> Record:
    values = []
    for name, value in zip(like._fields, like, strict=True):  # type: ignore[attr-defined]
        if isinstance(value, tuple):
            values.append(_unpacked(value, checkpoint, f"{prefix}.{name}"))
        else:
            values.append(_plain(checkpoint[f"{prefix}.{name}"]))
    return type(like)(*values)
