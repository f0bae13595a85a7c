"""What is on the air besides the signal: how to notice a new jammer, and how to remember an old one."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window

_NOVEL = 8.0  # noise powers that a new emitter brings
_SEEN_FADES = 0.8  # at each alarm
_RECURRING_FADES, _SLOWEST_FADE = 4, 2**22  # return times, and snapshots, for a factor of e
_BLOCKED = 1e4


def without_signal(covariance: Complexes, estimate: Estimate) -> Complexes:
    """The covariance of the GSC's blocked channels. It is free of the signal's chance crosstalk too."""
    blocking = np.eye(len(covariance)) - np.outer(estimate.steering, estimate.weights.conj())
    return blocking @ covariance @ blocking.T.conj()


def guard_channels(estimate: Estimate) -> Complexes:
    """(m, k) weights that hear none of the known emitters, and have an output of unit power."""
    known = estimate.covariance + estimate.recurring
    if estimate.has_heard:  # it may be silent now, and louder later
        known = known + _BLOCKED * np.outer(estimate.steering, estimate.steering.conj())
    subspace = Subspace.of(known, estimate.snapshots)
    quiet = slice(subspace.sources, None)
    return subspace.vectors[:, quiet] / np.sqrt(np.maximum(subspace.powers[quiet], subspace.noise_power))


def is_unchanged(estimate: Estimate, window: Window) -> bool:
    """Whether an alarm was the signal's own doing: no repair was needed, and nothing else is new."""
    blocked = without_signal(window.covariance, estimate)
    is_new = _novelty(blocked, estimate.covariance + estimate.recurring) > _NOVEL
    return not is_new and np.array_equal(estimate.weights, estimate.settled)


def after_alarm(before: Estimate, now: Estimate) -> Estimate:
    """Note what set the alarm off. If it has been heard before, it will be back."""
    new, usual = without_signal(now.covariance, now), before.covariance + before.recurring
    recurs = _novelty(new, usual) > _NOVEL > _novelty(new, usual + before.seen)
    seen = _SEEN_FADES * before.seen + without_signal(before.covariance, before) + new
    noted = now._replace(seen=seen, stirred=_novelty(new, usual) > 0, since_alarm=0)
    if not recurs:
        return noted
    return keep_nulls(noted._replace(recurring=now.recurring + new, return_time=now.since_alarm), 0)


def keep_nulls(estimate: Estimate, elapsed: int) -> Estimate:
    """Null the recurring jammers too, unless that would double the output's noise.

    One that is forgotten too soon has taken longer to come back, and so is remembered longer.
    """
    if not estimate.recurring.any():
        return estimate
    fade = min(_RECURRING_FADES * estimate.return_time, _SLOWEST_FADE)
    recurring = estimate.recurring * np.exp(-elapsed / fade)
    weights, covariance = estimate.weights, estimate.covariance
    wary = nearest_weights(np.linalg.inv(invertible(covariance + recurring)), covariance @ weights, estimate)
    cost = np.vdot(wary - weights, covariance @ (wary - weights)).real
    if cost > estimate.noise_share or recurring.trace().real < estimate.noise_power:
        return estimate._replace(recurring=np.zeros_like(recurring))
    return estimate._replace(weights=wary, recurring=recurring)


def nearest_weights(inverse: Complexes, cross: Complexes, estimate: Estimate) -> Complexes:
    """The least-squares weights ``inverse @ cross``, under the constraint of unit gain towards the signal."""
    free, towards = inverse @ cross, inverse @ estimate.steering
    return free + towards * (1 - np.vdot(estimate.steering, free)) / np.vdot(estimate.steering, towards)


def _novelty(covariance: Complexes, known: Complexes) -> float:
    return float(np.linalg.solve(invertible(known), covariance).trace().real) - 1.5 * len(known)


def invertible(covariance: Complexes) -> Complexes:
    return covariance + 1e-13 * covariance.trace().real * np.eye(len(covariance))
