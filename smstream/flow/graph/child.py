"""One block of a running flowgraph, through all its restarts."""

import itertools
import logging
import time
from dataclasses import asdict, replace
from pathlib import Path

from smstream.flow.blocks.settings import BeamformSettings, SinkSettings, SourceSettings
from smstream.flow.graph.flowgraph import Block
from smstream.flow.graph.process import BlockProcess
from smstream.flow.outputs.recorder import is_single_file
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.runtime.shared_counts import Counts
from smstream.formats import files_written
from smstream.radios import is_radio

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 30.0
HEALTHY_S = 60.0
"""After a run this long, the pause before a restart is the first again."""
MAX_FALSE_STARTS = 5
"""For a block that has never had a frame."""

log = logging.getLogger(__name__)


class Child:
    """Starts the block at once. It keeps the present process, and the sum of the earlier ones' counts."""

    def __init__(self, block: Block, scratch: Path) -> None:
        settings = block.settings
        if block.restarts and isinstance(settings, BeamformSettings) and not settings.state:
            state = scratch / f"{id(self):x}.state"
            block = block._replace(settings=replace(settings, state=state))
        self.block = block
        self.error = ""
        """Why it failed for good."""
        self.ended_at: float | None = None
        """When it ended for good."""
        self.outcome: Outcome | None = None
        """Of the processes that have ended."""
        self.counts: Counts | None = None
        """Of the last of those that had a frame."""
        self.rate_hz = 0.0
        """At its input. Zero if unknown."""
        self.restarts = 0
        self._scratch = scratch
        self._first_frame_at: float | None = None
        self._pause_s = FIRST_PAUSE_S
        self._restart_at: float | None = None
        self.process = self._start(block)

    @property
    def got_end_frame(self) -> bool:
        counts = self.process.shared_counts.read()
        return counts is not None and counts.ended

    def poll(self, may_restart: bool) -> None:
        """Take note of a process that has ended, and start the next when it is due."""
        if self.ended_at is not None or self.process.ended_at is None:
            return
        if self._restart_at is None:
            self._add_counts()
            if may_restart and self._should_restart():
                self._plan_restart(self.process.ended_at)
            else:
                self.error, self.ended_at = self.process.error, self.process.ended_at
        elif not may_restart:
            self.ended_at = self.process.ended_at
        elif time.monotonic() >= self._restart_at:
            self.process.shared_counts.close()
            self.process, self._restart_at = self._start(self._successor()), None
            self.restarts += 1

    def _start(self, block: Block) -> BlockProcess:
        order = {
            "resumed": self.counts and asdict(self.counts.position),
            "started_at": self._first_frame_at,
            "restarts_on_error": self._restarts_on_error,
            "channels": block.channels,
        }
        return BlockProcess(block, self._scratch, order)

    def _add_counts(self) -> None:
        outcome = self.process.outcome
        if counts := self.process.shared_counts.read():
            self.counts, self._first_frame_at = counts, self._first_frame_at or counts.first_frame_at
            self.rate_hz = counts.rate_hz or self.rate_hz
            outcome = outcome or Outcome.left_in(
                counts, self.block.name, is_source=self.block.kind == "source"
            )
        if outcome:
            self.outcome = self.outcome.followed_by(outcome) if self.outcome else outcome

    @property
    def _restarts_on_error(self) -> bool:
        """A radio that was unplugged may come back. A full disk or a wrong setting stays as it is."""
        settings = self.block.settings
        return self.block.restarts and isinstance(settings, SourceSettings) and is_radio(settings.inputs[0])

    def _should_restart(self) -> bool:
        # After the end of the stream, a successor would wait for peers that have finished.
        if not (self.block.restarts and self.process.error) or self.got_end_frame:
            return False
        if self.counts is None:
            return self.process.died and self.restarts + 1 < MAX_FALSE_STARTS
        return self.process.died or self._restarts_on_error

    def _plan_restart(self, ended_at: float) -> None:
        if ended_at - self.process.started_at >= HEALTHY_S:
            self._pause_s = FIRST_PAUSE_S
        log.warning(
            "%s failed: %s; restarting it in %g s", self.block.name, self.process.error, self._pause_s
        )
        self._restart_at = ended_at + self._pause_s
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    def _successor(self) -> Block:
        """The block to start next. A sink continues in a new file."""
        settings = self.block.settings
        if not (isinstance(settings, SinkSettings) and is_single_file(settings.output, settings)):
            return self.block
        first = Path(settings.output)
        numbered = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
        path = next(
            path
            for path in itertools.chain([first], numbered)
            if not any(file.exists() for file in files_written(path))
        )
        log.info("%s: continuing in %s", self.block.name, path)
        return self.block._replace(settings=replace(settings, output=str(path)))
