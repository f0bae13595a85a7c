"""The picture of a separation: spectrograms of the input, and of each emitter."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.decibels import decibels
from smstream.monitor.charts.chart import Axis, Chart
from smstream.monitor.views.picture import save_charts

if TYPE_CHECKING:
    from smstream.dsp.unmixing.findings import Finding

_LEAST_RANGE_DB, _MOST_RANGE_DB = 20, 70


def save_separation(
    path: Path,
    spectrograms: Sequence[Reals],
    emitters: Sequence["Finding"],
    snapshots: int,
    rate_hz: float | None,
    centre_hz: float | None,
) -> None:
    """The first spectrogram is the input's. All share one scale of colour."""
    time, frequency = Axis("Sample", (0, snapshots)), Axis("Cycles per sample", (-0.5, 0.5))
    if rate_hz:
        low, high = (centre_hz or 0) - rate_hz / 2, (centre_hz or 0) + rate_hz / 2
        scale, unit = (1e6, "MHz") if high >= 1e6 else (1e3, "kHz")
        time = Axis("Time (s)", (0, snapshots / rate_hz))
        frequency = Axis(f"{'Frequency' if centre_hz else 'Offset'} ({unit})", (low / scale, high / scale))
    top = float(decibels(max(each.max() for each in spectrograms)))
    floor = min((np.quantile(each[each > 0], 0.3) for each in spectrograms if each.any()), default=0.0)
    range_db = np.clip(top - decibels(floor), _LEAST_RANGE_DB, _MOST_RANGE_DB)
    titles = [f"Before: the first antenna (colours span {range_db:.0f} dB)"]
    titles += [_title(number, each) for number, each in enumerate(emitters, 1)]
    shades = [
        (np.clip(1 + (decibels(each) - top) / range_db, 0, 1) * 255).astype(np.uint8) for each in spectrograms
    ]
    save_charts(
        [Chart(title, time, frequency, (), image=image) for title, image in zip(titles, shades, strict=True)],
        path,
    )


def _title(number: int, emitter: "Finding") -> str:
    where = "" if emitter.direction_deg is None else f" at {emitter.direction_deg:z.1f}°"
    levels = f"power {emitter.power_db:z.1f} dB, SINR {emitter.sinr_db:z.1f} dB"
    return f"After: emitter {number}{where}, {levels}, on for {emitter.duty_cycle:.0%}"
