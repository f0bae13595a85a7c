"""Whether the channel moves, and if so, a start and a memory with which it can be followed.

Each candidate follows the window, and is judged by the likelihood of independent sources, with the entropy of
an output estimated over short stretches. The separation of the whole window is the rival that holds still.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.compiled.follower import STILL_MEMORY, Channel, Followed, Follower
from smstream.dsp.scene.traits import STRETCH, emitter_of, stretches
from smstream.dsp.separation.components import Separation
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window, as_complex

# In nats for each snapshot. An emitter's trail at the noise's level costs ln 2.
_WORTH, _STILL_SPAN = 0.1, 0.7
_CONVINCING = 1000  # in all, for leaving a still scene. A wrong move would lose the phase of its outputs
_EMITTER = 0.3  # what one more must explain. It always finds something in the noise
_CAUTION = 0.03  # for each doubling of the memory
_SLOW = 2048  # a memory from which it is worth asking whether the channel has come to rest
_ROUGH = 0.01  # the share of a steering vector that a short stretch leaves in doubt
_SAME = 0.3  # the share of its power that an output has in common with an earlier one of the same emitter
_WIDE = 0.03  # of `fastest`


class Motion(NamedTuple):
    channel: Channel
    """At the first snapshot."""
    window: Window
    """As it would be if the channel stayed there."""


class _Trial(NamedTuple):
    cost: float
    """Minus the log-likelihood of a snapshot."""
    channel: Channel
    followed: Followed


def find_motion(
    window: Window,
    still: Callable[[], Separation],
    known: Channel | None,
    rate_hz: float | None,
    is_routine: bool,
) -> Motion | None:
    """``known`` is the channel as it has been followed up to the window's first snapshot.

    In a routine look it is trusted, if there is a residual that would have raised an alarm otherwise.
    """
    if len(window) < 4 * STRETCH:
        return None
    # Wide emitters that are followed fast, and still move, need not be tried as a still scene.
    is_fast = known is not None and known.memory < _SLOW and min(e.fastest for e in known.emitters) > _WIDE
    span = _still_span(window) if is_fast else 0
    is_sure = is_fast and span < len(window) // 2
    if not is_sure and not (still().components and _has_trails(window, still())):
        return None
    x, span = np.ascontiguousarray(as_complex(window.planes).T, np.complex64), span or _still_span(window)
    probe = x[: max(16 * STRETCH, 8 * span)]

    def tried(channel: Channel, *memories: float) -> list[_Trial]:
        allowed = {max(min(memory, len(x)), STRETCH) for memory in memories}
        return [
            _follow(probe, channel._replace(memory=min(each, STILL_MEMORY / 2))) for each in sorted(allowed)
        ]

    memory = known.memory if known and known.is_moving else 2 * span
    held = min(tried(known, memory / 2, memory, 2 * memory), key=_demerit) if known else None
    is_trusted = is_routine and known and len(known.emitters) < known.dimensions
    starts = () if is_trusted else _starts(x[:span], window, rate_hz)
    fresh = [each for start in starts for each in tried(start, span / 2, 2 * span)]
    best = min(fresh, key=_demerit, default=None)
    if held and not (best and _demerit(best) + _WORTH < _demerit(held)):
        best = held
    if best is None or best.cost == np.inf:
        return None
    channel = _with_ids(best, held) if held else best.channel
    cost, _, followed = best if len(probe) == len(x) else _follow(x, channel)
    margin = _WORTH / 5 if known and known.is_moving else max(_WORTH, _CONVINCING / len(x))
    if cost == np.inf or not (is_sure or cost + margin < _still_cost(window, still())):
        return None
    steering = np.array([each.steering for each in channel.emitters])
    # The residual is turned out of the emitters' directions, as it would be in a still scene.
    rest = followed.residuals - followed.residuals @ np.linalg.pinv(steering) @ steering
    if len(steering) < channel.dimensions:
        rest *= np.linalg.norm(followed.residuals) / np.linalg.norm(rest)
    return Motion(channel, Window((followed.outputs.T @ steering + rest).astype(np.complex64, order="C")))


def _has_trails(window: Window, still: Separation) -> bool:
    """Whether the separated outputs are more alike within short stretches than they would be by chance.

    A moving emitter leaves a trail: itself, under a slow gain. Narrow emitters are alike too, but no less
    when they are shifted against each other in time, which is how chance is measured.
    """
    count = len(still.components)
    weights = [*(each.weights for each in still.components), *still.subspace.vectors.T[count : count + 1]]
    outputs = as_complex(window.outputs(np.column_stack(weights)))
    shared, outputs = _shared_noise(outputs[:count], still), stretches(outputs)
    outputs = outputs / (np.linalg.norm(outputs, axis=-1, keepdims=True) + 1e-150)
    shifted = np.array([np.roll(y, k * len(y) // len(outputs), axis=0) for k, y in enumerate(outputs)])
    own, chance = (
        -np.linalg.slogdet(each.transpose(1, 0, 2) @ each.conj().transpose(1, 2, 0))[1]
        for each in (outputs, shifted)
    )
    return bool(own.mean() > chance.mean() + shared + _WORTH / 10 + 3 * chance.std() / np.sqrt(len(chance)))


def _shared_noise(outputs: Complexes, still: Separation) -> float:
    """The information that outputs share through their noise. It is large while close emitters are silent."""
    weights = np.reshape([each.weights for each in still.components], (len(outputs), len(still.covariance)))
    noise = still.subspace.noise_power * weights.conj() @ weights.T
    sizes = np.sqrt(np.maximum(np.mean(np.abs(stretches(outputs)) ** 2, axis=-1).T, noise.diagonal().real))
    correlations = noise / sizes[:, :, None] / sizes[:, None]
    correlations[:, np.eye(len(noise), dtype=bool)] = 1
    return float(-np.linalg.slogdet(correlations)[1].mean())


def _demerit(trial: _Trial) -> float:
    """Caution favours a short memory: that costs a little, and one that is too long loses the emitters."""
    return (
        trial.cost
        + _CAUTION * np.log2(min(trial.channel.memory, _SLOW))
        + _EMITTER * len(trial.channel.emitters)
    )


def _still_span(window: Window) -> int:
    """The longest stretch in which the covariance holds still, up to half of the window.

    Movement smears each emitter over more directions, which raises the determinant of a longer stretch.
    """
    subspace = Subspace.of(window.covariance, len(window), window.alive)
    size = min(subspace.dimensions + 1, len(subspace.powers))
    blocks = stretches(as_complex(window.outputs(subspace.whitener(size)))).transpose(1, 0, 2)
    covariances = blocks @ blocks.conj().transpose(0, 2, 1) / STRETCH + 1e-12 * np.eye(size)
    spreads: list[float] = []
    while len(covariances):
        chance = size**2 / (2 * STRETCH << len(spreads))
        spreads.append(np.linalg.slogdet(covariances)[1].mean() + chance)
        covariances = (covariances[:-1:2] + covariances[1::2]) / 2
    return STRETCH << min(sum(each < spreads[0] + _STILL_SPAN for each in spreads[1:]), len(spreads) - 2)


def _starts(x: Samples, whole: Window, rate_hz: float | None) -> Iterator[Channel]:
    """From the separation of a short stretch. Its weakest component may be only the trail of another."""
    if 2 * len(window := Window(x)) < len(x):
        return
    separation = separate_window(window)
    emitters = [
        emitter_of(each.response, window.output(each.weights), rate_hz, is_fading=True)._replace(
            error_share=_ROUGH
        )
        for each in sorted(separation.components, key=lambda each: np.linalg.norm(each.weights))
    ]
    powers, dimensions = separation.subspace.powers, int(whole.alive.sum())
    sources = min(separation.subspace.sources + (len(emitters) == len(powers)), len(emitters))
    for count in range(sources, max(sources - 3, 0), -1):
        noise_power = powers[count:].mean() if count < len(powers) else _ROUGH * powers[-1]
        yield Channel(tuple(emitters[:count]), noise_power, dimensions, 0)


def _follow(x: Samples, channel: Channel) -> _Trial:
    follower = Follower(x.shape[1])
    follower.load(channel, is_for_all=True, forces_nulls=True)
    followed, spare = follower.follow(x), channel.dimensions - len(channel.emitters)
    # Each emitter's own gain is taken out again. To flatten a slow envelope is no sign of movement.
    sizes = np.sqrt(followed.sizes)
    cost = _entropy(followed.outputs * sizes) + followed.log_volumes.mean() - 2 * np.log(sizes).mean(1).sum()
    if spare > 0:
        cost += spare * np.log(np.mean(np.abs(followed.residuals) ** 2, dtype=float) * x.shape[1] / spare)
    return _Trial(float(cost) if np.isfinite(cost) else np.inf, channel, followed)


def _still_cost(window: Window, still: Separation) -> float:
    weights = np.reshape([each.weights for each in still.components], (-1, len(window.covariance))).T
    rest = np.eye(len(weights)) - weights @ np.linalg.pinv(weights)
    powers = np.linalg.eigvalsh(rest @ window.covariance @ rest)[::-1][
        : window.alive.sum() - weights.shape[1]
    ]
    log_volume = -np.linalg.slogdet(weights.T.conj() @ weights)[1]
    outputs = as_complex(window.outputs(weights))
    entropy = _entropy(outputs) - _shared_noise(outputs, still)
    return float(entropy + log_volume + np.log(np.abs(powers)).sum())


def _entropy(outputs: Complexes) -> float:
    """Summed over the outputs, less that of a unit Gaussian. Each stretch is a Gaussian or a ring."""
    moduli = stretches(np.abs(outputs))
    mean, variance = moduli.mean(-1).astype(float), moduli.var(-1).astype(float)
    ring = 2 * mean * np.sqrt(2 * np.pi / math.e * variance)
    return float(np.log(np.minimum(mean**2 + variance, ring) + 1e-30).mean(-1).sum())


def _with_ids(trial: _Trial, earlier: _Trial) -> Channel:
    """Each emitter takes the id of the earlier one whose output it shares, at first if not for long."""
    new, old = (stretches(each.followed.outputs)[:, :4] for each in (trial, earlier))
    new, old = (each / np.linalg.norm(each, axis=-1, keepdims=True) for each in (new, old))
    shares: Reals = np.mean(np.abs(np.einsum("jbn,kbn->jkb", new, old.conj())) ** 2, axis=-1)
    emitters = list(trial.channel.emitters)
    while trial is not earlier and shares.max() > _SAME:
        j, k = np.unravel_index(shares.argmax(), shares.shape)
        emitters[j] = emitters[j]._replace(id=earlier.channel.emitters[k].id)
        shares[j], shares[:, k] = 0, 0
    return trial.channel._replace(emitters=tuple(emitters))
