"""Finds emitters in frequency and direction together.

Each narrow bin is scanned by itself, so only emitters that share a frequency compete for the antennas.
Sightings from one direction in neighbouring bins then make one emitter.
"""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spatial.band_cells import BandSighting, Cells
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.ghosts import Ghost, sort_out
from smstream.dsp.spatial.scan import Sighting, SpatialSpectra, angle_grid
from smstream.errors import InputError

_FEWEST_BINS, _MOST_BINS, _MOST_COVARIANCE_ENTRIES = 16, 4096, 2**21
_SEGMENTS, _SEGMENTS_PER_ANTENNA = 64, 8
_IMAGE_DB, _IMAGE_SHARE = 15.0, 0.35
_LINE_BINS = 6
_FAINT_SPUR_DB, _FAINT_SNR_DB, _ANY_SPUR_DB = 30.0, 15.0, 55.0  # a line's level below the strongest emitter
_NARROWER, _WITH_SKIRTS = 4.0, 1.1
_SCATTER, _CLEAR_OF_SCATTER = 3.0, 30.0  # an eigenvalue over the noise, and a signal over that eigenvalue
_PATCHY_SNR_DB = -3.0
_FLANK_BINS, _CONTRAST = 8, 2.5


class BandSpectra:
    """The covariance of (n, m) finite snapshots in each bin of the band, from the lowest frequency up."""

    def __init__(self, snapshots: Complexes, array: AntennaArray) -> None:
        n, m = snapshots.shape
        segments = max(_SEGMENTS, _SEGMENTS_PER_ANTENNA * m)
        if 2 * n < _FEWEST_BINS * segments:
            raise InputError(
                f"a scan of the whole band needs {_FEWEST_BINS * segments // 2} snapshots, but got {n}"
            )
        bins = 1 << min(2 * n // segments, _MOST_BINS, _MOST_COVARIANCE_ENTRIES // m**2).bit_length() - 1
        self._snapshots, self._array = snapshots, array
        self.frequencies = np.arange(-bins // 2, bins // 2) / bins
        window = np.hanning(bins + 2)[1:-1]
        windows = np.lib.stride_tricks.sliding_window_view(snapshots, bins, axis=0)[:: bins // 2]
        self._count, products = len(windows), np.zeros((bins, m, m), complex)
        for first in range(0, self._count, _SEGMENTS):
            cells = np.fft.fft(windows[first : first + _SEGMENTS] * window).transpose(2, 1, 0).copy()
            products += cells @ cells.conj().transpose(0, 2, 1)
        self._covariances = np.fft.fftshift(products, 0) / (self._count * bins * (window @ window))
        powers, self._vectors = np.linalg.eigh(self._covariances)
        self._powers = np.maximum(powers, 1e-13 * powers.max() + 1e-300)

    def power_map_db(self, rows: int) -> Reals:
        """(rows, angles) Capon's power at one antenna in the strongest bin of each row, over `angle_grid`."""
        steering, m = angle_grid(self._array)[1][::5], len(self._array)
        heights = np.array(
            [
                1 / (np.abs(steering.conj() @ v) ** 2 @ (m / p))
                for p, v in zip(self._powers, self._vectors, strict=True)
            ]
        )
        return 10 * np.log10(heights.reshape(min(rows, len(heights)), -1, len(steering)).max(axis=1))

    def emitters(self, method: str = "music") -> tuple[list[BandSighting], list[Ghost]]:
        """The emitters and their ghosts, each strongest first."""
        cells = Cells(self._sightings(method), self._array, len(self.frequencies), self._count)
        spectrum = np.fft.fftshift(np.fft.fft(self._snapshots, axis=0), 0)
        emitters: list[BandSighting] = []
        ghosts: list[Ghost] = []
        found = sorted(cells.groups(), key=lambda each: -each.power_db)
        for sighting in found:
            if ghost := self._as_ghost(sighting, emitters, spectrum):
                if not any(each[1:] == ghost[1:] for each in ghosts):
                    ghosts.append(ghost)
            else:
                emitters.append(sighting)
        resolution = 1 / len(self.frequencies)
        at_dc = [
            each for each in emitters if abs(each.centre) < resolution / 2 and each.width < 4 * resolution
        ]
        if at_dc and len(emitters) > 1:
            emitters.remove(at_dc[0])
            ghosts.append(Ghost(at_dc[0], "dc", None))
        return emitters, ghosts

    def _sightings(self, method: str) -> list[tuple[int, Sighting]]:
        powers, m = self._powers, len(self._array)
        quiet = np.minimum(powers[:, : m // 2].mean(axis=1), 1.5 * powers[:, 0])
        busy = powers[:, -1] > np.maximum(
            1.1 * (1 + np.sqrt(2 * m / self._count)) ** 2 * quiet, 1e-10 * powers.max()
        )
        return [
            (int(k), sighting)
            for k in np.flatnonzero(busy)
            for sighting in SpatialSpectra(self._covariances[k], self._count, self._array).emitters(method)
            if sighting.fit > min(1.5 / m, 0.7)  # one noisy channel fits any direction that well
        ]

    def _as_ghost(
        self, weak: BandSighting, stronger: list[BandSighting], spectrum: Complexes
    ) -> Ghost | None:
        n = len(spectrum)
        reach = max(weak.width / 2, 2 / len(self.frequencies))
        rows = np.arange(
            max(int((weak.centre - reach) * n), 1 - n // 2), min(int((weak.centre + reach) * n), n // 2)
        )
        own = spectrum[n // 2 + rows]
        for other in stronger:
            if other.power_db - weak.power_db > _IMAGE_DB and abs(other.centre + weak.centre) < reach:
                mirrored = spectrum[n // 2 - rows] @ self._array.steering(other.angle_deg).conj()
                if (
                    np.sum(np.abs(mirrored @ own) ** 2)
                    > _IMAGE_SHARE * np.vdot(mirrored, mirrored).real * np.vdot(own, own).real
                ):
                    return Ghost(weak, "image", other)
        sharing = [
            other
            for other in stronger
            if abs(other.centre - weak.centre) < _WITH_SKIRTS * other.width / 2 + reach / 2
        ]
        if stronger and weak.width * len(self.frequencies) < _LINE_BINS:
            least_db = _FAINT_SPUR_DB if weak.snr_db < _FAINT_SNR_DB else _ANY_SPUR_DB
            if stronger[0].power_db - weak.power_db > least_db:
                return Ghost(weak, "spur", None)
        for other in sharing:
            is_narrow = other.width > _NARROWER * weak.width
            if self._is_scatter(weak, other, len(sharing), is_narrow) or (
                is_narrow and not self._stands_out(weak)
            ):
                return Ghost(weak, "echo", other)
        if not 0 < len(sharing) < len(self._array) - 1:
            return None
        narrowed = np.fft.ifft(own, axis=0)
        ghosts = sort_out(narrowed, SpatialSpectra.of(narrowed, self._array), [*sharing, weak])[1]
        return next((ghost for ghost in ghosts if ghost.sighting is weak), None)

    def _is_scatter(self, weak: BandSighting, wide: BandSighting, known: int, is_narrow: bool) -> bool:
        """Echoes that change with time fill further dimensions all over a signal's band, in patches."""
        if known >= len(self._array) - 1:
            return False
        own, band = (
            self._powers[
                np.abs(self.frequencies - each.centre) <= each.width / 2 + 0.5 / len(self.frequencies)
            ]
            for each in (weak, wide)
        )
        if np.median(band[:, -1 - known] / band[:, 0]) < _SCATTER:
            return False
        here, usual = (each[:, -1 - known] / each[:, -1] for each in (own, band))
        below_db = wide.power_db - weak.power_db
        is_patch = is_narrow and here.max() < _CLEAR_OF_SCATTER * np.quantile(usual, 0.75)
        return bool(
            below_db > _IMAGE_DB and (is_patch or weak.snr_db < _PATCHY_SNR_DB or below_db > _FAINT_SPUR_DB)
        )

    def _stands_out(self, narrow: BandSighting) -> bool:
        """Whether one direction has more power than in the bins around. A wide signal's scatter has not."""
        bins = len(self.frequencies)
        away, reach = np.abs(self.frequencies - narrow.centre) * bins, max(narrow.width * bins / 2, 0.6)
        inside = self._covariances[away <= reach].mean(axis=0)
        around = self._covariances[(away > reach + 1) & (away <= 2 * reach + 1 + _FLANK_BINS)].mean(axis=0)
        rises = np.sort(np.linalg.eigvals(np.linalg.pinv(around, 1e-10, hermitian=True) @ inside).real)
        return bool(rises[-1] > _CONTRAST * max(np.median(rises[:-1]), 0.5))
