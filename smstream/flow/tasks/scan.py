"""Finds the emitters in an excerpt of any input."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.scan import directions as scan
from smstream.dsp.scan.ghosts import Ghost, sort_out
from smstream.dsp.scan.whole_band import BandArrival, located
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import InputError, SettingError
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.tasks.excerpts import ExcerptSettings, tuned_excerpt
from smstream.settings import setting
from smstream.stream.frame import Frame

_SNAPSHOTS_PER_ANTENNA = 4
_KEPT_SAMPLES = 2**23  # over all channels, which bounds the memory
_MOSTLY_DC = 0.5
_EXACT_FIT = 0.99

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(ArraySettings, FrontEndSettings, ExcerptSettings):
    title = "Scan"

    whole_band: bool = setting(
        False, "Find each emitter's frequency too. They may then outnumber the antennas."
    )
    method: str = setting("music", "The spectrum whose peaks give the directions.", choices=scan.METHODS)
    emitters: int | None = setting(
        None, "How many emitters there are. Default: as many as stand out.", metavar="N", at_least=1
    )
    json: bool = setting(False, "Print the result as JSON.")
    plot: Path | None = setting(None, "Draw power by direction, such as scan.png.", metavar="FILE")
    force: bool = setting(False, "Overwrite the plot if it exists.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.force and not self.plot:
            log.warning("--force has no effect without --plot")


class Band(NamedTuple):
    covariances: Complexes
    """(bins, m, m) from the lowest frequency up."""
    rate_hz: float
    offset_hz: float
    """Of the scanned band's centre from the input's."""
    centre_hz: float
    """Of the input, or 0 if it gives none."""

    def offset_of(self, arrival: BandArrival) -> float:
        return self.offset_hz + arrival.centre * self.rate_hz


class Scan(NamedTuple):
    array: AntennaArray
    assumed: str
    """The array in words, and where that comes from."""
    snapshots: int
    """How many of the input's were used."""
    spectra: scan.SpatialSpectra
    emitters: Sequence[scan.Arrival]
    ghosts: Sequence[Ghost]
    band: Band | None


class _Excerpt(NamedTuple):
    first: Frame
    sums: scan.CovarianceSum
    snapshots: Samples
    """The start of it."""
    used: int


def scan_input(settings: ScanSettings) -> Scan:
    front_end = FrontEnd(settings)
    first, sums, snapshots, used = _read(settings, front_end)
    stream = first.channels, first.frequency_hz, first.positions_m
    array, carrier_hz = settings.build_array(*stream), settings.sizing_frequency(*stream[1:])
    doubts = list(settings.array_doubts(*stream))
    if settings.emitters and settings.emitters >= len(array) and not settings.whole_band:
        raise SettingError(f"must be below the number of antennas, {len(array)}", "emitters")
    if sums.count < (needed := _SNAPSHOTS_PER_ANTENNA * len(array)):
        raise InputError(
            f"a scan needs {needed} snapshots that are finite and not zero, but got {sums.count}"
        )
    spectra, band = scan.SpatialSpectra(sums.covariance, sums.count, array), None
    emitters: Sequence[scan.Arrival]
    if settings.whole_band:
        from smstream.dsp.band.stations import BandSpectra  # loads Numba, which --help must not

        centre_hz = 0.0 if first.frequency_hz is None else first.frequency_hz - front_end.offset_hz
        rate_hz = settings.needed_rate(first.rate_hz)
        by_bin = BandSpectra(snapshots, rate_hz)
        band = Band(by_bin.covariances, rate_hz, front_end.offset_hz, centre_hz)
        found, ghosts = located(by_bin.signals(), array, settings.method)
        stretch = band.rate_hz / carrier_hz if carrier_hz and not settings.carrier else 0.0
        emitters = [_on_larger(array, 1 + stretch * each.centre, each) for each in found[: settings.emitters]]
    else:
        emitters, ghosts = _emitters(settings, spectra, snapshots)
    if sums.dc_share > _MOSTLY_DC and not settings.whole_band:
        doubts.append("most of the power is at DC; if that is the receiver's offset, add --dc-block")
    elif not doubts and not front_end.warnings:
        doubts += _misfit(spectra, emitters)
    for doubt in doubts:
        log.warning("%s", doubt)
    origin = (
        "as given"
        if settings.has_layout
        else "as recorded"
        if first.positions_m is not None
        else "by default"
    )
    return Scan(array, f"{array.describe(carrier_hz)} ({origin})", used, spectra, emitters, ghosts, band)


def _read(settings: ScanSettings, front_end: FrontEnd) -> _Excerpt:
    first, sums, kept, used, room = None, scan.CovarianceSum(), [], 0, _KEPT_SAMPLES
    for raw, tuned in tuned_excerpt(settings, front_end):
        if first is None:
            first = tuned
            if settings.whole_band and not tuned.rate_hz:
                raise SettingError("is needed to tell frequencies, and the input does not give it", "rate")
        if settings.whole_band and room <= 0:
            log.info("the whole band is scanned in the first %s snapshots", f"{used:,}")
            break
        sums.add(tuned.samples)
        used += len(raw)
        if room > 0:
            kept.append(without_bad_snapshots(tuned.samples).astype(np.complex64))
            room -= tuned.samples.size
    assert first is not None
    return _Excerpt(first, sums, np.concatenate(kept), used)


def _emitters(
    settings: ScanSettings, spectra: scan.SpatialSpectra, snapshots: Samples
) -> tuple[list[scan.Arrival], list[Ghost]]:
    arrivals = spectra.emitters(settings.method, settings.emitters)
    if settings.emitters:
        return arrivals, []
    emitters, ghosts = sort_out(snapshots, spectra, arrivals)
    # Ghosts that are no plane waves pull the emitters' directions aside, unless they count as noise.
    if ghosts and emitters == arrivals[: len(emitters)] and min(each.fit for each in arrivals) < _EXACT_FIT:
        again = spectra.emitters(settings.method, len(emitters))
        if len(again) == len(emitters):
            moved = dict(zip(emitters, again, strict=True))
            return again, [ghost._replace(of=ghost.of and moved[ghost.of]) for ghost in ghosts]
    return emitters, ghosts


def _on_larger(array: AntennaArray, scale: float, arrival: BandArrival) -> BandArrival:
    """An array in metres is more wavelengths across at a higher frequency, which moves a direction."""
    larger = AntennaArray(array.positions * scale, angles=array.angles)
    angles = scan.angle_grid(array)[0]
    near = angles[np.abs((angles - arrival.angle_deg + 180) % 360 - 180) < 20]
    likeness = np.abs(larger.steering(near) @ array.steering(arrival.angle_deg).conj())
    return arrival if scale == 1 else replace(arrival, angle_deg=float(near[likeness.argmax()]))


def _misfit(spectra: scan.SpatialSpectra, emitters: Sequence[scan.Arrival]) -> list[str]:
    problem = "the signals do not fit this array"
    if scale := spectra.better_scale():
        other = ", unless they come from high above" if scale < 1 else ""
        return [f"{problem}, but fit one {scale:.2g} times its size; check its lengths and their unit{other}"]
    return [f"{problem}; check the layout and --channel-map, or calibrate"] * spectra.is_misfit(emitters)
