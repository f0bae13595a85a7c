"""Results on standard output, and notices, warnings and errors on standard error, always as plain text."""

import codecs
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from smstream.text import in_ascii, printable

_MAX_LINE = 2000


class _LineHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        _print_line(label + record.getMessage())


def show_log() -> None:
    """Print what the package logs, and let no character be an error, whatever the locale."""
    codecs.register_error("smstream", _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="smstream")
    log = logging.getLogger("smstream")
    log.setLevel(logging.INFO)
    log.handlers = [_LineHandler()]
    log.propagate = False


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(in_ascii, error.object[error.start : error.end])), error.end


def say(*lines: str) -> None:
    """Print results. If nobody reads them, the command still finishes its work."""
    with while_read():
        print(*map(printable, lines), sep="\n", flush=True)


@contextmanager
def while_read() -> Iterator[None]:
    """Leave the block quietly once the reader of standard output has all it wants, as with `| head`."""
    try:
        yield
    except BrokenPipeError:
        # Later lines, and Python's last flush, go nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def error(text: str) -> None:
    _print_line(f"error: {text}")


def _print_line(text: str) -> None:
    if len(text) > _MAX_LINE:  # it quotes a file; the cause is at the start, and the fix at the end
        text = f"{text[: _MAX_LINE // 2]} ... {text[-_MAX_LINE // 4 :]}"
    # sys.stderr is looked up each time, because a progress bar redirects it while it shows.
    print(printable(text), file=sys.stderr, flush=True)
