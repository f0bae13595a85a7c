"""The stations of the whole band, as a list that holds still enough to be clicked."""

import threading
import time
from collections import deque
from statistics import median, mode
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from smstream.array_types import Complexes, Samples
from smstream.dsp.band.stations import Station, find_stations
from smstream.flow.tasks.listen.modes import CHANNELS, LOWEST_VOICE_HZ, guess_mode

_SNAPSHOTS = 2**12, 2**17  # the least and the most in one scan; the most give the finder's finest bins
_STRETCH_S = 0.5
_EVERY_S = 1.0
_CPU_SHARE = 0.08  # of one core: a crowded band is scanned less often
_KEPT_SCANS = 15  # for which a station stays listed after it falls silent
_AVERAGED_SCANS = 9


class Band(NamedTuple):
    rate_hz: float
    centre_hz: float | None

    def fitted(self, offset_hz: float, width_hz: float) -> float:
        """``width_hz``, or as much of it as the band has room for."""
        return min(width_hz, self.rate_hz - 2 * abs(offset_hz))


class Listed(NamedTuple):
    """A station, and the settings that make it heard."""

    offset_hz: float
    bandwidth_hz: float
    rank: int
    demod: str
    power: float
    snr_db: float
    is_quiet: bool
    """The last scan did not find it."""

    @property
    def command(self) -> dict[str, Any]:
        channel = {"tune": self.offset_hz, "bandwidth": self.bandwidth_hz}
        return channel | {"look": f"emitter-{self.rank}", "demod": self.demod}

    def covers(self, offset_hz: float) -> bool:
        return abs(offset_hz - self.offset_hz) < self.bandwidth_hz / 2


class _Seen(NamedTuple):
    scan: int
    station: Station
    mean: float
    demod: str
    rank: int


class StationList:
    """`add` never waits: a thread scans a stretch of the input about once a second."""

    def __init__(self) -> None:
        self.listed: list[Listed] = []
        """By frequency. The list is replaced whole, so any thread may read it."""
        self._band: Band | None = None
        self._tracks: list[deque[_Seen]] = []
        self.scans = 0
        self._pieces: list[Samples] = []
        self._due = 0.0

    def add(self, snapshots: Samples, band: Band, *, gap: bool = False) -> None:
        if time.monotonic() < self._due:
            return
        if gap or band != self._band:
            self._pieces = []
        if band != self._band:
            self._band, self._tracks, self.listed = band, [], []
        self._pieces.append(snapshots)
        wanted = int(np.clip(_STRETCH_S * band.rate_hz, *_SNAPSHOTS))
        if sum(map(len, self._pieces)) >= wanted:
            stretch, self._pieces, self._due = np.concatenate(self._pieces)[:wanted], [], np.inf
            threading.Thread(target=self._scan_and_rest, args=(stretch, band), daemon=True).start()

    def scan(self, snapshots: Samples, band: Band) -> None:
        """Bring the list up to date."""
        number = self.scans + 1
        stations = find_stations(snapshots, band.rate_hz)
        spectrum = fft.fft(snapshots, axis=0)
        unmatched = list(self._tracks)
        for station in stations:
            mean, demod = _examined(station, spectrum, band)
            width = max(station.width, CHANNELS[demod].width_hz / band.rate_hz)
            near = [
                track for track in unmatched if abs(track[-1].station.centre - station.centre) < width / 2
            ]
            if near:  # on one channel, the steering vector tells who is who
                track = max(near, key=lambda each: abs(np.vdot(each[-1].station.steering, station.steering)))
                unmatched = [each for each in unmatched if each is not track]
            else:
                self._tracks.append(track := deque(maxlen=_AVERAGED_SCANS))
            track.append(_Seen(number, station, mean, demod, _rank_within(width, station, stations)))
        self._tracks = [track for track in self._tracks if number - track[-1].scan < _KEPT_SCANS]
        listed = (_listed(track, band, track[-1].scan < number) for track in self._tracks)
        self.listed = sorted(listed, key=lambda each: (each.offset_hz, each.rank))
        self.scans = number

    def _scan_and_rest(self, snapshots: Samples, band: Band) -> None:
        started_s = time.thread_time()
        self.scan(snapshots, band)
        cost_s = time.thread_time() - started_s if self.scans > 1 else 0.0  # the first loads compiled code
        self._due = time.monotonic() + max(_EVERY_S - len(snapshots) / band.rate_hz, cost_s / _CPU_SHARE)


def _examined(station: Station, spectrum: Complexes, band: Band) -> tuple[float, str]:
    """Its mean frequency in cycles per sample, which for AM and FM is the carrier's, and its likely mode."""
    n, frequency_hz = len(spectrum), band.centre_hz and band.centre_hz + station.centre * band.rate_hz
    reach = int(n * min(max(station.width, CHANNELS["usb"].width_hz / band.rate_hz), 1) / 2)
    bins = round(n * station.centre) + np.arange(-reach, reach + 1)
    with np.errstate(all="ignore"):  # after a NaN in the input, the finder's centre and the band plan decide
        lines = spectrum.take(bins, axis=0, mode="wrap") @ station.weights.conj()
        mean = np.abs(lines) ** 2 @ bins / np.sum(np.abs(lines) ** 2) / n
        demod = guess_mode(fft.ifft(lines), station.width * band.rate_hz, frequency_hz)
    return float(mean) if np.isfinite(mean) else station.centre, demod


def _rank_within(width: float, station: Station, stations: list[Station]) -> int:
    """The N of emitter-N once the tuner passes this ``width``, which may be more than the station's own."""

    def power_within(other: Station) -> float:
        overlap = (width + other.width) / 2 - abs(other.centre - station.centre)
        return other.power * min(overlap, width, other.width) / other.width

    return 1 + sum(power_within(other) > station.power for other in stations if other is not station)


def _listed(track: deque[_Seen], band: Band, is_quiet: bool) -> Listed:
    """A station's width comes and goes with its modulation, so the scans are averaged."""
    demod, stations, centre_hz = (
        mode(s.demod for s in track),
        [s.station for s in track],
        band.centre_hz or 0.0,
    )
    channel, side = CHANNELS[demod], {"usb": 1, "lsb": -1}.get(demod, 0)
    edges = (each.centre - side * each.width / 2 for each in stations)
    offset_hz = band.rate_hz * median(edges if side else (seen.mean for seen in track))
    steps = round((centre_hz + offset_hz - side * LOWEST_VOICE_HZ) / channel.raster_hz)
    reach_hz = (band.rate_hz - min(channel.width_hz, band.rate_hz) / 2) / 2
    offset_hz = float(np.clip(steps * channel.raster_hz - centre_hz, -reach_hz, reach_hz))
    width_hz = max(channel.width_hz, round(band.rate_hz * median(each.width for each in stations), -3))
    snr_db = median(each.snr_db for each in stations)
    return Listed(
        offset_hz,
        band.fitted(offset_hz, width_hz),
        track[-1].rank,
        demod,
        stations[-1].power,
        snr_db,
        is_quiet,
    )
