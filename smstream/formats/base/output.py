"""Writing recordings that open at any moment, however the writer ends.

Nothing is buffered, and a header only ever counts samples that are already in the file.
"""

import contextlib
import logging
import math
import os
import secrets
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar

from smstream.errors import OutputError, SettingError, is_posix
from smstream.files import refuse_overwrite, try_lock, write_all
from smstream.formats.base.encoding import WRITTEN_FORMATS, encoded
from smstream.formats.base.sample_formats import CF32, SAMPLE_FORMATS, SampleFormat
from smstream.stream.frame import Frame, Writer
from smstream.text import with_prefix

log = logging.getLogger(__name__)

MOST_HEADER_BYTES = 512
PAGE_BYTES = 4096
"""A kill can cut a write short, but only where it crosses a multiple of this."""

_TRIMMER = """
import os, sys
sys.stdin.read()
size = os.fstat(1).st_size
os.ftruncate(1, size - size % int(sys.argv[1]))
"""


def _refuse_if_played(path: Path) -> None:
    """A source locks its files, as a sink in another process cannot know which they are."""
    with path.open("r+b") as file:
        if not try_lock(file, exclusive=True):
            raise OutputError(f"the output {path} is the input of a running source; choose another name")


class IncompleteOutput(OutputError):
    """A writer had to stop early. ``problem`` leaves out what it kept, for a caller that deletes the file."""

    def __init__(self, problem: str, kept: str) -> None:
        super().__init__(f"{problem}; {kept}")
        self.problem = problem


class Draft:
    """A new file that stays under a hidden name, and replaces nothing, until it is published."""

    def __init__(self, path: Path) -> None:
        self._target = Path(os.path.realpath(path))
        self._hidden = self._target.with_name(f".smstream-{secrets.token_hex(6)}")
        self.file = self._hidden.open("xb", buffering=0)
        with contextlib.suppress(OSError):  # a private file stays private
            shutil.copymode(self._target, self._hidden)

    def write_at(self, offset: int, content: bytes | memoryview) -> None:
        self.file.seek(offset)
        write_all(self.file, content)

    def publish(self) -> None:
        try:
            self._hidden.replace(self._target)
        except PermissionError:  # Windows renames no file that is open
            self.file.close()
            self._hidden.replace(self._target)
            self.file = self._target.open("r+b", buffering=0)

    def close(self) -> None:
        try:
            self.file.close()
        finally:
            self._hidden.unlink(missing_ok=True)


