"""Standard input and named pipes: bytes that come once, at the writer's pace."""

import logging
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.sample_formats import SampleFormat
from smstream.formats.base.snapshots import swap_iq
from smstream.formats.base.storage import HEAD_BYTES, Files, reading
from smstream.formats.settings import RecordingSettings
from smstream.stream.frame import LIVE_WAIT_S, Closing, Frame, Reader
from smstream.text import readable

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
KEPT_BYTES = 32 * 2**20
"""The start of a pipe is kept, so that a caller can look at it and then begin again."""

_READ_BYTES = 2**18
_MAX_LEAD_BYTES = 32 * 2**20  # of one channel's pipe over another's
_GATHER_S = 0.02  # the longest that samples wait for a frame to fill


def is_pipe(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path == STANDARD_INPUT or stat.S_ISFIFO(path.stat().st_mode)
    return False


def origin_of(paths: Sequence[Path]) -> str:
    """A short name for these inputs, to show and to send."""
    first = "standard input" if paths[0] == STANDARD_INPUT else readable(paths[0].absolute().name)
    return first + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


class Pipe(Closing):
    """Opens without waiting for a writer."""

    def __init__(self, path: Path, skip_bytes: int = 0) -> None:
        self.path, self.name = path, "standard input" if path == STANDARD_INPUT else str(path)
        self.waiting = bytearray()
        """Read, and not yet used."""
        self.ended, self._skip_bytes = False, skip_bytes
        if path == STANDARD_INPUT and (sys.stdin is None or os.isatty(0)):
            raise InputError("standard input is a terminal, or closed; pipe samples in, or name a file")
        with reading(self.name):
            flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
            descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, flags)
            self._file = os.fdopen(descriptor, "rb", buffering=0)

    def fileno(self) -> int:
        return self._file.fileno()

    def fetch(self) -> None:
        """Call when it is ready."""
        with reading(self.name):
            chunk = self._file.read(_READ_BYTES)
        self.ended = chunk == b""
        self.waiting += (chunk or b"")[self._skip_bytes :]
        self._skip_bytes = max(0, self._skip_bytes - len(chunk or b""))

    def head(self) -> bytes:
        """The first bytes, however long they take."""
        if not self.waiting and not _ready([self], 1.0):
            log.info(f"waiting for {self.name}")
        while len(self.waiting) < HEAD_BYTES and not self.ended:
            self._await_more()
        return bytes(self.waiting[:HEAD_BYTES])

    def chunks(self) -> Iterator[bytes]:
        """All the rest."""
        while self.waiting or not self.ended:
            chunk, self.waiting = bytes(self.waiting), bytearray()
            yield chunk
            if not self.ended:
                self._await_more()

    def _await_more(self) -> None:
        _ready([self], None)
        self.fetch()

    def close(self) -> None:
        self._file.close()


def _ready(pipes: Sequence[Pipe], timeout_s: float | None) -> Sequence[Pipe]:
    try:
        return select.select(pipes, [], [], timeout_s)[0]
    except OSError:  # Windows can wait only for sockets, so there the read itself waits
        return pipes


