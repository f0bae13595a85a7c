"""The picture of a direction scan."""

from pathlib import Path

import numpy as np

from smstream.dsp.spatial.scan import Sighting, SpatialSpectra
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series, round_span
from smstream.monitor.views.picture import save_charts


def save_scan(
    path: Path, spectra: SpatialSpectra, emitters: list[Sighting], count: int | None, angles: str
) -> None:
    x = spectra.angles
    ticks = tuple(np.arange(x[0], x[-1] + 1, 15 if np.ptp(x) <= 180 else 30).tolist())
    direction = Axis(f"Direction (degrees, {angles} convention)", (ticks[0], ticks[-1]), ticks)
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
