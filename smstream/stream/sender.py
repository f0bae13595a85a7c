"""The producing end of a data link.

Frames wait in one queue, and each consumer has a seat: its place in that queue. A consumer is sent
only a small window beyond what it has confirmed, so frames never pile up where we cannot drop them.
The delivery modes differ in one thing. When the queue is full, lossless waits and live drops the oldest.
"""

import logging
import time
import uuid
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from smstream.errors import InputError
from smstream.stream import wire
from smstream.stream.ends import TICK_S, Outlet
from smstream.stream.frame import Frame
from smstream.stream.notices import LongWait, RareWarning
from smstream.stream.sockets import Server

WINDOW_FRAMES = 16
WINDOW_BYTES = 64 * 2**20
LIVE_AGE_S = 0.5
LIVE_BYTES = 128 * 2**20
MAX_CONSUMERS = 64

# How long the end of a live stream waits: for a stalled consumer, and for one yet to connect.
_LIVE_END_S, _LIVE_END_ALONE_S = 10.0, 1.0
_PROBE_EVERY_S = 1.0
_BACKLOG = 4096

_log = logging.getLogger(__name__)


class _Queued(NamedTuple):
    sequence: int
    parts: list[Any]
    frame: Frame
    queued_at: float


@dataclass(eq=False)
class _Seat:
    consumer: str | bytes
    name: str
    next: int
    """Sequence number of the frame to send next."""
    address: bytes | None = None
    """The consumer's connection. None while it is away."""
    unconfirmed: deque[int] = field(default_factory=deque)
    """Sequence numbers of the frames on their way."""

    @property
    def needs(self) -> int:
        """The oldest frame that is not known to have arrived."""
        return self.unconfirmed[0] if self.unconfirmed else self.next

    def rewind(self) -> None:
        self.next = self.needs
        self.unconfirmed.clear()


