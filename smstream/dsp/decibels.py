"""Power ratios to decibels and back."""

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Reals


def decibels(ratio: ArrayLike) -> Reals:
    """A power ratio in dB, held within ±300 so that silence and perfection stay finite."""
    return 10 * np.log10(np.clip(ratio, 1e-30, 1e30))


def power_ratio(level_db: float) -> float:
    return 10 ** (level_db / 10)
