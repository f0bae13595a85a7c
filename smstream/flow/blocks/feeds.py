"""Tells whether a pipe comes from a radio, or from a file that is read at full speed."""

import time
from collections.abc import Iterator

from smstream.stream.frame import Frame

DRY_S = 1.0
_REAL_TIME_MARGIN = 1.5


class FeedWatch:
    """A live feed pauses for `DRY_S`, or makes us wait that long in total and is no faster than real time."""

    def __init__(self) -> None:
        self.is_feed = False

    def timed(self, frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
        began_at = last_at = None
        dry_s = signal_s = 0.0
        asked = _time_off_the_cpu()
        for frame in frames:
            now = time.monotonic()
            if began_at is not None and last_at is not None:
                dry_s += _time_off_the_cpu() - asked
                keeps_time = dry_s >= DRY_S and signal_s <= _REAL_TIME_MARGIN * (now - began_at)
                self.is_feed |= keeps_time or (frame is None and now - last_at >= DRY_S)
            yield frame
            if frame is not None:
                began_at, last_at = began_at or now, time.monotonic()
                signal_s += len(frame) / frame.rate_hz if frame.rate_hz else 0.0
            asked = _time_off_the_cpu()


def _time_off_the_cpu() -> float:
    return time.monotonic() - time.thread_time()
