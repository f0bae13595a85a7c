"""Finds the stations of a whole band, with no use of the geometry. They may far outnumber the antennas.

Each peak of the spectrum over the background is a channel, and each channel is separated by itself.
What fills much of the band is part of the background, and is separated from the bins between the channels.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import fft, linalg, ndimage

from smstream.array_types import Complexes, Flags, Reals, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.band import spectra
from smstream.dsp.band.background import WIDEST_STATION, Background, invertible
from smstream.dsp.decibels import decibels, power_ratio
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window
from smstream.errors import InputError

_FEWEST_BINS, _MOST_BINS, _MOST_ENTRIES = 16, 4096, 2**21  # the last bounds the covariances' memory
_FRAMES, _FRAMES_PER_ANTENNA = 64, 8
_MOST_SEPARATED = 16_384  # snapshots of one channel. More would add time, and no accuracy that matters
_LINE_BINS = 5  # what a pure tone fills. Lines that are closer are one signal
_FINEST_HZ = 180.0  # finer bins would part the sidebands of a tone on FM into stations
_CLEAR = 10.0  # a peak over a valley, a station over its skirts, and a station over its image
_BACKGROUND_ERROR = 1.3  # by which the background may be underestimated
_OCCUPIED, _CORE = 0.99, 0.9  # of a station's power lies within its width, and within its core
_SAME_PLACE = 0.95  # |aᴴb|² of two estimates of one unit steering vector, without noise
_PATCH_DB = 15.0  # the SINR that a patch of scatter reaches
_COPY = 0.35  # the share of an image that its original predicts
# How far below the strongest station a receiver makes faint lines, uneven noise, and anything at all.
_FAINT_SPUR, _UNEVEN, _ANY_SPUR = 500, 3e3, 3e5


@dataclass(frozen=True, eq=False)
class Station:
    centre: float
    width: float
    """Both in cycles per sample. The width holds 99% of the power, not counting a carrier."""
    power: float
    """At one antenna."""
    snr_db: float
    """At one antenna, over the receiver's noise within the width."""
    sinr_db: float
    """Of the output of its weights, over the background within the width."""
    steering: Complexes
    """(m,) of unit norm."""
    weights: Complexes
    """(m,) wᴴx in its channel is the station at its level on one antenna, with the rest nulled."""
    channel: int
    """The same for stations that were separated from each other."""
    rank: int = 1
    """1 for the strongest within its width, as in emitter-N."""
    ghost: Literal["echo", "image", "dc", "spur"] | None = None
    """What it is, if it is no station after all."""
    original: "Station | None" = None
    """Of an echo or an image."""

    def gap_to(self, other: "Station") -> float:
        """Negative where they overlap."""
        return abs(self.centre - other.centre) - (self.width + other.width) / 2


def find_stations(snapshots: Complexes, rate_hz: float | None = None) -> list[Station]:
    """The stations in (n, m) consecutive snapshots, strongest first."""
    return [station for station in BandSpectra(snapshots, rate_hz).signals() if not station.ghost]


def least_snapshots(m: int) -> int:
    return _FEWEST_BINS * max(_FRAMES, _FRAMES_PER_ANTENNA * m) // 2


