"""Runs the blocks of a flowgraph as processes, and sees to it that they all end."""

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
from collections.abc import Iterator, Sequence
from pathlib import Path

from smstream.errors import SmstreamError
from smstream.flow.graph.flowgraph import Block
from smstream.flow.runtime.outcome import Outcome
from smstream.stream.frame import Closing

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_POLL_S = 0.02
_DRAIN_S = 1.0  # for a block to finish by itself once its producer has gone
_KILL_AFTER_S = 4.0  # a block ends within 2 s of a signal, unless it is suspended
_LONGEST_SOCKET_FOLDER = 60  # a socket's whole path may have about 100 bytes

log = logging.getLogger(__name__)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """For a graph's sockets. Only this user can open them."""
    too_long = len(os.fsencode(tempfile.gettempdir())) > _LONGEST_SOCKET_FOLDER
    with tempfile.TemporaryDirectory(prefix="smstream-", dir="/tmp" if too_long else None) as name:
        yield Path(name)


class _Child:
    def __init__(self, block: Block, scratch: Path) -> None:
        self.block = block
        self.outcome: Outcome | None = None
        self.error = ""
        self.ended_at: float | None = None
        self._signalled_at: float | None = None
        # In a session of its own, Ctrl-C does not reach it: we stop the blocks in order.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "smstream.flow.graph.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        order = {"kind": block.kind, "settings": block.settings.to_table(), "scratch": str(scratch)}
        threading.Thread(target=self._attend, args=(json.dumps(order),), daemon=True).start()

    @property
    def has_failed(self) -> bool:
        return bool(self.error or (self.outcome and self.outcome.status))

    @property
    def is_drained(self) -> bool:
        """Whether it has ended, and its consumers have had time to take what it sent."""
        if self.ended_at is None:
            return False
        sent_nothing = not self.outcome.sent if self.outcome else not self.error  # stopped while starting
        return sent_nothing or time.monotonic() - self.ended_at > _DRAIN_S

    def stop(self) -> None:
        """Ask it to end. Called again much later, this kills it."""
        if self._signalled_at is None:
            self._signalled_at = time.monotonic()
            self._process.terminate()
        elif time.monotonic() - self._signalled_at > _KILL_AFTER_S:
            self.error = "it did not stop when asked, and was killed"
            self._process.kill()

    def _attend(self, order: str) -> None:
        process = self._process
        assert process.stdin
        assert process.stdout
        with contextlib.suppress(OSError), process:  # its exit status tells why a pipe broke
            process.stdin.write(order.encode() + b"\n")
            process.stdin.flush()
            for line in process.stdout:
                self._hear(line)
            process.wait()
        status = process.wait()
        as_asked = self._signalled_at is not None and status in (0, -signal.SIGTERM)
        if not (self.outcome or self.error or as_asked):
            self.error = (
                f"it was killed ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
            )
        self.ended_at = time.monotonic()

    def _hear(self, line: bytes) -> None:
        with contextlib.suppress(ValueError):  # the half line of a process that was killed
            match json.loads(line):
                case {"outcome": fields}:
                    self.outcome = Outcome(**fields | {"name": self.block.name})
                case {"error": text}:
                    self.error = text
                case {"level": level, "text": text}:
                    log.log(level, "%s: %s", self.block.name, text)


class Supervisor(Closing):
    """Starts the blocks at once. Create it in the main thread, whose signals it takes until it is closed."""

    def __init__(self, blocks: Sequence[Block], scratch: Path) -> None:
        self.stopping = False
        """Whether a signal, a failure or `stop` has cut the run short."""
        self._children: dict[str, _Child] = {}
        self._old_handlers = {
            number: signal.signal(number, lambda *_: self.stop())
            for number in _SIGNALS
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # as under nohup
        }
        for block in blocks:
            self._children[block.name] = _Child(block, scratch)

    def stop(self) -> None:
        self.stopping = True

    def is_done(self) -> bool:
        """Look after the blocks, without waiting. Call it often."""
        running = [child for child in self._children.values() if child.ended_at is None]
        self.stopping |= any(child.has_failed for child in self._children.values())
        for child in running if self.stopping else ():
            # Stopping the head of a chain sends the end of the stream down it, behind the last sample.
            producer = self._children.get(child.block.producer or "")
            if producer is None or producer.is_drained:
                child.stop()
        return not running

    def wait(self) -> None:
        while not self.is_done():
            time.sleep(_POLL_S)

    @property
    def outcomes(self) -> dict[str, Outcome]:
        return {name: child.outcome for name, child in self._children.items() if child.outcome}

    def raise_for_failure(self) -> None:
        """Name the block that failed. Losses that the others report then only follow from it."""
        errors = [f"{name} failed: {child.error}" for name, child in self._children.items() if child.error]
        losses = [f"{name}: {outcome.complaint}" for name, outcome in self.outcomes.items() if outcome.status]
        for error in errors[:-1]:
            log.error("%s", error)
        if errors or losses:
            raise SmstreamError(errors[-1] if errors else losses[0])

    def close(self) -> None:
        if not self.is_done():
            self.stop()
            self.wait()
        for number, handler in self._old_handlers.items():
            signal.signal(number, handler)
