"""Notices, warnings and errors: one line each, on standard error, always as plain text."""

import logging
import sys

from smstream.text import printable


class _LineHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        _print_line(label + record.getMessage())


def show_log() -> None:
    """Print what the package logs."""
    log = logging.getLogger("smstream")
    log.setLevel(logging.INFO)
    log.handlers = [_LineHandler()]
    log.propagate = False


def error(text: str) -> None:
    _print_line(f"error: {text}")


def _print_line(text: str) -> None:
    # sys.stderr is looked up each time, because a progress bar redirects it while it shows.
    print(printable(text), file=sys.stderr, flush=True)
