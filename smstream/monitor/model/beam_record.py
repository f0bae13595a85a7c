"""All that a monitor remembers of one beamformer. Adding a report is cheap, and memory is bounded."""

import math
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from smstream.monitor.model.history import MAX_BINS, Bin, History
from smstream.monitor.model.preview import PreviewAnalysis
from smstream.monitor.model.waterfall import Band, Waterfall
from smstream.stream.telemetry import Telemetry

HISTORY_S = 60.0
STALE_AFTER_S = 2.0
_RECENT_S = 1.0
_PREVIEWS = 8
_EVENTS = 16
_PARTS = 64  # most bins that one frame gives a whole run's history


class Event(NamedTuple):
    position: float
    text: str


class BeamRecord:
    """A live beam keeps the last minute by the clock. With ``whole_run`` it keeps all, by sample index."""

    def __init__(
        self, source: str = "", *, whole_run: bool = False, heading_deg: float | None = None
    ) -> None:
        self.source = source
        self.whole_run = whole_run
        self.heading_deg = heading_deg
        """The bearing of the array's forward direction."""
        self.waterfall = Waterfall()
        widest_s = HISTORY_S / MAX_BINS
        self.history = History(1) if whole_run else History(widest_s / 16, widest_s, STALE_AFTER_S)
        self.position = 0.0
        """Of the latest report on the history's axis: seconds since the first report, or a sample index."""
        self.latest: Telemetry | None = None
        self.previewed: deque[Telemetry] = deque(maxlen=_PREVIEWS)
        """The last few reports that came with a preview."""
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self.measured: Telemetry | None = None
        """The latest report that covers any samples. The one that ends a stream may cover none."""
        self.antenna_sinr_db = math.nan
        self.ended = False
        self._estimated_at = -math.inf
        self._arrived = 0.0

    @property
    def name(self) -> str:
        return self.latest.beam if self.latest else self.source

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._arrived

    @property
    def link(self) -> str:
        """One of "waiting", "live", "stale" and "ended"."""
        if self.ended:
            return "ended"
        if self.latest is None:
            return "waiting"
        frame_s = len(self.latest.gamma) / self.latest.rate_hz if self.latest.rate_hz else 0.0
        return "stale" if self.silent_s > max(STALE_AFTER_S, 3 * frame_s) else "live"

    def recent(self) -> Bin:
        """Totals over the last second, or over the whole run."""
        return self.history.total(0.0 if self.whole_run else self.position - _RECENT_S)

    def add(self, report: Telemetry) -> None:
        previous, self.latest, self._arrived = self.latest, report, time.monotonic()
        self.ended = report.end
        if self.whole_run:
            self.position = max(self.position, report.first_sample + len(report.gamma))
        elif previous:
            self.position += max(report.sent_ns - previous.sent_ns, 0) / 1e9  # the clock may be set back
        if previous and _identity(report) != _identity(previous):
            self.events.append(Event(self.position, "The stream restarted."))
            self.previewed.clear()
            self.antenna_sinr_db, previous = math.nan, None
        for change in report.changes:
            if previous is None or change not in previous.changes:
                text = f"From sample {change.sample:,}: {change.description}"
                self.events.append(Event(self.position, text))
        if len(report.gamma):
            self._measure(report)

    def _measure(self, report: Telemetry) -> None:
        self.measured = report
        with np.errstate(all="ignore"):
            if report.preview:
                if self.previewed and Band.of(report) != Band.of(self.previewed[-1]):
                    self.previewed.clear()  # two channels must not be averaged
                self.previewed.append(report)
                if not self.whole_run:
                    self.waterfall.add(report, self.position)
                if self.position - self._estimated_at >= self.history.width:  # once a bin is enough
                    self._estimated_at, preview = self.position, PreviewAnalysis.of(report)
                    self.antenna_sinr_db = preview.antenna_sinr_db() if preview else math.nan
            # A short file has few frames, so its history needs finer steps than they give.
            n = len(report.gamma)
            step = max(int(self.history.width), n // _PARTS) if self.whole_run else n
            for start in range(0, n, step):
                position = self.position - max(n - start - step, 0)
                self.history.add(Bin.of(position, report, slice(start, start + step), self.antenna_sinr_db))


def _identity(report: Telemetry) -> tuple[str, int]:
    return report.stream_id, len(report.weights)
