"""The Python behind the GNU Radio Companion blocks. Only GNU Radio's own Python can import it."""

import logging

from smstream.grc.beamformer import Beamformer
from smstream.grc.chain_sink import ChainSink
from smstream.grc.chain_source import ChainSource
from smstream.text import printable

__all__ = ["Beamformer", "ChainSink", "ChainSource"]


class _PlainText(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(f"smstream: {record.getMessage()}")


def _show_notices() -> None:
    """A generated flowgraph sets up no logging, and would sit silent while it waits or compiles."""
    log, handler = logging.getLogger("smstream"), logging.StreamHandler()
    if not log.hasHandlers():
        handler.setFormatter(_PlainText())
        log.addHandler(handler)
        log.setLevel(logging.INFO)


_show_notices()
