"""Runs the blocks of a flowgraph as processes, sees to it that they all end, and balances their counts."""

import contextlib
import logging
import math
import os
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from smstream.errors import SmstreamError
from smstream.flow.graph.child import Child
from smstream.flow.graph.flowgraph import Block
from smstream.flow.runtime.outcome import Outcome
from smstream.stream.frame import Closing

_POLL_S = 0.02
_DRAIN_S = 1.0  # for a block to finish by itself once its producer has gone
_LONGEST_SOCKET_FOLDER = 60  # a socket's whole path may have about 100 bytes

log = logging.getLogger(__name__)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """For a graph's sockets. Only this user can open them."""
    too_long = len(os.fsencode(tempfile.gettempdir())) > _LONGEST_SOCKET_FOLDER
    with tempfile.TemporaryDirectory(prefix="smstream-", dir="/tmp" if too_long else None) as name:
        yield Path(name)


class Supervisor(Closing):
    """Starts the blocks at once. Create it in the main thread, whose signals it takes until it is closed."""

    def __init__(self, blocks: Sequence[Block], scratch: Path) -> None:
        self.stopping = False
        """Whether a signal, a failure or `stop` has cut the run short."""
        self._children: dict[str, Child] = {}
        self._old_handlers = {
            number: signal.signal(number, lambda *_: self.stop())
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # as under nohup
        }
        for block in blocks:
            self._children[block.name] = Child(block, scratch)

    def stop(self) -> None:
        self.stopping = True

    def is_done(self) -> bool:
        """Poll the blocks, without waiting. Call it often."""
        for child in self._children.values():
            child.poll(may_restart=not self.stopping)
            self.stopping |= self._ends_the_run(child)
        running = [child for child in self._children.values() if child.ended_at is None]
        for child in running if self.stopping else ():
            child.process.quiet = self._reader_left
            # Stopping the head of a chain sends the end of the stream down it, behind the last sample.
            if (producer := self._producer_of(child)) is None or _is_drained(producer):
                child.process.stop()
        return not running

    def wait(self) -> None:
        while not self.is_done():
            time.sleep(_POLL_S)

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """Once all is done. What was sent to a block that never learnt of it is among its losses."""
        return {
            name: outcome for name, child in self._children.items() if (outcome := self._confirmed(child))
        }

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

    def _producer_of(self, child: Child) -> Child | None:
        return self._children.get(child.block.producer or "")

    @property
    def _reader_left(self) -> bool:
        """Whether the reader of an output has all that it wants, so that the rest does not count as lost."""
        return any(child.outcome and child.outcome.reader_left for child in self._children.values())

    def _ends_the_run(self, child: Child) -> bool:
        if child.ended_at is not None:  # one that left before the end would keep its peers waiting for ever
            return bool(child.error) or not child.got_end_frame
        # The end of a live stream does not wait for a block that is away.
        producer = self._producer_of(child)
        if producer is None or not (child.restarts or producer.restarts):
            return False
        return _is_drained(producer) and not child.got_end_frame

    def _confirmed(self, child: Child) -> Outcome | None:
        """Its outcome, corrected by its consumers' counts if they are all in this graph."""
        consumers = (each for each in self._children.values() if self._producer_of(each) is child)
        counted = [outcome for each in consumers if (outcome := self._confirmed(each))]
        outcome, expected = self._balanced(child), getattr(child.block.settings, "consumers", None) or 1
        return outcome.confirmed_by(counted) if outcome and len(counted) >= expected else outcome

    def _balanced(self, child: Child) -> Outcome | None:
        """Its outcome, with all that its producer sent and it never saw as lost."""
        producer = self._producer_of(child)
        if producer is None or (before := self._balanced(producer)) is None:
            return child.outcome
        sent = before.sent
        if child.rate_hz and producer.rate_hz and child.rate_hz != producer.rate_hz:
            if child.got_end_frame and producer.got_end_frame and not producer.error:
                return child.outcome  # only the tuner knows to the sample what it made
            sent = math.floor(sent * child.rate_hz / producer.rate_hz)
        if not (sent or child.outcome):
            return None
        outcome = child.outcome or Outcome(name=child.block.name)
        return outcome.out_of(sent, must_be_whole=self._is_lossless(producer) and not self._reader_left)

    def _is_lossless(self, child: Child) -> bool:
        if child.counts:
            return not child.counts.live
        return (producer := self._producer_of(child)) is not None and self._is_lossless(producer)


def _is_drained(child: Child) -> bool:
    """Whether it has ended, and its consumers have had time to take what it sent."""
    if child.ended_at is None:
        return False
    return child.counts is None or time.monotonic() - child.ended_at > _DRAIN_S
