"""The weights of one emitter in one window. All have unit gain towards its steering vector."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.separation.whitening import Subspace

_CHANCE = 3.0  # times the expected distance between two sets of weights
_STEADY = 0.25  # the most that a path may bend, as a share of its step's power
_LEAK = 2.0  # times an output's usual noise


class Fix(NamedTuple):
    """An emitter as one window has it. Powers are those of its output."""

    steering: Complexes
    weights: Complexes
    noise: float
    error: float
    """The expected power of what better weights would remove."""
    at: int
    """The snapshot at the middle of the window."""
    speed: float
    """As `Track.speed`."""
    level: tuple[float, float]
    """The logarithm of the measured steering vector's norm, and its variance."""
    phase: tuple[float, float]
    """That vector's angle at the track's reference antenna, and its variance."""
    direction_deg: float | None


def pooled(own: Fix, others: Sequence[Fix], covariance: Complexes) -> Fix:
    """Averages in other windows' weights. Each counts for its accuracy, less what it loses in this one."""
    if not others:
        return own
    fixes = [own, *others]
    weights = np.array([each.weights for each in fixes])
    gains = weights @ own.steering.conj()
    usable = np.abs(gains) > 0.5
    weights, errors = weights[usable] / gains[usable, None], np.array([each.error for each in fixes])[usable]
    lost = np.maximum(_powers(weights - own.weights, covariance) - _CHANCE * (errors + own.error), 0)
    trust = 1 / (errors + lost)
    return own._replace(weights=trust @ weights / trust.sum(), error=float(1 / trust.sum()))


def slope(path: Sequence[Fix | None], covariance: Complexes) -> Complexes | float:
    """How a moving emitter's weights change in a window, from the five windows around it.

    Weights that stood still for each window would turn its phase into a sawtooth. But a jump, as when a
    jammer starts, is no movement, so three windows in a row must lie on a line.
    """
    for first, middle, last in (path[1:4], path[2:5], path[:3]):
        if first and middle and last and last.speed:
            step = (last.weights - first.weights) / 2
            bend, stride = _powers(np.array([first.weights + step - middle.weights, step]), covariance)
            if bend < _STEADY * stride:
                return step
    return 0.0


def while_silent(last: Fix, subspace: Subspace | None, others: Sequence[Complexes]) -> Complexes:
    """Minimum variance, so that a faint start or end gets through.

    ``others`` are the steering vectors of the emitters that are on, at their strengths. If they cannot
    be nulled, the gain is lowered until they are no louder than the output's usual noise.
    """
    if subspace is None:
        return last.weights
    weights = subspace.solve(last.steering)
    response = np.vdot(last.steering, weights)
    if not response:  # the only antennas that heard it are dead
        return weights
    weights /= response
    leak = sum(abs(np.vdot(weights, each)) ** 2 for each in others)
    return weights * np.sqrt(_LEAK * last.noise / max(leak, _LEAK * last.noise))


def _powers(weights: Complexes, covariance: Complexes) -> Reals:
    return np.sum(weights.conj() @ covariance * weights, axis=1).real
