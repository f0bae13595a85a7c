"""The account that every block keeps: samples sent = samples received + samples lost."""

import logging
from dataclasses import dataclass

import numpy as np

from smstream.stream.frame import Frame
from smstream.stream.notices import RareWarning

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Position:
    """How far a stream has been read."""

    stream_id: str
    next_sample: int


class SampleCount:
    """Counts by sample index. Every stream starts at 0, so each index is either received or lost.

    Args:
        resumed: Where an earlier run of this block stopped. The samples before it are not lost.
    """

    def __init__(self, resumed: Position | None = None) -> None:
        self.received = 0
        self.lost = 0
        self.missed_start = 0
        """The part of ``lost`` that went by before the first frame."""
        self.fault = ""
        """The first thing that broke the stream, here or before. Holes in a recording do not."""
        self.last: Frame | None = None
        self._resumed = resumed
        self._losses = RareWarning()

    def add(self, frame: Frame, *, link_intact: bool) -> Frame:
        """Count ``frame``, and return it marked with any gap or fault.

        ``link_intact`` says that this link missed nothing, so that a jump in the index was there already.
        """
        last = self.last
        restarted = last is not None and is_restart(last, frame)
        missing = frame.first_sample - (0 if restarted else self._expected(frame))
        if frame.live and frame.end and frame.fault not in ("", self.fault):  # lossless runs say so at exit
            log.warning("the stream ended early: %s", frame.fault)
        self.fault = self.fault or frame.fault
        if restarted:
            log.warning("the source has restarted; a gap marks where its new stream begins")
            self.fault = self.fault or "the source stopped without ending its stream"
        elif missing and last is None and not self._resumed_at(frame):
            self.missed_start = missing
            log.info("joined the stream at sample %s", f"{frame.first_sample:,}")
        elif missing and not link_intact and not frame.live:  # on a live link the producer warns
            loss = f"{missing:,} samples were lost before sample {frame.first_sample:,}"
            self._losses.warn(loss)
            self.fault = self.fault or loss
        self.received += len(frame)
        self.lost += missing
        gap = frame.gap or restarted or missing > 0
        unchanged = gap == frame.gap and self.fault == frame.fault
        self.last = frame if unchanged else frame.but(gap=gap, fault=self.fault)
        return self.last

    def is_duplicate(self, frame: Frame) -> bool:
        """Whether the earlier run of this block already had ``frame``."""
        return self.last is None and not frame.end and frame.first_sample < self._resumed_at(frame)

    def _expected(self, frame: Frame) -> int:
        if self.last is not None:
            return self.last.next_sample
        return min(self._resumed_at(frame), frame.first_sample)

    def _resumed_at(self, frame: Frame) -> int:
        resumed = self._resumed
        return resumed.next_sample if resumed and resumed.stream_id == frame.stream_id else 0


def is_restart(last: Frame, frame: Frame) -> bool:
    """Whether ``frame`` belongs to another run of the source, whose indices count from 0 again."""
    return frame.stream_id != last.stream_id or frame.first_sample < last.next_sample


def end_after(last: Frame | None) -> Frame:
    """The empty frame that follows ``last`` and ends its stream."""
    if last is None:
        return Frame(samples=np.empty((0, 1), np.complex64), end=True)
    return last.but(
        samples=last.samples[:0], first_sample=last.next_sample, time_ns=None, gap=False, end=True
    )
