"""The waterfall of the input, with the tuner's channel on it."""

from typing import NamedTuple

import numpy as np

from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series
from smstream.monitor.model.waterfall import ROW_S, ROWS, Band, Waterfall

_LEAST_RANGE_DB = 30.0


class Dial(NamedTuple):
    """How a place on the frequency axis becomes an offset to tune to."""

    centre: float
    unit_hz: float
    reach_hz: float
    """The farthest offset at which the channel still lies within the band."""

    @classmethod
    def of(cls, band: Band) -> "Dial | None":
        if not band.rate_hz:
            return None
        unit_hz = 1e6 if (band.centre_hz or band.rate_hz) >= 2e6 else 1e3
        return cls(
            (band.centre_hz or 0.0) / unit_hz, unit_hz, (band.rate_hz - (band.bandwidth_hz or 0.0)) / 2
        )


def waterfall_chart(waterfall: Waterfall) -> Chart:
    band, dial = waterfall.band, Dial.of(waterfall.band)
    axis, edges = Axis("Offset (cycles per sample)", (-0.5, 0.5)), []
    if dial and band.rate_hz:
        half = band.rate_hz / dial.unit_hz / 2
        label = f"{'Frequency' if band.centre_hz else 'Offset'} ({'MHz' if dial.unit_hz == 1e6 else 'kHz'})"
        axis = Axis(label, (dial.centre - half, dial.centre + half))
        sides = (
            (-band.bandwidth_hz / 2, band.bandwidth_hz / 2)
            if band.bandwidth_hz
            else (0.0,) * bool(band.offset_hz)
        )
        edges = [dial.centre + (band.offset_hz + side) / dial.unit_hz for side in sides]
    known = waterfall.power_db[np.isfinite(waterfall.power_db)]
    # Steps of 5 dB keep the colours still while the noise jitters.
    floor_db, peak_db = 5 * np.round(np.percentile(known[::7], (5, 99.9)) / 5) if len(known) else (0, 0)
    shades = (waterfall.power_db - floor_db + 5) / (max(peak_db - floor_db, _LEAST_RANGE_DB) + 10)
    return Chart(
        "Waterfall",
        axis,
        Axis("Time (s)", (-ROWS * ROW_S, 0.0)),
        (Series("rules", palette.GOOD, edges, label="channel"),),
        image=(255 * np.nan_to_num(shades).clip(0, 1)).astype(np.uint8),
    )
