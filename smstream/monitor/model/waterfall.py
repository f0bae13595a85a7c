"""The spectrum of one antenna, before any tuner, over the last seconds."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smstream.array_types import Reals, Samples
from smstream.stream.telemetry import Telemetry

ROWS, BINS = 80, 512
ROW_S = 0.125

_HELD_ROWS = 8  # a spectrum stands for this long if no other comes


class Band(NamedTuple):
    """What the input covers, and the tuner's channel in it."""

    rate_hz: float | None = None
    centre_hz: float | None = None
    offset_hz: float = 0.0
    bandwidth_hz: float | None = None

    @classmethod
    def of(cls, report: Telemetry) -> "Band":
        centre_hz = report.frequency_hz and round(report.frequency_hz - report.offset_hz)
        return cls(report.input_rate_hz or report.rate_hz, centre_hz, report.offset_hz, report.bandwidth_hz)


class Waterfall:
    def __init__(self) -> None:
        self.band = Band()
        self.power_db: Reals = np.full((ROWS, BINS), np.nan, np.float32)
        """The oldest row first. NaN is not known."""
        self._row = 0

    def add(self, report: Telemetry, position_s: float) -> None:
        band, row = Band.of(report), int(position_s / ROW_S)
        if (band.rate_hz, band.centre_hz) != (self.band.rate_hz, self.band.centre_hz):
            self.power_db[:] = np.nan
        self.band, preview = band, report.preview
        if preview is None:
            return
        samples = preview.snapshots[:, report.working_antenna] if preview.untuned is None else preview.untuned
        spectrum_db = _spectrum_db(samples)
        if passed := min(row - self._row, ROWS):
            self.power_db = np.roll(self.power_db, -passed, axis=0)
            self.power_db[-passed:] = np.nan
        latest = self.power_db[-min(passed, _HELD_ROWS) or -1 :]
        np.fmax(latest, spectrum_db, out=latest)  # the peak, so that a burst shows
        self._row = row


@lru_cache(8)
def window_of(length: int) -> Reals:
    """Its side lobes are at -90 dB, so that a jammer's leakage hides nothing. A tone reads its own power."""
    window = np.kaiser(length, 12)
    return window / window.sum()


def _spectrum_db(samples: Samples) -> Reals:
    if not (length := min(len(samples), BINS)):
        return np.full(BINS, np.nan)
    segments = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 2 or 1][:16]
    power = np.mean(np.abs(np.fft.fft(segments * window_of(length), BINS)) ** 2, axis=0)
    power_db = 10 * np.log10(np.fft.fftshift(power))
    return np.where(np.isfinite(power_db), power_db, np.nan)
