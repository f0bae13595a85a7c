"""Power by direction, and the directions of the plane waves in a covariance matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from smstream.array_types import Complexes, Integers, Reals
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.decibels import decibels
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError

METHODS = ("music", "capon", "bartlett")
SCAN_SNAPSHOTS = 8192
"""How many snapshots `find_emitters` wants."""

_GOOD_FIT = 0.7  # uncalibrated arrays reach this; what their errors add to the signal subspace does not
_NEAR_THE_BEST = 0.85  # share of the best fit that serves where none is good
_LEAST_FIT = 0.3
_LOOSE_FIT, _CLOSE_FIT = 0.85, 0.97
_STEP_DEG = 0.1
_RESOLVING_DIP = 2.0  # two emitters have 3 dB less between them in the MUSIC spectrum
_MAIN_LOBE = 0.6  # |aᴴb| of two directions in one beam
_SAME_RESPONSE = 0.999  # |aᴴb| of two directions that are aliases


@dataclass(frozen=True)
class Arrival:
    """One emitter."""

    angle_deg: float
    power_db: float
    """At one antenna, relative to 1."""
    snr_db: float
    """At one antenna."""
    fit: float
    """How well a plane wave from there matches what was received, from 0 to 1."""
    aliases_deg: tuple[float, ...]
    """Other directions that look the same to this array."""


class CovarianceSum:
    """Measures R = E[r rᴴ] piece by piece, over the snapshots that are finite and not zero."""

    def __init__(self) -> None:
        self.count = 0
        self._products: Any = 0
        self._sum: Any = 0

    def add(self, snapshots: Complexes) -> None:
        x = without_bad_snapshots(snapshots)
        self.count += int(np.count_nonzero(x.any(axis=1)))
        self._products += x.T @ x.conj()
        self._sum += x.sum(axis=0)

    @property
    def covariance(self) -> Complexes:
        return self._products / max(self.count, 1)

    @property
    def dc_share(self) -> float:
        return float(np.sum(np.abs(self._sum) ** 2) / self.count / np.trace(self._products).real)


@lru_cache(maxsize=1)
def angle_grid(array: AntennaArray) -> tuple[Reals, Complexes]:
    """The directions that a scan tries, and their steering vectors."""
    low, high = array.field_of_view
    angles = np.round(np.arange(low, high + (high - low < 360) * _STEP_DEG / 2, _STEP_DEG), 6)
    return angles, array.steering(angles)


class SpatialSpectra:
    """Power by direction, from a covariance matrix R that was measured over ``count`` snapshots."""

    def __init__(self, covariance: Complexes, count: float, array: AntennaArray, noise: float = 0) -> None:
        if not np.any(covariance):
            raise InputError("the input holds no signal: every sample is zero or not a number")
        self._array, self._is_circle = array, np.ptp(array.field_of_view) == 360
        self.angles, self._steering = angle_grid(array)
        self.subspace = Subspace.of(covariance, count)
        self._shares = np.abs(self._steering.conj() @ self.subspace.vectors) ** 2
        self._noise = noise or self.subspace.noise_power
        self.noise_db = float(10 * np.log10(self._noise))

    @classmethod
    def of(cls, snapshots: Complexes, array: AntennaArray) -> "SpatialSpectra":
        sums = CovarianceSum()
        sums.add(snapshots)
        return cls(sums.covariance, sums.count, array)

    def spectrum_db(self, method: str, emitters: int | None = None) -> Reals:
        """One value for each of ``angles``, for unit-norm steering vectors a.

        bartlett is aᴴ R a / m and capon is 1 / (m aᴴ R⁻¹ a): both are powers at one antenna.
        music is 1 / ‖Eₙᴴ a‖² for the noise subspace Eₙ, which tells where but not how strong.
        """
        powers = self.subspace.powers
        if method == "bartlett":
            return 10 * np.log10(self._shares @ powers / len(powers))
        if method == "capon":
            return -10 * np.log10(self._shares @ (1 / powers) * len(powers))
        return -10 * np.log10(np.maximum(1 - self._fits(emitters), 1e-12))

    def emitters(self, method: str = "music", count: int | None = None) -> list[Arrival]:
        """The peaks of a spectrum that are emitters, strongest first. ``count`` is found if not given."""
        fits = self._fits(count)
        found = self._distinct(self._peaks(self.spectrum_db(method, count)), fits, count)
        arrivals = [
            Arrival(
                float(self.angles[peak]),
                float(power_db),
                float(power_db - self.noise_db),
                float(fits[peak]),
                tuple(sorted(self.angles[aliases].tolist())),
            )
            for (peak, aliases), power_db in zip(found.items(), self._powers_db(list(found)), strict=True)
        ]
        return sorted(arrivals, key=lambda arrival: -arrival.power_db)

    def is_misfit(self, emitters: Sequence[Arrival]) -> bool:
        """Whether there are signals, but none that looks like a plane wave to this array."""
        return self._rank(None) > 0 and all(emitter.fit < _GOOD_FIT for emitter in emitters)

    def better_scale(self) -> float | None:
        """The size, relative to this one, at which the same layout fits the signals where this does not."""
        basis, m = self.subspace.vectors[:, : self.subspace.sources], len(self._array)
        if not 0 < basis.shape[1] <= m - 3:  # with fewer antennas to spare, some size always fits
            return None
        scales = 2 ** np.linspace(-2, 2, 161)
        resized = (AntennaArray(self._array.positions * s, angles=self._array.angles) for s in (1, *scales))
        parts = (array.steering(self.angles[::10]).conj() @ basis for array in resized)
        own, *fits = (np.sum(np.abs(each) ** 2, axis=1).max() for each in parts)
        close = np.flatnonzero(np.array(fits) > max(_CLOSE_FIT, max(fits) - 0.005))
        if own > _LOOSE_FIT or not len(close):
            return None
        return float(scales[close[np.abs(np.log(scales[close])).argmin()]])

    def separating_weights(self, arrivals: Sequence[Arrival]) -> Complexes:
        """(m, k) weights that give each arrival at about unit power, with the others nulled."""
        amplitudes, shares = self._shared_out(self._array.steering([each.angle_deg for each in arrivals]))
        return self.subspace.vectors[:, len(arrivals) - 1 :: -1] / amplitudes @ shares

    def _rank(self, emitters: int | None) -> int:
        return emitters or self.subspace.sources

    def _fits(self, emitters: int | None) -> Reals:
        return self._shares[:, : self._rank(emitters)].sum(axis=1)

    def _peaks(self, heights: Reals) -> Integers:
        padded = np.pad(heights, 1, "wrap" if self._is_circle else "reflect")
        return np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))

    def _distinct(self, peaks: Integers, fits: Reals, count: int | None) -> dict[int, list[int]]:
        """One peak for each emitter, with those of its aliases. The best fits have the first claim."""
        least_fit = 0 if count else np.clip(_NEAR_THE_BEST * fits.max(), _LEAST_FIT, _GOOD_FIT)
        found: dict[int, list[int]] = {}
        places = self._rank(count)
        for peak in peaks[np.argsort(-fits[peaks], kind="stable")]:
            likeness = {other: abs(np.vdot(self._steering[peak], self._steering[other])) for other in found}
            nearest = max(found, key=likeness.__getitem__, default=peak)
            if likeness.get(nearest, 0) > _SAME_RESPONSE:
                found[nearest].append(peak)
            elif places and fits[peak] >= least_fit:
                places -= 1
                between = self._arc(peak, nearest)
                unresolved = 1 - fits[between].min() < _RESOLVING_DIP * (1 - fits[peak])
                if not count and unresolved and likeness.get(nearest, 0) > _MAIN_LOBE:
                    # One emitter that moved or was scattered. The blunt spectrum finds its middle.
                    del found[nearest]
                    peak = between[self.spectrum_db("bartlett")[between].argmax()]
                found[peak] = []
        return found

    def _arc(self, one: int, other: int) -> Integers:
        """The shorter way from one index of ``angles`` to another."""
        low, high = sorted((one, other))
        if self._is_circle and high - low > len(self.angles) / 2:
            low, high = high - len(self.angles), low
        return np.arange(low, high + 1) % len(self.angles)

    def _powers_db(self, peaks: list[int]) -> Reals:
        """Capon's and least-squares estimates can be tens of dB out on an uncalibrated array."""
        if not peaks:
            return np.empty(0)
        amplitudes, shares = self._shared_out(self._steering[peaks])
        return 10 * np.log10(amplitudes**2 @ np.abs(shares) ** 2 / len(self._array))

    def _shared_out(self, steering: Complexes) -> tuple[Reals, Complexes]:
        """The amplitudes of the top k eigenvectors, and each of k emitters as a unit vector among them.

        Independent emitters are orthogonal once R is whitened. There, an error in a weak emitter's
        steering vector shrinks and one in a strong emitter's grows, so they are taken weakest first.
        """
        k = len(steering)
        amplitudes = np.sqrt(np.maximum(self.subspace.powers[k - 1 :: -1] - self._noise, 1e-3 * self._noise))
        parts = self.subspace.vectors[:, k - 1 :: -1].conj().T @ steering.T
        # Row j is each emitter's Bartlett power without the eigenvectors above j: the top one wins it.
        heard = np.cumsum(np.abs(parts * amplitudes[:, np.newaxis]) ** 2, axis=0)
        order: list[int] = []
        for row in heard[::-1]:
            row[order] = -1
            order.insert(0, int(row.argmax()))
        shares = np.empty((k, k), complex)
        shares[:, order] = np.linalg.qr(parts[:, order] / amplitudes[:, np.newaxis])[0]
        return amplitudes, shares


def power_map_db(covariances: Complexes, array: AntennaArray, rows: int) -> Reals:
    """(rows, angles) Capon's power at one antenna. A row has the greatest of several bins' covariances."""
    steering = angle_grid(array)[1][::5]
    sums = [
        np.sum(steering.conj() @ each * steering, axis=1).real for each in np.linalg.pinv(covariances, 1e-13)
    ]
    return -decibels(len(array) * np.reshape(sums, (min(rows, len(sums)), -1, len(steering))).min(axis=1))


def find_emitters(
    snapshots: Complexes, array: AntennaArray, method: str = "music", count: int | None = None
) -> list[Arrival]:
    """The emitters in (n, m) snapshots, strongest first."""
    return SpatialSpectra.of(snapshots, array).emitters(method, count)
