"""The weights of each bin, for the two looks at the whole band."""

from typing import Any

import numpy as np
from numba import complex128, float64, int64, void
from scipy import ndimage

from smstream.array_types import Complexes, Integers, Reals
from smstream.dsp.band.background import Background
from smstream.dsp.compiled.jit import compiled, inlined

_REACH = 16  # bins beside a station that share its weights: the sidebands of AM, where only the carrier shows
_AGEING = 0.25  # bins of distance that a block counts for, so weights outlast a pause of 64 blocks
_LOSS = 0.1  # of its SINR that a bin may lose by sharing its neighbour's weights: half a decibel
_RELAXATION = 0.05  # of the way to a flat floor that a station's level goes in a block: two seconds in all
_ROUNDS = 8  # of the power iteration. At the least SINR that is detected, each halves the error
_MATRICES, _VECTORS = complex128[:, :, ::1], complex128[:, ::1]


def power_inversion(covariances: Complexes, background: Background) -> Complexes:
    """(bins, m) R⁻¹e, the least output for a fixed weight on one antenna (Compton, 1979), in each bin.

    A narrow jammer so costs a null only in its own bins. Without the usual division by eᴴR⁻¹e, a bin
    that the nulls cannot clean is also turned down, which is the best filter for a signal below the noise.
    """
    weights = np.linalg.solve(covariances, background.reference[None, :, None])[..., 0]
    return weights * np.minimum(background.floor, np.median(background.floor))[:, None]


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
        sinrs = background.sinrs(covariances, frames)
        self.distances += _AGEING
        self.steering[self.distances > _REACH] = background.reference
        is_station = self.distances <= _REACH
        self.steering *= _flattening(self.steering, inverse, floor, 1.0 - is_station)
        if sinrs.any():
            owners, found = np.full(len(sinrs), -1), np.zeros_like(self.steering)
            _gather(covariances, inverse, sinrs, np.argsort(-sinrs), frames, owners, found)
            distances, (nearest,) = ndimage.distance_transform_edt(sinrs == 0, return_indices=True)
            found = self._continued(found, owners, sinrs, background)
            is_nearer = distances <= np.minimum(self.distances, _REACH)
            self.steering[is_nearer] = found[owners[nearest[is_nearer]]]
            self.distances[is_nearer] = distances[is_nearer]
        self.steering *= _flattening(self.steering, inverse, floor, (self.distances > 2) * 1.0)
        weights = np.einsum("kij,kj->ki", inverse, self.steering)
        return weights / _inner(self.steering, weights).real[:, None]

    def _continued(
        self, found: Complexes, owners: Integers, sinrs: Reals, background: Background
    ) -> Complexes:
        """Each station's vector, with the phase that its bins had and nearly their level of noise."""
        busy = np.flatnonzero(sinrs)
        owners, inverse = owners[busy], background.inverse[busy]
        shares = sinrs[busy] / np.bincount(owners, sinrs[busy])[owners]
        old, new = self.steering[busy], found[owners]
        old_weights, new_weights = (np.einsum("kij,kj->ki", inverse, each) for each in (old, new))
        old_noise, new_noise = (
            -np.log(_inner(*pair).real * background.floor[busy])
            for pair in ((old, old_weights), (new, new_weights))
        )
        turns, stretches = np.zeros(len(found), complex), np.zeros(len(found))
        np.add.at(turns, owners, shares * _inner(new, old_weights) * np.exp(old_noise / 2))
        np.add.at(stretches, owners, shares * (new_noise - (1 - _RELAXATION) * old_noise) / 2)
        return found * np.exp(stretches + 1j * np.angle(turns))[:, None]


def _inner(a: Complexes, b: Complexes) -> Complexes:
    return np.einsum("ki,ki->k", a.conj(), b)


def _flattening(steering: Complexes, inverse: Complexes, floor: Reals, share: Reals) -> Reals:
    """Factors on the steering vectors that take the noise this share of the way to the floor."""
    return ((_inner(steering, np.einsum("kij,kj->ki", inverse, steering)).real * floor) ** (-share / 2))[
        :, None
    ]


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
    weights, better, total = (
        np.empty(m, np.complex128),
        np.empty(m, np.complex128),
        np.empty(m, np.complex128),
    )
    for seed in order:
        if sinrs[seed] > 0 and owners[seed] < 0:
            owners[seed], steering = seed, found[seed]
            for i in range(m):  # a start that no plane wave is orthogonal to
                steering[i] = complex(1 + i, 1 - i * i)
            _principal(covariances[seed], inverses[seed], steering, weights)
            _output(covariances[seed], inverses[seed], steering, weights, total)
            for step in (-1, 1):
                k, last = seed + step, seed
                while 0 <= k < bins and owners[k] < 0 and abs(k - last) <= _REACH:
                    if sinrs[k] > 0:
                        shared = _output(covariances[k], inverses[k], steering, weights, better)
                        for i in range(m):
                            found[k, i] = better[i]
                        best = _principal(covariances[k], inverses[k], found[k], weights)
                        if (
                            best - shared > _LOSS * (best - 1) + 4 * m / frames
                        ):  # chance adds about m / frames
                            break
                        for i in range(m):
                            total[i] += better[i] * (1 - 1 / best)
                        owners[k], last = seed, k
                    k += step
            for i in range(m):
                steering[i] = total[i]
