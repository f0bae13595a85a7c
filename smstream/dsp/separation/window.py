"""A run of snapshots, less those that nothing can be learnt from."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Flags, Reals, Samples
from smstream.dsp.compiled import moments
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER

_IMPULSE = 30.0  # times the median power of a snapshot
_IMPULSE_SHARE = 1 / 64  # any more of them are a pulsed jammer, which must be nulled
_BLOCK, _FEWEST_BLOCKS = 32, 16
_ABSURD = 1e10  # the same, beyond the range of any receiver
_DEAD = 1e-12  # of the strongest channel's power


class Window:
    """The usable ones among some snapshots: no zeros, NaN, Inf or stray impulses."""

    def __init__(self, snapshots: Samples) -> None:
        powers = np.zeros(len(snapshots))
        self.planes, self._powers = moments.split(snapshots, powers), powers
        if (usable := usable_among(snapshots, powers)) is not None:
            self._keep(usable)

    def __len__(self) -> int:
        return self.planes.shape[2]

    @cached_property
    def covariance(self) -> Complexes:
        """(m, m) the mean of r rᴴ."""
        return moments.correlate(self.planes, self.planes, True)

    @cached_property
    def alive(self) -> Flags:
        """(m,) false for a channel that gives nothing. It would pass for the quietest direction of all."""
        powers = self.covariance.diagonal().real
        return powers > _DEAD * powers.max()

    def louder_than(self, power: float) -> "Window":
        """Without the stretches whose snapshots have less. This window, if they are few or nearly all."""
        blocks = self._powers[: len(self) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(1) > power
        if not _FEWEST_BLOCKS <= blocks.sum() < 0.98 * len(blocks):
            return self
        loud = Window.__new__(Window)
        loud.planes, loud._powers = self.planes, self._powers
        loud._keep(np.flatnonzero(np.repeat(blocks, _BLOCK)))
        return loud

    def _keep(self, chosen: NDArray[Any]) -> None:
        self.planes, self._powers = np.ascontiguousarray(self.planes[:, :, chosen]), self._powers[chosen]

    def outputs(self, weights: Complexes) -> Reals:
        """Wᴴr as planes, for weights (m,) or (m, k)."""
        return combined(self.planes, weights)

    def output(self, weights: Complexes) -> Complexes:
        """(n,) wᴴr."""
        return as_complex(self.outputs(weights))[0]


def combined(planes: Reals, weights: Complexes) -> Reals:
    return moments.combine(planes, np.array(weights.reshape(len(weights), -1), complex, order="C"))


def as_complex(planes: Reals) -> Complexes:
    signals = np.empty(planes.shape[1:], complex)
    signals.real, signals.imag = planes
    return signals


def usable_among(snapshots: Samples, powers: Reals) -> Flags | None:
    """Which of these snapshots, of these ``powers``, something can be learnt from. None if all are."""
    least, peak = powers.min(), powers.max()
    if least > TINY_POWER and peak < min(HUGE_POWER, _ABSURD * least, _IMPULSE * powers.mean() / 2):
        return None
    usable = (powers > TINY_POWER) & (powers < HUGE_POWER)
    if usable.any():
        usual = np.median(powers[usable])
        usable &= powers < _ABSURD * usual
        impulses = usable & (powers > _IMPULSE * usual)
        if 0 < impulses.mean() <= _IMPULSE_SHARE:
            directions = snapshots[impulses] / np.sqrt(powers[impulses, None])
            if not _from_one_place(directions):
                usable &= ~impulses
    return None if usable.all() else usable


def _from_one_place(directions: Complexes) -> bool:
    """Whether these unit snapshots are the pulses of one emitter, such as a radar or a sensor."""
    return len(directions) > 3 and np.linalg.norm(directions, 2) ** 2 > 0.9 * len(directions)