class Sender(Outlet):
    """Sends each frame to every consumer, in the delivery mode that the frame states.

    Args:
        consumers: How many a lossless link serves. It keeps every frame until they all have it.
        await_consumers: Have no room until they have all come.
        live: The delivery mode, if it is known before the first frame.
    """

    def __init__(
        self,
        endpoint: str,
        keys: Path | None = None,
        *,
        consumers: int = 1,
        await_consumers: bool = False,
        live: bool | None = None,
    ) -> None:
        self._link = Server(zmq.ROUTER, endpoint, keys, _BACKLOG)
        self.wakers = (self._link.socket,)
        self._id = uuid.uuid4().hex[:16]
        self._consumers, self._awaiting, self._live = consumers, await_consumers, live
        self._seats: list[_Seat] = []
        self._queue: deque[_Queued] = deque()
        self._queued_bytes = 0
        self._written = 0
        self._ended_at: float | None = None
        self._checked_at = self._probed_at = 0.0
        self._slow, self._refusals, self._standstill = RareWarning(), RareWarning(), LongWait()

    @property
    def has_room(self) -> bool:
        full = len(self._queue) >= WINDOW_FRAMES or self._queued_bytes >= WINDOW_BYTES
        return not self._awaiting and (bool(self._live) or not full)

    def write(self, frame: Frame) -> None:
        now = time.monotonic()
        self._queue.append(
            _Queued(self._written, wire.encode_frame(frame, self._id, self._written), frame, now)
        )
        self._queued_bytes += frame.samples.nbytes
        self._written += 1
        self._ended_at = now if frame.end else None
        if frame.live != self._live:
            self._live = frame.live
            self._refuse_extras()
        self._send_due()

    def serve(self) -> None:
        requested = False
        for _ in range(_BACKLOG):  # a flood of requests must not starve the signal
            if not (parts := self._link.receive()):
                break
            try:
                self._answer(parts[0].bytes, wire.decode_request(parts[-1].bytes))
                requested = True
            except InputError as error:
                self._link.drop(error)
        if requested:
            self._send_due()
        if time.monotonic() - self._checked_at >= TICK_S:
            self._look_around()

    def is_settled(self, hurry: bool) -> bool:
        waited_s = time.monotonic() - (self._ended_at or 0.0)
        behind = any(seat.address and seat.needs < self._written for seat in self._seats)
        if hurry or not self._queue:
            return not behind
        return bool(self._live) and waited_s > (_LIVE_END_S if behind else _LIVE_END_ALONE_S)

    def close(self) -> None:
        if self._ended_at is not None:  # even a consumer that is behind must learn where the stream ends
            for seat in self._seats:
                if seat.address and seat.next < self._written:
                    self._link.send([seat.address, *self._queue[-1].parts])
        if not self._live and (unconfirmed := sum(len(queued.frame) for queued in self._queue)):
            _log.warning("stopped before the last %s samples were known to have arrived", f"{unconfirmed:,}")
        self._seats.clear()
        self._queue.clear()
        self._link.close()

    def _answer(self, address: bytes, request: wire.Request) -> None:
        consumer = request.consumer or address
        seat = next((seat for seat in self._seats if seat.consumer == consumer), None)
        if seat is None and not request.leaving:
            seat = self._admit(consumer, address, request.name)
        if seat is None:
            return
        if request.sender == self._id:
            while seat.unconfirmed and seat.unconfirmed[0] < request.next:
                seat.unconfirmed.popleft()
            seat.next = max(seat.next, min(request.next, self._written))
        if request.leaving or seat.address != address:  # what was on its way has not been used
            seat.rewind()
        seat.address = None if request.leaving else address

    def _admit(self, consumer: str | bytes, address: bytes, name: str) -> _Seat | None:
        self._probe()
        seat = _Seat(consumer, name, self._queue[0].sequence if self._queue else self._written)
        free = [old for old in self._seats if not old.address and not self._has_finished(old)]
        if self._live is False and free and len(self._seats) >= self._consumers:
            seat.next = self._hand_over(free[0])
        elif len(self._seats) >= self._capacity:
            self._refuse(address, name)
            return None
        self._seats.append(seat)
        self._awaiting &= len(self._seats) < self._consumers
        return seat

    def _hand_over(self, old: _Seat) -> int:
        """Where a successor starts. Frames that a vanished consumer may have used are not sent twice."""
        self._seats.remove(old)
        if doubtful := sum(len(queued.frame) for queued in self._queue if queued.sequence in old.unconfirmed):
            self.fault = f"{old.name} vanished while {doubtful:,} samples were on their way to it"
            _log.warning("%s", self.fault)
        return min(old.next, self._written - 1) if self._ended_at is not None else old.next

    def _has_finished(self, seat: _Seat) -> bool:
        return self._ended_at is not None and seat.needs == self._written

    @property
    def _capacity(self) -> int:
        return self._consumers if self._live is False else MAX_CONSUMERS

    def _refuse_extras(self) -> None:
        self._probe()
        self._seats.sort(key=lambda seat: seat.address is None)
        while len(self._seats) > self._capacity:
            if (seat := self._seats.pop()).address:
                self._refuse(seat.address, seat.name)

    def _refuse(self, address: bytes, name: str) -> None:
        reason = f"the link already serves {', '.join(seat.name for seat in self._seats[:3])}"
        advice = "" if self._live else f"; start its producer with --consumers {self._consumers + 1}"
        self._link.send([address, wire.encode_refusal(reason[:900] + advice)])
        self._refusals.warn(f"refused {name} on {self._link.endpoint}: {reason}")

    def _send_due(self) -> None:
        if self._live:
            self._drop_stale()
        oldest = self._written - len(self._queue)
        for seat in self._seats:
            # A lossless queue is no longer than the window, apart from the end that closes it.
            while seat.address and seat.next < self._written and not self._window_is_full(seat):
                seat.next = max(seat.next, oldest)
                if self._link.send([seat.address, *self._queue[seat.next - oldest].parts]):
                    seat.unconfirmed.append(seat.next)
                    seat.next += 1
                else:
                    seat.address = None
        if len(self._seats) >= (1 if self._live else self._consumers):
            needed = min(seat.needs for seat in self._seats)
            while self._queue and self._queue[0].sequence < needed:
                self._forget_oldest()
                self._standstill.over()

    def _window_is_full(self, seat: _Seat) -> bool:
        frames = len(seat.unconfirmed)
        frame_bytes = self._queue[-1].frame.samples.nbytes
        return bool(self._live) and (frames >= WINDOW_FRAMES or frames * frame_bytes >= WINDOW_BYTES)

    def _drop_stale(self) -> None:
        stale = time.monotonic() - LIVE_AGE_S
        while len(self._queue) > 1 and (self._queue[0].queued_at < stale or self._queued_bytes > LIVE_BYTES):
            for seat in self._seats:
                if seat.address and seat.next <= self._queue[0].sequence:
                    self._slow.warn(
                        f"{seat.name} is too slow for this live stream; dropping its oldest frames"
                    )
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        self._queued_bytes -= self._queue.popleft().frame.samples.nbytes

    def _probe(self) -> None:
        """ZeroMQ tells of a lost connection only when we try to use it."""
        self._probed_at = time.monotonic()
        for seat in self._seats:
            if seat.address and not self._link.send([seat.address, b""]):
                seat.address = None
        if self._live or not self._written:  # nothing is owed to those who have gone
            self._seats = [seat for seat in self._seats if seat.address]

    def _look_around(self) -> None:
        self._checked_at = time.monotonic()
        if self._checked_at - self._probed_at >= _PROBE_EVERY_S:
            self._probe()
        present = [seat for seat in self._seats if seat.address or self._has_finished(seat)]
        if len(present) < (1 if self._live and not self._awaiting else self._consumers):
            count = f" ({len(present)} of {self._consumers} are here)" if self._consumers > 1 else ""
            advice = "start the block that has it as --in"
            self._standstill.waiting(f"waiting for a consumer at {self._link.endpoint}{count}; {advice}")
        elif not self._live and self._queue:
            slowest = min(present, key=lambda seat: seat.needs)
            self._standstill.waiting(f"waiting for {slowest.name}, which is taking no samples")
        else:
            self._standstill.over()
