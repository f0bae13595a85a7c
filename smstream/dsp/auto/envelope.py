"""What an output's envelope is like: its level, its peaks, and whether it has a modulus to hold."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.bounds import AUTO_LAMBDA

BOUND_SIGMAS = (AUTO_LAMBDA / 2) ** 0.5
"""The default bound, in standard deviations of |y|² - 1."""

_BLOCK = 64
_PAUSE = 0.1  # of the loud blocks' power
_SWING = 3.0  # between the loudest and the quietest of the long blocks


class Envelope(NamedTuple):
    power: float = 1.0
    """While the signal is on: pauses do not count, as in the active speech level of ITU-T P.56."""
    peak: float = 4.0
    """The highest |y|², over that power."""
    dispersion: float = 1.0
    """The mean of (|y|² - 1)², at that power."""
    outliers: float = 0.0
    """Share of the samples beyond the default bound."""
    swings: bool = False
    """Whether the level itself comes and goes, as that of speech and bursts does."""
    is_white: bool = False
    """Whether |y|² changes from sample to sample, as noise makes it and modulation does not."""

    @classmethod
    def of(cls, y: Complexes) -> "Envelope":
        powers = y.real**2 + y.imag**2
        blocks = _means(powers, _BLOCK)
        power = blocks[blocks > _PAUSE * (blocks @ blocks) / blocks.sum()].mean()
        changes = powers / power - 1
        errors, is_white = changes**2, bool(changes[1:] @ changes[:-1] < 0.3 * (changes @ changes))
        dispersion = errors.mean()
        outliers = np.count_nonzero(errors > BOUND_SIGMAS**2 * dispersion) / len(errors)
        long_blocks = _means(blocks, 4)
        swings = bool(long_blocks.max() > _SWING * long_blocks.min())
        return cls(float(power), float(powers.max() / power), float(dispersion), outliers, swings, is_white)

    @property
    def fits_bound(self) -> bool:
        """Whether the bound holds the envelope as it would hold noise, whose tail grows with it."""
        return not self.swings and self.outliers < 0.006 + 0.03 * self.dispersion


def _means(values: Reals, size: int) -> Reals:
    size = min(size, len(values))
    return values[: len(values) // size * size].reshape(-1, size).mean(1)
