"""The weights of each bin that bring out every station of a band."""

from typing import Any

import numpy as np
from numba import complex128, float64, int64, void
from scipy import ndimage

from smstream.array_types import Complexes, Flags, Integers, Reals
from smstream.dsp.band.background import Background, first_live_antenna
from smstream.dsp.compiled.jit import compiled, inlined

_REACH = 16  # bins beside a station that share its weights: the sidebands of AM, where only the carrier shows
_SKIRT = 2  # bins beside a station that share its level too
_SAME_STATION = 0.8  # |aᴴb|² of its unit steering vectors in two blocks
_AGEING = 0.25  # bins of distance that a block counts for, so weights outlast a pause of 64 blocks
_RELAXATION = 0.002  # of the way to a flat floor that a station's level goes in a block: a minute in all
_ROUNDS = 8  # of the power iteration. At the least SINR that is detected, each halves the error
_MATRICES, _VECTORS = complex128[:, :, ::1], complex128[:, ::1]


class StationWeights:
    """Gives each station one steering vector a, and each of its bins the MVDR weights Q⁻¹a / aᴴQ⁻¹a.

    The length and the phase of a carry on from block to block, so that a station keeps its level and its
    phase while the nulls move. Empty bins take the first antenna for a.
    """

    def __init__(self, bins: int, m: int) -> None:
        self.steering = np.zeros((bins, m), complex)
        self.steering[:, 0] = 1
        self.distances = np.full(bins, np.inf)
        """From the station whose steering vector each bin has. They grow while that is silent."""

    def update(self, covariances: Complexes, background: Background, frames: float) -> Complexes:
        """(bins, m) weights, from covariances that are each the mean of ``frames`` products."""
        inverse, floor = background.inverse, background.floor
        sinrs = background.sinrs(covariances)
        self.distances += _AGEING
        self.steering[self.distances > _REACH] = first_live_antenna(covariances)
        self.steering *= _flattening(self.steering, inverse, floor, self.distances > _REACH)
        if (busy := np.flatnonzero(sinrs)).size:
            owners, found = np.full(len(sinrs), -1), np.zeros_like(self.steering)
            _gather(covariances, inverse, sinrs, np.argsort(-sinrs), frames, owners, found)
            found[busy] = self._continued(found[owners[busy]], busy, owners[busy], sinrs[busy], background)
            distances, (nearest,) = ndimage.distance_transform_edt(sinrs == 0, return_indices=True)
            is_nearer = distances <= np.minimum(self.distances, _REACH)
            self.steering[is_nearer] = found[nearest[is_nearer]]
            self.distances[is_nearer] = distances[is_nearer]
        self.steering *= _flattening(self.steering, inverse, floor, self.distances > _SKIRT)
        weights = _times(inverse, self.steering)
        return weights / _inner(self.steering, weights).real[:, None]

    def _continued(
        self, new: Complexes, busy: Integers, owners: Integers, sinrs: Reals, background: Background
    ) -> Complexes:
        """The ``new`` vectors of the ``busy`` bins, scaled to keep the phase and the noise of each."""
        old, inverse = self.steering[busy], background.inverse[busy]
        old_weights = _times(inverse, old)
        old_noise, new_noise = (
            1 / (product.real * background.floor[busy])
            for product in (_inner(old, old_weights), _inner(new, _times(inverse, new)))
        )
        turns = np.exp(1j * np.angle(_inner(new, old_weights)))
        stretches = np.log(new_noise / old_noise ** (1 - _RELAXATION)) / 2
        # A station that is new to a bin must not inherit a step in its spectrum, so it takes its mean.
        # One that was there keeps its own, as a null can make neighbours look like one station.
        likeness = np.abs(_inner(old, new)) ** 2 / (_inner(old, old) * _inner(new, new)).real
        is_new = (self.distances[busy] > _SKIRT) | (likeness < _SAME_STATION)
        for values in (turns, stretches):
            sums = np.zeros(len(self.steering), values.dtype)
            np.add.at(sums, owners, sinrs * values)
            values[is_new] = (sums[owners] / np.bincount(owners, sinrs)[owners])[is_new]
        return new * np.exp(stretches + 1j * np.angle(turns))[:, None]


def _times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return np.einsum("kij,kj->ki", matrices, vectors)


def _inner(a: Complexes, b: Complexes) -> Complexes:
    return np.einsum("ki,ki->k", a.conj(), b)


def _flattening(steering: Complexes, inverse: Complexes, floor: Reals, chosen: Flags) -> Reals:
    """Factors on the steering vectors that bring the output's noise in the ``chosen`` bins to the floor."""
    return np.where(chosen, _inner(steering, _times(inverse, steering)).real * floor, 1)[:, None] ** -0.5


@inlined
def _apply(matrix: Any, vector: Any, out: Any) -> float:
    """Sets ``out`` to M v, and returns vᴴM v."""
    total = 0.0
    for i in range(len(vector)):
        element = 0j
        for j in range(len(vector)):
            element += matrix[i, j] * vector[j]
        out[i] = element
        total += (vector[i].conjugate() * element).real
    return total


@inlined
def _output(covariance: Any, inverse: Any, steering: Any, weights: Any, better: Any) -> float:
    """1 + SINR for the weights Q⁻¹a. ``better`` becomes R Q⁻¹a, a step of the power iteration."""
    noise = _apply(inverse, steering, weights)
    return _apply(covariance, weights, better) / noise


@inlined
def _principal(covariance: Any, inverse: Any, steering: Any, weights: Any) -> float:
    """The greatest 1 + SINR, by the power iteration from ``steering``, which becomes its steering vector."""
    best = 1.0
    for _ in range(_ROUNDS):
        best = _output(covariance, inverse, steering, weights, steering)
        for i in range(len(steering)):
            steering[i] *= 1 / best
    return best


@compiled(
    void(_MATRICES, _MATRICES, float64[::1], int64[::1], float64, int64[::1], _VECTORS), reorder_sums=True
)
def _gather(
    covariances: Any, inverses: Any, sinrs: Any, order: Any, frames: float, owners: Any, found: Any
) -> None:
    """Grow a station from each strongest free bin, over the busy bins that its steering vector serves.

    ``owners`` gets the first bin of each bin's station, and ``found`` that station's steering vector there.
    """
    bins, m = found.shape
    scratch = np.empty((3, m), np.complex128)
    weights, better, total = scratch[0], scratch[1], scratch[2]
    # Each of two estimates of one vector loses m / frames, give or take sqrt(m) / frames.
    chance = 2 * (m + 4 * np.sqrt(m)) / frames
    for seed in order:
        if sinrs[seed] > 0 and owners[seed] < 0:
            owners[seed], steering = seed, found[seed]
            for i in range(m):  # a start that no plane wave is orthogonal to
                steering[i] = complex(1 + i, 1 - i * i)
            _principal(covariances[seed], inverses[seed], steering, weights)
            _output(covariances[seed], inverses[seed], steering, weights, total)
            total -= steering
            for step in (-1, 1):
                k, last = seed + step, seed
                while 0 <= k < bins and owners[k] < 0 and abs(k - last) <= _REACH:
                    if sinrs[k] > 0:
                        shared = _output(covariances[k], inverses[k], steering, weights, better)
                        for i in range(m):
                            found[k, i] = better[i]
                        best = _principal(covariances[k], inverses[k], found[k], weights)
                        if best - shared > chance:
                            break
                        for i in range(m):  # (R - Q) Q⁻¹a is along the true a, however rough this one is
                            total[i] += better[i] - steering[i]
                        owners[k], last = seed, k
                    k += step
            for i in range(m):
                steering[i] = total[i]