class FileWriter(Writer):
    """Interleaved samples after a header of fixed size, which is empty unless a subclass gives one."""

    keeps_gaps = False
    sample_formats: ClassVar[Mapping[str, SampleFormat]] = {"cf32": CF32}
    """The ways in which this kind of file can store samples."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self._force = path, force
        self.sample_format = CF32
        self.length = 0
        """Snapshots in the file."""
        self.channels = 0
        self.rate_hz: float | None = None
        self._data: Draft | None = None
        self._held = contextlib.ExitStack()
        self._data_start = 0
        self._next_sample: int | None = None
        self._warned_of_gap = False

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that this writer makes. The samples go into the first."""
        return (self.path,)

    @property
    def snapshot_bytes(self) -> int:
        return self.channels * self.sample_format.cell.itemsize

    def store_as(self, name: str) -> None:
        """Choose one of `sample_formats`, before the first frame."""
        if name not in self.sample_formats:
            held = ", ".join(known for known in self.sample_formats if known in WRITTEN_FORMATS)
            raise SettingError(f"cannot be {name} for {self.path}, which holds {held}", "output_format")
        self.sample_format = self.sample_formats[name]

    def header(self) -> bytes:
        """What precedes the samples, for the present `length`. Its size never changes."""
        return b""

    def describe(self, frame: Frame, continues: bool) -> None:
        """Take note of a frame's metadata, just before its samples are written."""

    def publish(self, data: Draft) -> None:
        """Put the files in place, now that they hold samples."""
        data.publish()

    def check_files(self) -> None:
        """Raise if the files cannot or must not be written. Changes nothing."""
        for path in reversed(self.files):  # the name that the user gave comes last
            with self._writing():
                if path.exists() and not path.is_file():
                    raise OutputError(f"{path} is a folder, a pipe or a device; name a file")
                refuse_overwrite(path, self._force)
                if path.exists():
                    _refuse_if_played(path)
                Draft(path).close()

    def write(self, frame: Frame) -> None:
        if not len(frame):
            if frame.end and not self.length:
                log.warning(f"the stream held no samples, so {self.path} was not written")
            return
        continues = not frame.gap and frame.first_sample == self._next_sample
        if self._data is None:
            self._start(frame)
        else:
            self._check_same_stream(frame, continues)
            with self._writing():
                self.describe(frame, continues)
                self._append(self._data, frame)
        self._next_sample = frame.next_sample

    def close(self) -> None:
        with self._writing():
            self._held.close()

    def _start(self, frame: Frame) -> None:
        self.check_files()  # the first frame may come hours after the first check
        self.channels, self.rate_hz = frame.channels, frame.rate_hz
        with self._writing():
            data = self._held.enter_context(contextlib.closing(Draft(self.files[0])))
            self.describe(frame, False)
            self._data_start = len(self.header())
            if not self._data_start:
                self._held.enter_context(_trimmed_if_killed(data, self.snapshot_bytes))
            try:
                self._append(data, frame)
            finally:
                # A disk that fills within the first frame keeps that much, unless an old file is at stake.
                if self.length == len(frame) or (self.length and not any(map(Path.exists, self.files))):
                    self.publish(data)
                    self._data = data
                else:
                    self.length = 0

    def _append(self, data: Draft, frame: Frame) -> None:
        snapshot_bytes, content = self.snapshot_bytes, encoded(frame.samples, self.sample_format)
        try:
            data.write_at(self._data_start + self.length * snapshot_bytes, content)
            self.length += len(frame)
        except BaseException:  # a full disk or an interrupt: keep the whole snapshots that got there
            self.length = max(0, os.fstat(data.file.fileno()).st_size - self._data_start) // snapshot_bytes
            data.file.truncate(self._data_start + self.length * snapshot_bytes)
            raise
        finally:
            if self._data_start:
                data.write_at(0, self.header())

    def _check_same_stream(self, frame: Frame, continues: bool) -> None:
        if continues and self.rate_hz is None and frame.channels == self.channels:
            self.rate_hz = frame.rate_hz  # GNU Radio may tell the rate late
        rate_hz = frame.rate_hz or (self.rate_hz if continues else None)
        if frame.channels != self.channels or not math.isclose(rate_hz or 0, self.rate_hz or 0):
            raise IncompleteOutput(
                f"the stream changed from {_shape(self.channels, self.rate_hz)} to "
                f"{_shape(frame.channels, rate_hz)}",
                f"{self.path} keeps the {self.length} snapshots before the change, "
                "and the new stream needs another file",
            )
        if not (continues or self.keeps_gaps or self._warned_of_gap):
            self._warned_of_gap = True
            log.warning(
                f"{self.path} cannot mark the gap after snapshot {self.length}, or later ones; "
                "a .sigmf-meta output records them"
            )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            outcome = f"it keeps the first {self.length} snapshots" if self.length else "choose another place"
            raise IncompleteOutput(f"cannot write {self.path}: {error.strerror}", outcome) from None


class BareWriter(FileWriter):
    sample_formats: ClassVar = {name: SAMPLE_FORMATS[name] for name in WRITTEN_FORMATS}


@contextlib.contextmanager
def _trimmed_if_killed(data: Draft, snapshot_bytes: int) -> Iterator[None]:
    """Runs a process that truncates the file to whole snapshots if the writer is killed.

    SIGKILL can cut any write short, and the sigmf package cannot open a file that ends in one.
    """
    if PAGE_BYTES % snapshot_bytes == 0 or not is_posix():  # on Windows, it would block the rename
        yield
        return
    command = [sys.executable, "-I", "-S", "-c", _TRIMMER, str(snapshot_bytes)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=data.file, start_new_session=True
    ) as trimmer:
        yield
        trimmer.kill()


def _shape(channels: int, rate_hz: float | None) -> str:
    rate = with_prefix(rate_hz, "S/s", digits=10) if rate_hz else "an unknown rate"
    return f"{channels} channel{'s' * (channels != 1)} at {rate}"
