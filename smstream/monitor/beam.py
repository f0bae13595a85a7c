"""All that a monitor remembers of one beamformer. Adding a report is cheap, and memory is bounded."""

import time
from collections import deque
from typing import NamedTuple

from smstream.monitor.history import MAX_BINS, Bin, History
from smstream.stream.telemetry import Telemetry

HISTORY_S = 60.0
STALE_AFTER_S = 2.0
_RECENT_S = 1.0
_PREVIEWS = 8
_EVENTS = 16


class Event(NamedTuple):
    position: float
    text: str


class Beam:
    """A live beam keeps the last minute by the clock. With ``whole_run`` it keeps all, by sample index."""

    def __init__(self, source: str = "", *, whole_run: bool = False) -> None:
        self.source = source
        self.whole_run = whole_run
        self.history = (
            History(1)
            if whole_run
            else History(HISTORY_S / MAX_BINS / 16, HISTORY_S / MAX_BINS, STALE_AFTER_S)
        )
        self.position = 0.0
        """Of the latest report on the history's axis: seconds since the first report, or a sample index."""
        self.latest: Telemetry | None = None
        self.previewed: deque[Telemetry] = deque(maxlen=_PREVIEWS)
        """The last few reports that came with a preview."""
        self.events: deque[Event] = deque(maxlen=_EVENTS)
        self.measured: Telemetry | None = None
        """The latest report that covers any samples. The one that ends a stream may cover none."""
        self.ended = False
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
        if previous and (report.stream_id, len(report.weights)) != (
            previous.stream_id,
            len(previous.weights),
        ):
            self.events.append(Event(self.position, "The stream restarted."))
            self.previewed.clear()
            previous = None
        for change in report.changes:
            if previous is None or change not in previous.changes:
                self.events.append(
                    Event(self.position, f"From sample {change.sample:,}: {change.description}")
                )
        if len(report.gamma):
            self.measured = report
            self.history.add(self.position, report)
            if report.preview and len(report.preview.output):
                self.previewed.append(report)
