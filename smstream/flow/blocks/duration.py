"""Ends an input after ``--duration`` seconds of signal."""

import time
from collections.abc import Iterator

from smstream.errors import InputError, SettingError
from smstream.stream.frame import Frame

LATE_S = 2.0
"""How far a radio's samples may lag the clock before they count as never coming."""
FIRST_SAMPLE_S = 10.0
"""How long a radio may take to start, beyond the duration."""


class Duration:
    """Counts samples, lost ones too. A radio that drops out leaves none to count, so it has a clock as well.

    Args:
        started_at: When an earlier run of this source had its first sample.
    """

    def __init__(self, seconds: float, *, is_radio: bool, started_at: float | None = None) -> None:
        self.stop: int | None = None
        """Index of the first snapshot beyond the end, once the rate is known."""
        self._seconds, self._is_radio, self._started_at = seconds, is_radio, started_at
        self._rate_hz: float | None = None

    def limit(self, frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
        asked_at = time.monotonic()
        for frame in frames:
            if frame is not None:
                self._follow(frame)
            if frame is None or self.stop is None:
                if self._is_radio and self._is_overdue(asked_at):
                    return
            elif frame.next_sample >= self.stop:
                if self.stop > frame.first_sample:
                    yield frame.but(samples=frame.samples[: self.stop - frame.first_sample])
                return
            yield frame

    def _follow(self, frame: Frame) -> None:
        self._started_at = self._started_at or time.monotonic()
        if not frame.rate_hz:
            if self.stop is None and not self._is_radio:
                raise SettingError("is needed by --duration, because the input gives no sample rate", "rate")
        elif self.stop is None or self._rate_hz is None:
            self.stop = max(round(self._seconds * frame.rate_hz), 1)
        elif frame.rate_hz != self._rate_hz:
            left_s = (self.stop - frame.first_sample) / self._rate_hz
            self.stop = frame.first_sample + round(left_s * frame.rate_hz)
        self._rate_hz = frame.rate_hz or self._rate_hz

    def _is_overdue(self, asked_at: float) -> bool:
        if self._started_at is not None:
            late_s = 0.0 if self.stop is None else LATE_S
            return time.monotonic() > self._started_at + self._seconds + late_s
        if time.monotonic() > asked_at + (patience_s := self._seconds + FIRST_SAMPLE_S):
            raise InputError(f"the radio gave no samples in {patience_s:g} s; check that it is running")
        return False
