"""The picture of a direction scan."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.scan.directions import Arrival, SpatialSpectra, power_map_db
from smstream.dsp.scan.whole_band import BandArrival
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series, round_span
from smstream.monitor.views.picture import save_charts

_ROWS = 256
_RANGE_DB = 50


def save_scan(
    path: Path, spectra: SpatialSpectra, emitters: Sequence[Arrival], count: int | None, angles: str
) -> None:
    x = spectra.angles
    direction = _direction_axis(x[0], x[-1], angles)
    bartlett, capon, music = (spectra.spectrum_db(method, count) for method in ("bartlett", "capon", "music"))
    found, powers = [e.angle_deg for e in emitters], [e.power_db for e in emitters]
    power_series = (
        Series("line", palette.INPUT, x, bartlett, "Bartlett"),
        Series("line", palette.OUTPUT, x, capon, "Capon"),
        Series("notes", palette.TEXT, found, powers, "Emitters", tuple(f"{angle:.1f}°" for angle in found)),
    )
    music_series = (Series("line", palette.BOUND, x, music), Series("rules", palette.MUTED, found))
    power = Axis("Power at one antenna (dB)", round_span([*bartlett + 3, *capon, *powers], 10, (0, 1)))
    charts = (
        Chart("Power by direction", direction, power, power_series),
        Chart("MUSIC", direction, Axis("Pseudo-spectrum (dB)", round_span(music, 5, (0, 1))), music_series),
    )
    save_charts(charts, path)


def save_band_scan(
    path: Path,
    covariances: Complexes,
    emitters: Sequence[Arrival],
    array: AntennaArray,
    centre_hz: float,
    rate_hz: float,
) -> None:
    scale, unit = (1e6, "MHz") if abs(centre_hz) + rate_hz / 2 >= 1e6 else (1e3, "kHz")
    frequency = Axis(
        f"Frequency ({unit})", ((centre_hz - rate_hz / 2) / scale, (centre_hz + rate_hz / 2) / scale)
    )
    heights = power_map_db(covariances, array, _ROWS)
    floor = max(np.quantile(heights, 0.2), heights.max() - 2 * _RANGE_DB)
    shades = np.clip((heights - floor) / np.clip(heights.max() - floor, 10, _RANGE_DB), 0, 1) * 255
    found = [each for each in emitters if isinstance(each, BandArrival)]
    marks = Series(
        "notes",
        palette.TEXT,
        [each.angle_deg for each in found],
        [(centre_hz + each.centre * rate_hz) / scale for each in found],
        "Emitters",
        tuple(f"{each.angle_deg:.1f}°" for each in found),
    )
    direction = _direction_axis(*array.field_of_view, array.angles)
    chart = Chart(
        "Power by frequency and direction", direction, frequency, (marks,), image=shades.astype(np.uint8)
    )
    save_charts([chart], path)


def _direction_axis(low: float, high: float, angles: str) -> Axis:
    ticks = tuple(np.arange(low, high + 1, 15 if high - low <= 180 else 30).tolist())
    return Axis(f"Direction (degrees, {angles} convention)", (ticks[0], ticks[-1]), ticks)
