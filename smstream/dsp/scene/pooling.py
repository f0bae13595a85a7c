"""Averages the weights that several windows have found for one emitter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals

_CHANCE = 4.0  # times the expected distance between two sets of weights


class Weights(NamedTuple):
    """They have unit gain towards the steering vector. Powers are those of their output."""

    steering: Complexes
    weights: Complexes
    power: float
    noise: float
    error: float
    """The expected power of what better weights would remove."""
    loss: float = 0.0
    """The most that weights from other windows lost in this one, beyond chance."""


def pooled(own: Weights, others: Sequence[Weights], covariance: Complexes) -> Weights:
    """Each set of weights counts for its accuracy, less what it measurably loses in the window of ``own``."""
    weights = np.array([each.weights for each in (own, *others)])
    gains = weights @ own.steering.conj()
    usable = np.abs(gains) > 0.5
    weights = weights[usable] / gains[usable, None]
    errors = np.array([each.error for each in (own, *others)])[usable]
    lost = np.maximum(output_powers(weights - own.weights, covariance) - _CHANCE * (errors + own.error), 0)
    trust = 1 / (errors + lost)
    return own._replace(weights=trust @ weights / trust.sum(), error=1 / trust.sum(), loss=lost.max())


def output_powers(weights: Complexes, covariance: Complexes) -> Reals:
    """wᴴRw for each row w."""
    return np.sum(weights.conj() @ covariance * weights, axis=-1).real
