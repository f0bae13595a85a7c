"""Splits a covariance matrix into the directions that hold sources and those that hold only noise."""

import numpy as np

from smstream.array_types import Complexes, Reals

_DYNAMIC_RANGE = 1e-13  # what is left of a covariance matrix after single-precision samples
_NOISE_MISMATCH = 1.5  # how much real channels differ in noise power
_NO_STRONG_SOURCE = 4.0  # ratio of the largest eigenvalue to the smallest


class Sources:
    """The eigenvectors of a covariance matrix that was measured over ``count`` snapshots."""

    def __init__(self, covariance: Complexes, count: float) -> None:
        powers, self.vectors = np.linalg.eigh(covariance)
        self.powers = np.maximum(powers, _DYNAMIC_RANGE * powers[-1])
        """Rising, one for each column of ``vectors``."""
        # Noise eigenvalues spread over (1 ± scatter)² of their mean (Marchenko and Pastur). Half of
        # the snapshots count, as filtered noise is correlated.
        scatter = min(np.sqrt(2 * len(powers) / count), 0.75)
        mismatch = _NOISE_MISMATCH
        if self.powers[-1] < _NO_STRONG_SOURCE * self.powers[0]:  # then the diagonal shows the mismatch
            channels = covariance.diagonal().real
            mismatch = 1.1 * channels.max() / channels.min()
        lowest = self.powers <= self.powers[0] * mismatch * ((1 + scatter) / (1 - scatter)) ** 2
        self.noise_power = float(self.powers[lowest].mean())
        edge = self.noise_power * mismatch * (1 + scatter) ** 2
        self.noise_dimensions = int(np.count_nonzero(self.powers <= edge))
        self.is_source = self.powers > edge

    @property
    def noise_is_known(self) -> bool:
        """One lowest eigenvalue alone may just as well be the weakest source."""
        return self.noise_dimensions > 1

    @property
    def basis(self) -> Complexes:
        """(m, k) the directions that hold sources."""
        return self.vectors[:, self.is_source]

    def power_along(self, steering: Complexes) -> float:
        """The eigenvalue whose eigenvector is most like ``steering``."""
        return float(self.powers[np.argmax(np.abs(steering.conj() @ self.vectors))])

    def ignore_trail(self, steering: Complexes, turning: Complexes) -> None:
        """Leave out the weak second eigenvector of a source at ``steering`` that moves along ``turning``."""
        weak = self.powers < 0.1 * self.power_along(steering)
        self.is_source &= ~(weak & (np.abs(turning.conj() @ self.vectors) ** 2 > 0.5))

    def share(self, steering: Complexes) -> Reals:
        """How much of each unit vector (..., m) lies among the sources: 1 where one of them is."""
        return np.sum(np.abs(steering.conj() @ self.basis) ** 2, axis=-1)