class BandSpectra:
    """The covariance of (n, m) consecutive snapshots in each bin, as fine as their number allows."""

    def __init__(self, snapshots: Complexes, rate_hz: float | None = None) -> None:
        n, m = snapshots.shape
        if n < (needed := least_snapshots(m)):
            raise InputError(f"a search of the whole band needs {needed} snapshots, but got {n}")
        most = min(max(int((rate_hz or 1e9) / _FINEST_HZ), _FEWEST_BINS), _MOST_BINS)
        self.bins = 1 << min(_FEWEST_BINS * n // needed, most, _MOST_ENTRIES // m**2).bit_length() - 1
        x, hop = without_bad_snapshots(snapshots).astype(np.complex64), self.bins // 2
        self._frames = n // hop - 1
        self.covariances = np.zeros((self.bins, m, m), complex)
        for first in range(0, self._frames, _FRAMES):
            cells = spectra.analyse(x[first * hop : (first + _FRAMES + 1) * hop], self.bins)
            self.covariances += spectra.covariances(cells) * (len(cells) / self._frames)
        self._lines = fft.fftshift(fft.fft(x[: n // self.bins * self.bins], axis=0, norm="ortho"), 0)

    def signals(self) -> list[Station]:
        """The stations and their ghosts, strongest first."""
        if not self.covariances.any():
            return []
        self.covariances = invertible(self.covariances)
        self._background = Background(self.covariances, self._frames)
        self._floor = self._background.floor
        quiet, inverse = self._background.is_quiet, self._background.inverse
        white = np.eye(inverse.shape[1], dtype=complex) * complex(np.median(self._floor))
        found = self._separated(quiet, white, _CLEAR)
        for channel in self._channels():
            found += self._separated(channel, np.linalg.inv(inverse[channel].mean(0)), _BACKGROUND_ERROR)
        found.sort(key=lambda each: -each.power)
        kept: list[Station] = []
        while found:
            parts = [found.pop(0)]
            while more := [each for each in found if self._is_part_of(each, parts)]:
                parts += more
                found = [each for each in found if each not in more]
            kept.append(self._judged(_joined(parts), [each for each in kept if not each.ghost]))
        kept.sort(key=lambda each: -each.power)
        if kept and all(each.ghost for each in kept):  # a carrier at the centre is likelier than no signal
            kept[0] = replace(kept[0], ghost=None)
        stations = [each for each in kept if not each.ghost]
        return [replace(each, rank=_rank(each, stations)) for each in kept]

    def _channels(self) -> list[Flags]:
        """Runs of bins that stand above the background, cut at each deep valley."""
        sinrs = self._background.sinrs(self.covariances)
        heights = ndimage.grey_closing(np.where(sinrs > 0, 1 + sinrs, 0), _LINE_BINS)
        channels = []
        for (run,) in ndimage.find_objects(ndimage.label(heights)[0]):
            edges = [run.start, *(run.start + cut for cut in _valleys(heights[run])), run.stop]
            channels += [np.isin(np.arange(self.bins), range(*ends)) for ends in pairwise(edges)]
        return channels

    def _separated(self, chosen: Flags, noise: Complexes, margin: float) -> list[Station]:
        """What the ``chosen`` bins hold that is ``margin`` times above ``noise``, a covariance."""
        sinrs, vectors = linalg.eigh(self.covariances[chosen].mean(0), noise)
        # Chance spreads the noise's eigenvalues this far (Marchenko and Pastur).
        least = margin * (1 + np.sqrt(2 * len(sinrs) / (self._frames * chosen.sum()))) ** 2
        vectors = vectors[:, sinrs > max(least, sinrs[-1] / _ANY_SPUR)]

        def described(weights: Complexes, steering: Complexes) -> Station:
            return self._described(
                vectors @ weights, noise @ vectors @ steering, chosen, float(np.vdot(weights, weights).real)
            )

        axes = [described(axis, axis) for axis in np.eye(vectors.shape[1])[::-1]]
        if len(axes) < 2:
            return axes
        components = separate_window(Window(self._narrowed(chosen, vectors)), every_dimension=True).components
        if sum(each.copy_of is None for each in components) == 1:  # its first axis holds the most of it
            return [axes[0], *(replace(each, ghost="echo", original=axes[0]) for each in axes[1:])]
        found = [described(each.weights, each.response) for each in components]
        for k, each in enumerate(components):
            if each.copy_of is not None:
                found[k] = replace(found[k], ghost="echo", original=found[each.copy_of])
            elif each.is_gaussian and found[0].power > _UNEVEN * found[k].power:
                found[k] = replace(found[k], ghost="spur")
        return found

    def _narrowed(self, chosen: Flags, weights: Complexes) -> Samples:
        """The snapshots that these bins make, through (m, k) weights. Of too many, the loudest stretches."""
        per_bin = len(self._lines) // self.bins
        lines = self._lines[np.roll(np.repeat(chosen, per_bin), -(per_bin // 2))]
        x = fft.ifft(fft.ifftshift(lines, 0), axis=0, norm="ortho") @ weights.conj()
        if len(x) > _MOST_SEPARATED:
            stretches = x[: len(x) // 1024 * 1024].reshape(-1, 1024, x.shape[1])
            order = np.argsort(-np.sum(np.abs(stretches) ** 2, axis=(1, 2)))
            x = np.concatenate(stretches[np.sort(order[: _MOST_SEPARATED // 1024])])
        return np.ascontiguousarray(x, np.complex64)

    def _described(self, weights: Complexes, steering: Complexes, chosen: Flags, noise: float) -> Station:
        """The station that ``weights`` give in the ``chosen`` bins, over ``noise`` in that output."""
        m, bins = len(weights), np.flatnonzero(chosen)
        steering = steering / np.linalg.norm(steering)
        gain = np.vdot(weights, steering) * np.sqrt(m)
        own = np.maximum((self.covariances[bins] @ weights @ weights.conj()).real - noise, 1e-6 * noise)
        own = np.interp(np.arange(bins[0], bins[-1] + 1), bins, own) / abs(gain) ** 2
        low, high = bins[0] + _edges(own)
        width = max(high - low - 1, 1)  # the window adds about one bin
        return Station(
            centre=float((low + high) / 2 / self.bins - 0.5),
            width=float(width / self.bins),
            power=float(own.sum() / self.bins),
            snr_db=float(decibels(own.sum() / width / np.median(self._floor[bins]))),
            sinr_db=float(decibels(own.sum() / width * abs(gain) ** 2 / noise)),
            steering=steering,
            weights=weights / gain.conjugate(),
            channel=int(bins[0]),
        )

    def _is_part_of(self, weak: Station, parts: list[Station]) -> bool:
        """Whether it is a line, a lobe or a sideband: close by, and from the same place."""
        strong = parts[0]
        # Skirts reach a width further for each 20 dB that they fall.
        reach = max(strong.width * max(strong.snr_db - weak.snr_db, 10) / 20, _LINE_BINS / self.bins)
        if min(map(weak.gap_to, parts)) > reach or weak.ghost != strong.ghost:
            return False
        inverse = self._background.inverse[int((weak.centre + 0.5) * self.bins)]
        pair = np.array([weak.steering, strong.steering])
        likeness, products = abs(np.vdot(*pair)) ** 2, np.abs(pair.conj() @ inverse @ pair.T)
        # Echoes that come and go leave faint patches in a signal's band, or a second wide signal.
        is_inside = weak.gap_to(strong) < (1 - _OCCUPIED) * strong.width
        is_patch = is_inside and (weak.sinr_db < _PATCH_DB or weak.width > WIDEST_STATION)
        if is_patch and likeness > max(1 - 0.01 ** (1 / (len(inverse) - 1)), 0.8):  # 1 in 100 by chance
            return True
        # Beside strong interference, vectors that are close can still be far apart for a beamformer.
        likeness = min(likeness, products[0, 1] ** 2 / products.diagonal().prod())
        return bool(likeness > _SAME_PLACE - 0.5 / power_ratio(weak.snr_db))

    def _judged(self, weak: Station, stronger: list[Station]) -> Station:
        """Marked, if the receiver made it."""
        middle, reach = len(self._lines) // 2, max(weak.width / 2, 2 / self.bins)
        rows = np.arange(*(np.clip(weak.centre + np.array([-reach, reach]), -0.499, 0.499) * 2 * middle))
        rows = rows.astype(int)
        for other in stronger:
            if other.power > _CLEAR * weak.power and abs(other.centre + weak.centre) < reach:
                own = self._lines[middle + rows] @ weak.weights.conj()
                mirrored = self._lines[middle - rows] @ other.weights.conj()
                if abs(own @ mirrored) ** 2 > _COPY * (linalg.norm(own) * linalg.norm(mirrored)) ** 2:
                    return replace(weak, ghost="image", original=other)
        is_line = weak.width * self.bins < _LINE_BINS
        if is_line and abs(weak.centre) * self.bins < 0.5 and self._is_constant(weak):
            return replace(weak, ghost="dc")
        is_faint = weak.snr_db < (15 if is_line else 5)
        spur = _FAINT_SPUR if is_faint else _ANY_SPUR if is_line else np.inf
        is_spur = stronger and stronger[0].power > spur * weak.power and not weak.ghost
        return replace(weak, ghost="spur") if is_spur else weak

    def _is_constant(self, line: Station) -> bool:
        """A carrier is never within a fraction of a cycle of the centre over the whole stretch."""
        mean = self._lines[len(self._lines) // 2] @ line.weights.conj()
        return bool(abs(mean) ** 2 / len(self._lines) > line.power / 2)


def _valleys(heights: Reals) -> list[int]:
    """The lowest place between each two peaks that both stand clear of it."""
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    cut = int(np.argmax(rims / heights))
    if rims[cut] < _CLEAR * heights[cut]:
        return []
    return [*_valleys(heights[:cut]), cut, *(cut + each for each in _valleys(heights[cut:]))]


def _edges(powers: Reals) -> Reals:
    """The bins between which a spectrum is occupied."""
    if len(powers) > 2 * _LINE_BINS:  # or a carrier would hide its sidebands
        powers = np.minimum(powers, np.sort(powers)[-_LINE_BINS])
    shares = np.cumsum([0, *powers]) / powers.sum()
    wanted = 0.5 + np.array([-_OCCUPIED, -_CORE, _CORE, _OCCUPIED]) / 2
    low, core_low, core_high, high = np.interp(wanted, shares, np.arange(len(shares)) - 0.5)
    core = core_high - core_low  # square pulses have lobes without end
    return np.array([max(low, core_low - core), min(high, core_high + core)])


def _joined(parts: list[Station]) -> Station:
    power = sum(each.power for each in parts)
    notable = [each for each in parts if each.power > (1 - _OCCUPIED) / 2 * power]
    ends = [each.centre + side * each.width / 2 for each in notable or parts for side in (-1, 1)]
    return replace(parts[0], centre=(min(ends) + max(ends)) / 2, width=max(ends) - min(ends), power=power)


def _rank(station: Station, stations: list[Station]) -> int:
    def power_within(other: Station) -> float:
        return other.power * min(-station.gap_to(other), station.width, other.width) / other.width

    return 1 + sum(power_within(other) > station.power for other in stations if other is not station)
