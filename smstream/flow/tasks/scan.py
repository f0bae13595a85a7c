"""Finds the emitters in an excerpt of any input."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.spatial import scan
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import InputError, SettingError
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.tasks.excerpts import ExcerptSettings, tuned_excerpt
from smstream.settings import setting

_SNAPSHOTS_PER_ANTENNA = 4
_MOSTLY_DC = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(ArraySettings, FrontEndSettings, ExcerptSettings):
    title = "Scan"

    method: str = setting("music", "The spectrum whose peaks give the directions.", choices=scan.METHODS)
    emitters: int | None = setting(
        None, "How many emitters there are. Default: as many as stand out.", metavar="N", at_least=1
    )
    json: bool = setting(False, "Print the result as JSON.")
    plot: Path | None = setting(None, "Draw the three spectra, such as scan.png.", metavar="FILE")
    force: bool = setting(False, "Overwrite the plot if it exists.")


class Scan(NamedTuple):
    array: AntennaArray
    snapshots: int
    """How many of the input's were used."""
    spectra: scan.SpatialSpectra
    emitters: list[scan.Sighting]


def scan_input(settings: ScanSettings) -> Scan:
    front_end = FrontEnd(settings)
    array, sums, used = None, scan.CovarianceSum(), 0
    for raw, tuned in tuned_excerpt(settings, front_end):
        if array is None:
            array = settings.build_array(tuned.channels, tuned.frequency_hz, tuned.positions_m)
        sums.add(tuned.samples)
        used += len(raw)
    assert array is not None
    if settings.emitters and settings.emitters >= len(array):
        raise SettingError(f"must be below the number of antennas, {len(array)}", "emitters")
    if sums.count < (needed := _SNAPSHOTS_PER_ANTENNA * len(array)):
        raise InputError(
            f"a scan needs {needed} snapshots that are finite and not zero, but got {sums.count}"
        )
    spectra = scan.SpatialSpectra(sums.covariance, sums.count, array)
    emitters = spectra.emitters(settings.method, settings.emitters)
    if sums.dc_share > _MOSTLY_DC:
        log.warning("most of the power is at DC; if that is the receiver's offset, add --dc-block")
    elif not front_end.warnings and spectra.is_misfit(emitters):
        log.warning("the signals do not fit this array; check the layout and --channel-map, or calibrate")
    return Scan(array, used, spectra, emitters)