class PipeReader(Reader):
    """Bare samples from one pipe, or from one for each channel. None is lost: a fast writer has to wait."""

    repeatable = False

    def __init__(
        self,
        pipes: Sequence[Pipe],
        formats: Sequence[SampleFormat],
        settings: RecordingSettings,
        check_head: Callable[[Pipe], None],
        files: Files,
    ) -> None:
        self._pipes, self._formats, self._settings, self._files = pipes, formats, settings, files
        self._check_head = check_head
        self._channels_each = (settings.channels or 1) if len(pipes) == 1 else 1
        self._snapshot_bytes = [self._channels_each * each.cell.itemsize for each in formats]
        self._origin = origin_of([pipe.path for pipe in pipes])
        self._kept: list[Samples] | None = []
        self._taken = self._taken_bytes = 0
        self._remarked = False
        self.full_scale = formats[0].full_scale if len({each.full_scale for each in formats}) == 1 else None
        arrangement = "interleaved" if len(pipes) == 1 else f"{len(pipes)} side by side"
        self.layout = f"pipe, {formats[0].name}, {arrangement}" + ", I and Q swapped" * settings.swap_iq

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        """Yields None while the writer is silent. It can start again only within the first `KEPT_BYTES`."""
        if self._kept is None:
            raise InputError(f"{self._origin} is a pipe, which cannot be read twice; save it to a file first")
        position = 0
        for kept in self._kept[:]:
            for start in range(0, len(kept), frame_size):
                yield self._frame(kept[start : start + frame_size].copy(), position + start)
            position += len(kept)
        while (count := self._gather(frame_size)) or not self._exhausted:
            yield self._frame(self._take(count), self._taken - count) if count else None
        self._account_for_the_rest()

    def close(self) -> None:
        self._files.close()

    def _counts(self) -> list[int]:
        return [len(p.waiting) // size for p, size in zip(self._pipes, self._snapshot_bytes, strict=True)]

    @property
    def _exhausted(self) -> bool:
        return any(pipe.ended and not count for pipe, count in zip(self._pipes, self._counts(), strict=True))

    def _gather(self, frame_size: int) -> int:
        """How many snapshots can be taken, after a short wait for a frame's worth."""
        deadline = time.monotonic() + _GATHER_S
        while time.monotonic() < deadline:
            if min(counts := self._counts()) >= frame_size and not self._lacks_head:
                break
            # One writer may fill the pipes in turn, so those that are ahead are emptied too.
            hungry = [
                pipe
                for pipe, count in zip(self._pipes, counts, strict=True)
                if not pipe.ended and (count < frame_size or len(pipe.waiting) < _MAX_LEAD_BYTES)
            ]
            if not hungry or not (ready := _ready(hungry, LIVE_WAIT_S)):
                break
            for pipe in ready:
                pipe.fetch()
        return 0 if self._lacks_head else min(frame_size, *self._counts())

    @property
    def _lacks_head(self) -> bool:
        return not self._taken and any(len(p.waiting) < HEAD_BYTES and not p.ended for p in self._pipes)

    def _take(self, count: int) -> Samples:
        parts = []
        for pipe, sample_format, size in zip(self._pipes, self._formats, self._snapshot_bytes, strict=True):
            if not self._taken:
                self._check_head(pipe)
            cells = np.frombuffer(pipe.waiting[: count * size], sample_format.cell)
            del pipe.waiting[: count * size]
            parts.append(sample_format.decode(cells.reshape(count, self._channels_each)))
        samples = parts[0] if len(parts) == 1 else np.hstack(parts)
        samples = swap_iq(samples) if self._settings.swap_iq else samples
        self._taken, self._taken_bytes = self._taken + count, self._taken_bytes + samples.nbytes
        if self._kept is not None and self._taken_bytes <= KEPT_BYTES:
            self._kept.append(samples)
        else:
            self._kept = None
        return samples

    def _frame(self, samples: Samples, first_sample: int) -> Frame:
        return Frame(
            samples=samples,
            first_sample=first_sample,
            rate_hz=self._settings.rate,
            frequency_hz=self._settings.frequency,
            origin=self._origin,
        )

    def _account_for_the_rest(self) -> None:
        ended = next(pipe.name for pipe in self._pipes if pipe.ended)
        if not self._taken:
            raise InputError(f"{ended} ended without a whole snapshot; check the program that writes it")
        if self._remarked or not (spare := sum(len(pipe.waiting) for pipe in self._pipes)):
            return
        self._remarked = True
        where = "in the middle of a snapshot" if len(self._pipes) == 1 else "before the other channels"
        log.warning(f"{ended} ended {where}: read {self._taken} whole snapshots, and left {spare} bytes")
