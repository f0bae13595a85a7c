"""Reports in batches, live or from a log. A batch, maybe empty, comes at least every `TICK_S`."""

import time
from collections.abc import Iterable, Iterator, Sequence

from smstream.monitor.log import BeamReport
from smstream.stream.telemetry_link import TelemetryListener

TICK_S = 0.01
_BATCH = 64
_LONGEST_PAUSE_S = 3.0


def live(listeners: Sequence[TelemetryListener]) -> Iterator[list[BeamReport]]:
    """Sleeping between batches costs far less than waking for each of thousands of reports a second."""
    while True:
        batch = []
        for beam, listener in enumerate(listeners):
            for _ in range(_BATCH):
                if (report := listener.receive(0)) is None:
                    break
                batch.append((beam, report))
        yield batch
        if len(batch) < _BATCH:
            time.sleep(TICK_S)


def replay(reports: Iterable[BeamReport], speed: float) -> Iterator[list[BeamReport]]:
    """Play at ``speed`` times the recorded pace, which may be infinite. Long pauses are shortened."""
    started = time.monotonic()
    last_sent_ns: dict[int, int] = {}
    played_s: dict[int, float] = {}
    for beam, report in reports:
        # Each beam keeps its own time, because the clocks of two hosts need not agree.
        step_s = (report.sent_ns - last_sent_ns.get(beam, report.sent_ns)) / 1e9
        last_sent_ns[beam] = report.sent_ns
        played_s[beam] = played_s.get(beam, max(played_s.values(), default=0.0))
        played_s[beam] += min(max(step_s, 0.0), _LONGEST_PAUSE_S)
        while time.monotonic() < started + played_s[beam] / speed:
            yield []
            time.sleep(TICK_S)
        yield [(beam, report)]
