"""Auto mode's state as named arrays.

A few named quantities are the lasting format, and any release continues from them. The checkpoint holds
every other detail, so that a copy continues bit for bit. A release that does not know its layout skips it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes
from smstream.dsp.auto.beam import Beam, Wanted
from smstream.dsp.auto.combiner import Combiner
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.report import Findings
from smstream.dsp.auto.tracker import SHORTEST, Tracker
from smstream.dsp.bounds import Recursion
from smstream.dsp.checkpoint import Checkpoints
from smstream.dsp.choice.ranking import Choice
from smstream.dsp.compiled.beam_kernel import BEAM
from smstream.dsp.compiled.diversity_kernel import DIVERSITY_STATE
from smstream.dsp.compiled.follower import STILL_MEMORY, Channel, Follower, Source
from smstream.dsp.compiled.track_kernel import PAIR, STATE, TRACK
from smstream.dsp.interface import ACQUIRING, NO_SIGNAL, STATES, EmitterStatus, State, restore_state
from smstream.dsp.level import Gain
from smstream.dsp.scene.pooling import Weights
from smstream.dsp.scene.scene import Scene
from smstream.dsp.scene.tracks import Track
from smstream.dsp.schedule import Scheduler
from smstream.dsp.separation.whitening import MOST_DIMENSIONS, Subspace
from smstream.errors import InputError

_OF_BEAMS = Beam, Wanted, Envelope, Gain, Channel, Source, Follower, Combiner
_OF_SCENES = Tracker, Scheduler, Scene, Track, Weights, Choice, Findings, EmitterStatus
_CHECKPOINTS = Checkpoints(
    [*_OF_BEAMS, *_OF_SCENES], version=repr([TRACK, PAIR, STATE, BEAM, DIVERSITY_STATE])
)


class Learnt(NamedTuple):
    """Of a beam on one signal."""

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


def state_of(tracker: Tracker) -> State:
    return _lasting(tracker.beam, tracker.findings) | {"checkpoint": _CHECKPOINTS.dump(tracker)}


def copied(tracker: Tracker) -> Tracker:
    return _CHECKPOINTS.load(_CHECKPOINTS.dump(tracker))


def restored(state: Mapping[str, NDArray[Any]], fresh: Tracker) -> Tracker:
    """The named quantities are checked even where the checkpoint is used, as they show a wrong array."""
    fresh.findings = _restore(state, fresh.beam)
    if exact := _CHECKPOINTS.load(state.get("checkpoint")):
        exact.scheduler.rate_hz = fresh.scheduler.rate_hz
        return exact
    if isinstance(fresh.beam, Combiner) or fresh.beam.signal.state != ACQUIRING:
        fresh.scheduler.restart(SHORTEST)
    return fresh


def _lasting(beam: Beam | Combiner, findings: Findings) -> State:
    if isinstance(beam, Combiner):
        return {"combiner": beam.rows.copy(), "levels": beam.loop.copy(), "jammers": beam.nulls.copy()}
    signal, loop = beam.signal, beam.loop[0]
    learnt = Learnt(
        beam.weights.astype(complex),
        beam.steering,
        signal.covariance,
        signal.state,
        findings.direction_deg if signal.has_been_heard else np.nan,
        float(loop["gain"]) ** 2,
        signal.noise_share,
        np.array([loop[name] for name in Recursion._fields], float),
        loop["bad_samples"],
    )
    return {name: np.array(value) for name, value in learnt._asdict().items()}


def _restore(state: Mapping[str, NDArray[Any]], beam: Beam | Combiner) -> Findings:
    """Set a new ``beam`` going from a saved state."""
    if isinstance(beam, Combiner):
        _restore_combiner(state, beam)
        return Findings()
    state = _of_version_1(state) if "track_weights" in state else state
    for name, own in _lasting(beam, Findings()).items():
        if name not in state or (state[name].shape, state[name].dtype.kind) != (own.shape, own.dtype.kind):
            raise _misfit(name)
    values: list[Any] = [np.array(state[name])[()] for name in Learnt._fields]
    learnt = Learnt(*values)._replace(state=str(state["state"]))
    size = abs(np.vdot(learnt.weights, learnt.steering)) * learnt.signal_power * learnt.noise_share
    are_finite = np.isfinite(learnt.covariance).all() and np.isfinite(learnt.bound).all()
    if learnt.state not in STATES or not 0 < size < np.inf or not are_finite:
        raise _misfit("weights")
    beam.set(**Recursion(*learnt.bound)._asdict(), bad_samples=learnt.bad_samples)
    if (
        learnt.state != ACQUIRING and (learnt.covariance.diagonal().real > 0).any()
    ):  # zeros alone teach nothing
        _resume(learnt, beam)
    return Findings(direction_deg=learnt.direction_deg)


def _resume(learnt: Learnt, beam: Beam) -> None:
    """The other emitters are not saved, but what the weights null of the covariance spans them."""
    gain, is_heard = np.sqrt(learnt.signal_power), bool(np.isfinite(learnt.direction_deg))
    weights = learnt.weights / gain
    steering = learnt.steering / np.vdot(weights, learnt.steering)
    blocking = np.eye(len(weights)) - np.outer(steering, weights.conj())
    whole = Subspace.of(learnt.covariance, SHORTEST, learnt.covariance.diagonal().real > 0)
    powers, vectors = np.linalg.eigh(blocking @ learnt.covariance @ blocking.T.conj())
    count = min(whole.sources - (learnt.state != NO_SIGNAL), len(whole.powers) - 1, MOST_DIMENSIONS)
    columns = [steering, *(vectors * np.sqrt(np.abs(powers))).T[::-1][: max(count, 0)]]
    emitters = tuple(Source(0, each, 0 * each) for each in columns)
    beam.channel = Channel(emitters, whole.noise_power, len(whole.powers), STILL_MEMORY)
    known = learnt.covariance, learnt.state, is_heard, learnt.noise_share
    beam.signal, beam.gain = Wanted(weights, steering, *known, Envelope(peak=16.0)), Gain(gain).settled()
    beam.load()


def _restore_combiner(state: Mapping[str, NDArray[Any]], beam: Combiner) -> None:
    kept = [name for name in beam.loop.dtype.names or () if name != "is_frozen"]
    restore_state({"combiner": beam.rows, "levels": beam.loop[kept]}, state)
    jammers, loop, m = state.get("jammers", np.zeros(0)), beam.loop[0], beam.rows.shape[1]
    if jammers.shape[1:] != (m,) or len(jammers) >= m:
        raise _misfit("jammers")
    are_finite = all(np.isfinite(each).all() for each in (beam.rows[0], jammers, loop.tolist()))
    if not (
        are_finite and 0 < loop["step"] < 1 and min(loop["count"], loop["level"]) >= 0 and beam.rows[0].any()
    ):
        raise InputError("the state is damaged: start without it")
    beam.set_nulls(jammers)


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
