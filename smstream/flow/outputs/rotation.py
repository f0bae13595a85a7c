"""A recording as a series of files, each named by the time of its first sample."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from smstream.errors import SettingError
from smstream.flow.outputs.settings import OutputSettings
from smstream.formats import files_written
from smstream.formats.base.output import MOST_HEADER_BYTES, FileWriter
from smstream.formats.base.recording import is_date
from smstream.stream.frame import Frame, Writer

_MS_NS = 10**6


def timed_name(path: Path, time_ns: int) -> Path:
    """``beam.wav`` gives ``beam-20240131T235959.250Z.wav``, so that names sort by time."""
    second = datetime.fromtimestamp(time_ns // 10**9, UTC)
    return path.with_stem(f"{path.stem}-{second:%Y%m%dT%H%M%S}.{time_ns // _MS_NS % 1000:03}Z")


class Rotation(Writer):
    """Cuts between two samples. A change of rate or of channels starts a new file too."""

    def __init__(self, path: Path, settings: OutputSettings, create: Callable[[Path], FileWriter]) -> None:
        self._path, self._settings, self._create = path, settings, create
        self._file: FileWriter | None = None
        self._capacity = 0
        self._first_name = self._last_name = path
        self._count = 0
        self._named_ns = 0
        self._took_over = False
        self._clock: tuple[int, int] | None = None
        """The index of a sample, and its time."""

    @property
    def description(self) -> str:
        names = f"{self._count:,} files, {self._first_name} to {self._last_name.name}"
        return names if self._count > 1 else str(self._first_name)

    def write(self, frame: Frame) -> None:
        while len(frame):
            file = self._file
            self._set_clock(frame)
            if file is None or file.length >= self._capacity or not _suits(frame, file):
                file = self._next_file(frame)
            room = min(self._capacity - file.length, len(frame))
            file.write(frame.but(samples=frame.samples[:room]))
            frame = frame.without_first(room)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _set_clock(self, frame: Frame) -> None:
        """Without dates in the stream, count samples from when it began, or from when it last broke."""
        if frame.time_ns is not None and is_date(frame.time_ns) and frame.rate_hz:
            self._clock = frame.first_sample, frame.time_ns
        elif self._clock is None or not frame.rate_hz or (frame.gap and frame.live):
            self._clock = frame.first_sample, time.time_ns()

    def _next_file(self, frame: Frame) -> FileWriter:
        assert self._clock
        index, time_ns = self._clock
        time_ns += round((frame.first_sample - index) / (frame.rate_hz or 1) * 1e9)
        self._named_ns = max(time_ns, self._named_ns + _MS_NS)  # a clock may step back; names may not
        # A restarted sink may get samples again, and so come to the name of its predecessor's last file.
        self._took_over |= not self._count and frame.first_sample > 0
        while self._took_over and any(
            map(Path.exists, files_written(timed_name(self._path, self._named_ns)))
        ):
            self._named_ns += _MS_NS
        self.close()
        self._last_name = timed_name(self._path, self._named_ns)
        self._file = self._create(self._last_name)
        self._capacity = self._capacity_for(frame, self._file)
        self._first_name = self._first_name if self._count else self._last_name
        self._count += 1
        return self._file

    def _capacity_for(self, frame: Frame, file: FileWriter) -> int:
        seconds, size = self._settings.rotate_seconds, self._settings.rotate_bytes
        limits = []
        if seconds:
            if not frame.rate_hz:
                problem = "needs the stream's sample rate, which is unknown; give the input --rate"
                raise SettingError(problem, "rotate_seconds")
            limits.append(round(min(seconds * frame.rate_hz, 2**62)))
        if size:
            room = size - (MOST_HEADER_BYTES if file.header() else 0)
            limits.append(room // (frame.channels * file.sample_format.cell.itemsize))
        return max(min(limits), 1)


def _suits(frame: Frame, file: FileWriter) -> bool:
    return frame.channels == file.channels and math.isclose(frame.rate_hz or 0, file.rate_hz or 0)
