"""Bare samples to standard output or a named pipe, at the pace of the program that reads them."""

import errno
import math
import os
import select
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path

from smstream.errors import OutputError, is_posix
from smstream.flow.outputs.kernel_queues import unread_in_pipe
from smstream.formats.base.encoding import encoded
from smstream.formats.base.sample_formats import SampleFormat
from smstream.stream.frame import Frame
from smstream.stream.link.ports import TICK_S, Outlet
from smstream.stream.notices import LongWait

STANDARD_OUTPUT = "-"

_GRACE_S = 0.3  # for the reader to take the last samples, once we are told to stop
_READER_LEFT = (errno.EPIPE, errno.ECONNRESET, *([errno.EINVAL] if os.name == "nt" else []))


def is_standard_output(output: str) -> bool:
    return output in (STANDARD_OUTPUT, "/dev/stdout", "/dev/fd/1")


def is_pipe(output: str) -> bool:
    """A device such as /dev/null counts too."""
    try:
        return is_standard_output(output) or Path(output).is_fifo() or Path(output).is_char_device()
    except OSError:  # such as a name that is too long, which the writer of files reports
        return False


class PipeWriter(Outlet):
    """A reader that closes the pipe finishes the run. What it left unread is lost, which is no fault."""

    def __init__(self, output: str, sample_format: SampleFormat, stopping: Callable[[], bool]) -> None:
        self._path = None if is_standard_output(output) else Path(output)
        self.name = output if self._path else "standard output"
        self._format, self._stopping = sample_format, stopping
        self._descriptor = None if self._path else _take_standard_output()
        self._was_blocking = False
        self._channels = 0
        self._unsent_bytes = 0
        self._give_up_at = math.inf
        self._closed = False
        if self._descriptor is not None and is_posix():
            self._was_blocking = os.get_blocking(self._descriptor)
            if not stat.S_ISREG(os.fstat(self._descriptor).st_mode):
                os.set_blocking(self._descriptor, False)  # so that a stalled reader cannot hold off Ctrl-C

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        if self._channels not in (0, frame.channels):
            raise OutputError(
                f"the stream changed from {self._channels} to {frame.channels} channels, which the reader "
                f"of {self.name} cannot be told; start both again"
            )
        self._channels = frame.channels
        content = encoded(frame.samples, self._format)
        unsent = len(content) if self._unsent_bytes else self._send(content)
        self._unsent_bytes += unsent
        self.lost = -(-self._unsent_bytes // (self._channels * self._format.cell.itemsize))

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._descriptor is None:
            self._open()  # a reader that waits must see the end of an empty stream
        if self._descriptor is not None:
            if self._was_blocking:
                os.set_blocking(self._descriptor, True)  # the next command of the shell may share it
            os.close(self._descriptor)

    def _send(self, rest: memoryview) -> int:
        """Returns how many bytes the reader will never get."""
        wait = LongWait()
        while rest and not self._has_given_up():
            if (descriptor := self._open()) is None:
                wait.waiting(f"waiting for a program to open the pipe {self.name}")
                time.sleep(TICK_S)
                continue
            try:
                rest = rest[os.write(descriptor, rest) :]
            except BlockingIOError:
                select.select([], [descriptor], [], TICK_S)
            except OSError as error:
                if error.errno not in _READER_LEFT:
                    raise OutputError(f"cannot write to {self.name}: {error.strerror}") from None
                self.is_finished = True
                return len(rest) + unread_in_pipe(descriptor)
        return len(rest)

    def _has_given_up(self) -> bool:
        if self._stopping():
            self._give_up_at = min(self._give_up_at, time.monotonic() + _GRACE_S)
        return time.monotonic() > self._give_up_at

    def _open(self) -> int | None:
        """None while a named pipe has no reader."""
        if self._descriptor is None and self._path:
            try:
                self._descriptor = os.open(self._path, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0))
            except OSError as error:
                if not (self._closed or (error.errno == errno.ENXIO and self._path.is_fifo())):
                    raise OutputError(f"cannot write to {self.name}: {error.strerror}") from None
        return self._descriptor


def _take_standard_output() -> int:
    """From now on, all that anything prints goes to standard error, be it a summary or a radio's driver."""
    if sys.stdout is None:
        raise OutputError("standard output is closed; pipe it into a program, or name a file")
    if os.isatty(1):
        raise OutputError("standard output is a terminal; pipe the samples into a program, or name a file")
    sys.stdout.flush()
    descriptor = os.dup(1)
    os.dup2(2, 1)
    return descriptor
