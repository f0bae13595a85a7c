"""A block's counts in memory that its supervisor shares, so that they outlast a kill."""

import mmap
import os
import struct
import time
from typing import NamedTuple

from smstream.stream.frame import Closing
from smstream.stream.link.ports import Inlet, Outlet
from smstream.stream.link.sample_count import Position


class Counts(NamedTuple):
    """As of the block's last frame. The first five are those of its inlet and outlet."""

    received: int
    lost: int
    missed_start: int
    undelivered: int
    bad_messages: int
    next_sample: int
    rate_hz: float
    """Zero if unknown."""
    first_frame_at: float
    """By `time.monotonic`, which all processes share."""
    live: bool
    broken: bool
    ended: bool
    stream_id: bytes

    @property
    def position(self) -> Position:
        return Position(self.stream_id.decode(errors="replace"), self.next_sample)


_SLOT = struct.Struct("<6Q2d3?256p")
_SLOT_STARTS = (1, 1 + _SLOT.size)


class SharedCounts(Closing):
    """Two slots take turns, and the first byte names the last that is whole: a kill can cut any write."""

    def __init__(self, descriptor: int) -> None:
        size = 1 + 2 * _SLOT.size
        os.ftruncate(descriptor, size)
        self._memory = mmap.mmap(descriptor, size)
        self._first_frame_at = 0.0

    def record(self, inlet: Inlet, outlet: Outlet) -> None:
        count, slot = inlet.count, self._memory[0] % 2
        if (frame := count.last) is None:
            return
        self._first_frame_at = self._first_frame_at or time.monotonic()
        _SLOT.pack_into(
            self._memory,
            _SLOT_STARTS[slot],
            count.received,
            count.lost,
            count.missed_start,
            outlet.lost,
            inlet.bad_messages,
            frame.next_sample,
            frame.rate_hz or 0.0,
            self._first_frame_at,
            frame.live,
            count.fault or outlet.fault,
            frame.end,
            frame.stream_id.encode(),
        )
        self._memory[0] = slot + 1

    def read(self) -> Counts | None:
        """None before the first frame."""
        if not (written := self._memory[0]):
            return None
        return Counts(*_SLOT.unpack_from(self._memory, _SLOT_STARTS[written - 1]))

    def close(self) -> None:
        self._memory.close()
