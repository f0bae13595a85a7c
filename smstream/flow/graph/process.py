"""One process of a block, as its supervisor sees it. `worker` is the other side."""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smstream.flow.graph.flowgraph import Block
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.runtime.shared_counts import SharedCounts

_KILL_AFTER_S = 4.0  # a block ends within 2 s of a signal, unless it is suspended
_STANDARD_ERROR = 2

log = logging.getLogger(__name__)


class BlockProcess:
    """Starts the process. ``order`` is what the worker must know besides the block's settings."""

    def __init__(self, block: Block, scratch: Path, order: Mapping[str, Any]) -> None:
        self.outcome: Outcome | None = None
        self.error = ""
        self.died = False
        """Whether it was killed or crashed. Otherwise ``error`` is the block's own message."""
        self.quiet = False
        """Set it to drop the block's notices and warnings."""
        self.started_at = time.monotonic()
        self.ended_at: float | None = None
        self.signalled_at: float | None = None
        self._name = block.name
        (their_orders, orders), (answers, their_answers) = os.pipe(), os.pipe()
        with tempfile.TemporaryFile(dir=scratch) as shared:
            self.shared_counts = SharedCounts(shared.fileno())
            theirs = their_orders, their_answers, shared.fileno()
            label = ascii(block.name[:64])[1:-1]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "smstream.flow.graph.worker", label, *map(str, theirs)],
                stdin=None if block.reads_standard_input else subprocess.DEVNULL,
                stdout=None if block.writes_standard_output else _STANDARD_ERROR,  # a driver may print
                pass_fds=theirs,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # so Ctrl-C does not reach it: we stop the blocks in order
            )
        os.close(their_orders)
        os.close(their_answers)
        whole = {"kind": block.kind, "settings": block.settings.to_table(), "scratch": str(scratch), **order}
        threading.Thread(
            target=self._communicate, args=(json.dumps(whole), orders, answers), daemon=True
        ).start()

    def stop(self) -> None:
        """Ask it to end. Called again much later, this kills it."""
        if self.signalled_at is None:
            self.signalled_at = time.monotonic()
            self._process.terminate()
        elif time.monotonic() - self.signalled_at > _KILL_AFTER_S:
            self.error = "it did not stop when asked, and was killed"
            self._process.kill()

    def _communicate(self, order: str, orders: int, answers: int) -> None:
        # The exit status tells why a pipe broke.
        with contextlib.suppress(OSError), os.fdopen(answers, "rb") as heard, os.fdopen(orders, "wb") as told:
            told.write(order.encode() + b"\n")
            told.flush()
            for line in heard:
                self._read_reply(line)
            self._process.wait()
        status = self._process.wait()
        as_asked = self.signalled_at is not None and status in (0, -signal.SIGTERM)
        if not (self.outcome or self.error or as_asked):
            self.died = True
            self.error = (
                f"it was killed ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
            )
        self.ended_at = time.monotonic()

    def _read_reply(self, line: bytes) -> None:
        with contextlib.suppress(ValueError):  # the half line of a process that was killed
            match json.loads(line):
                case {"outcome": fields}:
                    self.outcome = Outcome(**fields | {"name": self._name})
                case {"error": text}:
                    self.error = text
                case {"level": level, "text": text} if level >= logging.ERROR or not self.quiet:
                    log.log(level, "%s: %s", self._name, text)
