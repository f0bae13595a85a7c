"""The display maths, done on the previews so that the beamformer need not do it."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from smstream.arrays import Complexes, Reals
from smstream.dsp.geometry import AntennaArray
from smstream.dsp.scan import SpatialSpectra, without_bad_snapshots
from smstream.errors import SmstreamError
from smstream.sim.scores import decibels
from smstream.stream.telemetry import Telemetry

_BINS = 256
_MAX_EMITTERS = 8
_USABLE_DB = 10.0
_SIGNIFICANT = 10.0


def _nothing() -> Reals:
    return np.empty(0)


@dataclass(frozen=True)
class Directions:
    angles_deg: Reals = field(default_factory=_nothing)
    pattern_db: Reals = field(default_factory=_nothing)
    """|wᴴ a(θ)|², relative to its value towards the signal."""
    spatial_db: Reals = field(default_factory=_nothing)
    """Capon's spectrum, relative to its peak."""
    emitters_deg: Reals = field(default_factory=_nothing)


@dataclass(frozen=True)
class Spectra:
    frequencies: Reals = field(default_factory=_nothing)
    """In cycles per sample."""
    antenna_db: Reals = field(default_factory=_nothing)
    output_db: Reals = field(default_factory=_nothing)
    """Scaled so that the wanted signal is as strong as at the antenna."""


@dataclass(frozen=True)
class Analysis:
    """Its arrays are empty, and its figures NaN, for as long as the previews tell nothing."""

    directions: Directions = field(default_factory=Directions)
    spectra: Spectra = field(default_factory=Spectra)
    antenna: int = 0
    """The channel that the output is compared with: the first that works."""
    antenna_sinr_db: float = math.nan


def analyse(reports: Sequence[Telemetry]) -> Analysis:
    """Average over the previews of ``reports``. The weights are those of the last."""
    # Each part is the snapshots with the output as a last column, so a bad snapshot is dropped from both.
    previews = [report.preview for report in reports if report.preview]
    parts = [without_bad_snapshots(np.column_stack([p.snapshots, p.output])) for p in previews]
    if not parts:
        return Analysis()
    report, joined = reports[-1], np.concatenate(parts)
    x, y = joined[:, :-1], joined[:, -1]
    powers = decibels(np.mean(np.abs(x) ** 2, axis=0))
    antenna = int(np.argmax(powers >= np.median(powers) - _USABLE_DB))
    with contextlib.suppress(SmstreamError):  # all zeros, or positions that make no array
        array = AntennaArray(previews[-1].positions, angles=report.angles)
        signal_deg = report.look_deg if report.direction_deg is None else report.direction_deg
        gain = float(_response(report.weights, array, np.array(signal_deg)))
        return Analysis(
            _directions(x, array, report.weights, gain),
            _spectra([part[:, [antenna, -1]] for part in parts], gain),
            antenna,
            _antenna_sinr_db(x[:, antenna], y, gain, report.sinr_db),
        )
    return Analysis()


def _response(weights: Complexes, array: AntennaArray, angles_deg: Reals) -> Reals:
    """Output power for a plane wave of power 1 at each antenna."""
    return len(array) * np.abs(array.steering(angles_deg) @ weights.conj()) ** 2


def _directions(x: Complexes, array: AntennaArray, weights: Complexes, gain: float) -> Directions:
    scan = SpatialSpectra.of(x, array)
    capon_db = scan.spectrum_db("capon")
    emitters = np.array([sighting.angle_deg for sighting in scan.emitters()[:_MAX_EMITTERS]])
    pattern_db = decibels(_response(weights, array, scan.angles) / gain)
    return Directions(scan.angles, pattern_db, capon_db - capon_db.max(), emitters)


def _spectra(parts: list[Complexes], gain: float) -> Spectra:
    """Welch's average for (k, 2) pairs of antenna and output. A tone reads its own power."""
    bins = min(_BINS, max(map(len, parts)))
    window = np.kaiser(bins, 12)  # side lobes at -90 dB, so that a jammer's leakage hides nothing
    segments = [part[i : i + bins] for part in parts for i in range(0, len(part) - bins + 1, bins // 2 or 1)]
    lines = np.fft.fftshift(np.fft.fft(np.transpose(segments, (2, 0, 1)) * window / window.sum()), axes=-1)
    antenna, output = np.mean(np.abs(lines) ** 2, axis=1)
    return Spectra(np.fft.fftshift(np.fft.fftfreq(bins)), decibels(antenna), decibels(output / gain))


def _antenna_sinr_db(antenna: Complexes, y: Complexes, gain: float, sinr_db: float | None) -> float:
    """A blind estimate, which takes the output for the signal plus the noise that ``sinr_db`` implies."""
    if sinr_db is None:
        return math.nan
    noise_share = 1 / (1 + np.power(10.0, sinr_db / 10))
    total, output = np.mean(np.abs(antenna) ** 2), np.mean(np.abs(y) ** 2)
    correlated = (1 - noise_share) * np.abs(np.mean(antenna * y.conj())) ** 2 / output
    # Under a strong jammer, chance and its residue in y outweigh the signal's own correlation.
    # The beam's gain is immune to that, but relies on the geometry.
    trusted = correlated > _SIGNIFICANT * total * (1 / len(y) + noise_share)
    signal = correlated if trusted else (1 - noise_share) * output / gain
    return float(10 * np.log10(signal / (total - correlated)))
