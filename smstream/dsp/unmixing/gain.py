"""Holds a moving emitter's output to its mean level at the antennas, and to its phase at one of them.

A track changes its steering vector as little as it can, which lets errors of gain add up. What the antennas
receive cannot drift, but a strong neighbour makes it hard to measure. So it is smoothed over the windows
around, and is followed only as far as it is sure to have changed.
"""

from collections.abc import Sequence

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.unmixing.weights import Fix

_SURE = 1.5  # standard errors, of variances that have a margin already
_BEND = 0.1  # share of a movement that a straight line may miss


class GainLock:
    def __init__(self) -> None:
        self._level, self._phase = _Follower(), _Follower()

    @property
    def gain(self) -> complex:
        """What the output is multiplied by."""
        return complex(np.exp(self._level.value + 1j * self._phase.value))

    def follow(self, own: Fix, others: Sequence[Fix]) -> complex:
        """Brings `gain` up to date, and returns its relative change in one snapshot."""
        fixes = sorted([own, *others], key=lambda each: each.at)
        times, speed = np.array([each.at - own.at for each in fixes]), max(each.speed for each in fixes)
        levels, phases = (np.array([getattr(each, name) for each in fixes]) for name in ("level", "phase"))
        phases[:, 0] = np.unwrap(phases[:, 0])
        return complex(self._level.follow(times, levels, speed), self._phase.follow(times, phases, speed))


class _Follower:
    """An angle or a logarithm that follows measurements, with as much slack as they are uncertain."""

    def __init__(self) -> None:
        self.value = 0.0
        self._anchor, self._anchor_variance = 0.0, np.inf

    def follow(self, times: Reals, readings: Reals, speed: float) -> float:
        """Fits a line through (value, variance) pairs, and returns its slope if that is sure."""
        values, trust = readings[:, 0], 1 / (readings[:, 1] + (_BEND * speed * times) ** 2)
        centre = trust @ times / trust.sum()
        rate_variance = 1 / (trust @ (times - centre) ** 2 + 1 / (3 * speed) ** 2) if speed else 0.0
        rate = rate_variance * (trust * (times - centre)) @ values
        now, variance = (
            trust @ values / trust.sum() - rate * centre,
            1 / trust.sum() + rate_variance * centre**2,
        )
        if speed and self._anchor_variance < np.inf:
            behind = (now - self._anchor - self.value + np.pi) % (2 * np.pi) - np.pi
            slack = _SURE * np.sqrt(variance + self._anchor_variance)
            self.value += behind - min(max(behind, -slack), slack)
        if variance < self._anchor_variance / 4:
            self._anchor, self._anchor_variance = now - self.value, variance
        return float(rate) if rate**2 > _SURE**2 * rate_variance else 0.0
