"""Finds the directions that hold more than noise, and scales each to unit power."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals

MOST_DIMENSIONS = 16
"""Separation costs their fourth power. Any weaker ones count as noise."""
CLEAR = 0.1
"""The noise share of an output that is more than an uneven noise floor."""

_DYNAMIC_RANGE = 1e-13  # what is left of a covariance matrix after single-precision samples
_NOISE_MISMATCH = 1.5  # how much real channels differ in noise power


class Subspace(NamedTuple):
    """The eigenvectors of a covariance matrix, strongest first. Dead channels have none."""

    powers: Reals
    vectors: Complexes
    sources: int
    """How many of them stand above the noise."""
    noise_power: float
    is_counted: bool = False
    """Whether that number is known from elsewhere."""

    @classmethod
    def of(
        cls, covariance: Complexes, count: float, alive: Flags | None = None, sources: int | None = None
    ) -> "Subspace":
        """``count`` is the number of snapshots behind the covariance. ``sources`` may be known already."""
        if alive is None or alive.all():
            powers, vectors = np.linalg.eigh(covariance)
        else:
            powers, live_vectors = np.linalg.eigh(covariance[np.ix_(alive, alive)])
            vectors = np.zeros((len(alive), len(powers)), complex)
            vectors[alive] = live_vectors
        powers = np.maximum(powers[::-1], _DYNAMIC_RANGE * powers[-1])
        if sources is not None and sources < len(powers):
            return cls(powers, vectors[:, ::-1], sources, float(powers[sources:].mean()), True)
        # Noise eigenvalues spread over (1 ± scatter)² of their mean (Marchenko and Pastur). Half of
        # the snapshots count, as filtered noise is correlated.
        scatter = min(np.sqrt(2 * len(powers) / count), 0.75)
        lowest = powers <= powers[-1] * _NOISE_MISMATCH * ((1 + scatter) / (1 - scatter)) ** 2
        edge = powers[lowest].mean() * _NOISE_MISMATCH * (1 + scatter) ** 2
        sources = int(np.count_nonzero(powers > edge))
        return cls(powers, vectors[:, ::-1], sources, float(powers[sources:].mean()))

    @property
    def noise_is_known(self) -> bool:
        """The lowest eigenvalue or two may just as well be the weakest sources."""
        return self.dimensions < len(self.powers)

    @property
    def dimensions(self) -> int:
        """How many to separate. Sources of like power that fill the array look like a flat noise floor."""
        size = len(self.powers)
        may_be_full = not self.is_counted and (size - self.sources <= 2 or size <= 3)
        return min(size if may_be_full else self.sources, MOST_DIMENSIONS)

    @property
    def quiet_power(self) -> float:
        """A snapshot's power when even the weakest source is off."""
        noise, weakest = len(self.powers) * self.noise_power, float(self.powers[self.sources - 1])
        return noise + 0.3 * weakest if weakest > 3 * noise else 0.3 * float(self.powers[-1])

    def whitener(self, dimensions: int) -> Complexes:
        """(m, k) weights whose outputs are uncorrelated and have unit power."""
        return self.vectors[:, :dimensions] / np.sqrt(self.powers[:dimensions])

    def noise_shares(self, unmixing: Complexes) -> Reals:
        """Of the outputs that these unit columns give from the whitened snapshots."""
        return self.noise_power * (np.abs(unmixing.T) ** 2 @ (1 / self.powers[: len(unmixing)]))

    def solve(self, steering: Complexes) -> Complexes:
        """R⁻¹ steering, with the noise taken as white, so that its chance shape has no effect."""
        powers = np.where(np.arange(len(self.powers)) < self.dimensions, self.powers, self.noise_power)
        return self.vectors @ (steering @ self.vectors.conj() / powers)
