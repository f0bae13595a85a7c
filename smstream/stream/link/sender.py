"""The producing end of a data link.

A consumer is sent only a small window beyond what it has confirmed, so frames never pile up in
buffers where we can neither count nor drop them. They wait in the backlog instead, and the delivery
modes differ in what happens when that is full: lossless waits, and live drops the oldest.
"""

import logging
import time
import uuid
from pathlib import Path

import zmq

from smstream.errors import InputError
from smstream.stream.frame import Frame
from smstream.stream.link import wire
from smstream.stream.link.backlog import Backlog, Queued, Seat
from smstream.stream.link.batch import Batch
from smstream.stream.link.ports import TICK_S, Outlet
from smstream.stream.link.sockets import Server
from smstream.stream.link.wire import WINDOW_BYTES, WINDOW_FRAMES
from smstream.stream.notices import LongWait, RareWarning

LIVE_AGE_S = 0.5
LIVE_BYTES = 128 * 2**20
MAX_CONSUMERS = 64

# How long the end of a live stream waits: for a stalled consumer, and for one yet to connect.
_LIVE_END_S, _LIVE_END_ALONE_S = 10.0, 1.0
_PROBE_EVERY_S = 1.0
_SOCKET_QUEUE = 4096

log = logging.getLogger(__name__)


class Sender(Outlet):
    """Sends each frame to every consumer, in the delivery mode that the frame states.

    Args:
        consumers: How many a lossless link serves. It keeps every frame until they all have it.
        await_consumers: Have no room until they have all come.
        live: The delivery mode, if it is known before the first frame.
    """

    feeds_blocks = True

    def __init__(
        self,
        endpoint: str,
        keys: Path | None = None,
        *,
        consumers: int = 1,
        await_consumers: bool = False,
        live: bool | None = None,
    ) -> None:
        self._link = Server(zmq.ROUTER, endpoint, keys, _SOCKET_QUEUE)
        self.wakers = (self._link.socket,)
        self.descriptor: int = self._link.socket.fileno()
        """Like ``wakers``, for a thread that must not touch the socket while it waits."""
        self._id = uuid.uuid4().hex[:16]
        self._consumers, self._awaiting, self._live = consumers, await_consumers, live
        self._backlog = Backlog()
        self._seats: list[Seat] = []
        self._batch, self._takes_long_frames = Batch(), False
        self._ended_at: float | None = None
        self._checked_at = self._probed_at = 0.0
        self._slow, self._refusals, self._stall = RareWarning(), RareWarning(), LongWait()

    @property
    def has_room(self) -> bool:
        full = len(self._backlog) >= WINDOW_FRAMES or self._backlog.bytes >= WINDOW_BYTES
        return not self._awaiting and (bool(self._live) or not full)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._slow.standing

    @property
    def takes_long_frames(self) -> bool:
        return self._takes_long_frames

    def write(self, frame: Frame) -> None:
        """A recording's frames may wait for the next `serve`, to go out as one."""
        may_wait = self._takes_long_frames and frame.unpaced and not frame.end
        if self._batch and not (may_wait and self._batch.can_take(frame)):
            self._queue(self._batch.take())
        if may_wait:
            self._batch.add(frame)
        else:
            self._queue(frame)

    def serve(self) -> None:
        if self._batch:
            self._queue(self._batch.take())
        for parts in self._link.waiting():
            try:
                self._answer(parts[0].bytes, wire.decode_request(parts[-1].bytes))
            except InputError as error:
                self._link.drop(error)
            self._send_due()
        if time.monotonic() - self._checked_at >= TICK_S:
            self._check_consumers()

    def is_settled(self, hurry: bool) -> bool:
        behind = any(seat.address and seat.needs < self._backlog.written for seat in self._seats)
        if hurry or not self._backlog:
            return not behind
        waited_s = time.monotonic() - (self._ended_at or 0.0)
        return bool(self._live) and waited_s > (_LIVE_END_S if behind else _LIVE_END_ALONE_S)

    def close(self) -> None:
        backlog, self._backlog = self._backlog, Backlog()
        for seat in self._seats:  # even a consumer that is behind must learn where the stream ends
            if self._ended_at is not None and seat.address and seat.next < backlog.written:
                self._send(seat.address, backlog[backlog.written - 1], seat.takes_bytes)
        if not self._live and (unconfirmed := sum(len(queued.frame) for queued in backlog)):
            log.warning("stopped before the last %s samples were known to have arrived", f"{unconfirmed:,}")
        self._link.close()

    def _queue(self, frame: Frame) -> None:
        self._backlog.add(frame, wire.encode_frame(frame, self._id, self._backlog.written))
        self._ended_at = time.monotonic() if frame.end else None
        if frame.live != self._live:
            self._live = frame.live
            self._refuse_extras()
        self._send_due()

    def _send(self, address: bytes, queued: Queued, takes_bytes: bool) -> bool:
        parts = queued.parts
        if queued.frame.coding and not takes_bytes:
            parts = wire.encode_frame(queued.frame.decoded(), self._id, queued.sequence)
        return self._link.send([address, *parts])

    def _answer(self, address: bytes, request: wire.Request) -> None:
        consumer = request.consumer or address
        seat = next((seat for seat in self._seats if seat.consumer == consumer), None)
        if seat is None and not request.leaving:
            seat = self._admit(consumer, address, request.name)
        if seat is None:
            return
        if request.sender == self._id:
            seat.confirm_before(min(request.next, self._backlog.written))
        if request.leaving or seat.address != address:  # what was on its way has not been used
            seat.rewind()
        seat.address = None if request.leaving else address
        seat.takes_bytes, seat.takes_long_frames = request.takes_bytes, request.takes_long_frames
        self._takes_long_frames = len(self._seats) >= self._consumers and all(
            each.takes_long_frames for each in self._seats
        )

    def _admit(self, consumer: str | bytes, address: bytes, name: str) -> Seat | None:
        self._probe()
        seat = Seat(consumer, name, self._backlog.oldest)
        if len(self._seats) >= self._capacity:
            free = [old for old in self._seats if not self._is_taken(old)]
            if not free:
                self._refuse(address, name)
                return None
            seat.next = self._hand_over(min(free, key=lambda old: old.name != name))
        self._seats.append(seat)
        self._awaiting &= len(self._seats) < self._consumers
        return seat

    def _hand_over(self, old: Seat) -> int:
        """Where a successor starts. Frames that a vanished consumer may have used are not sent twice."""
        self._seats.remove(old)
        if unconfirmed := sum(
            len(queued.frame) for queued in self._backlog if queued.sequence in old.unconfirmed
        ):
            self.fault = f"{old.name} vanished while {unconfirmed:,} samples were on their way to it"
            log.warning("%s", self.fault)
        return old.next if self._ended_at is None else min(old.next, self._backlog.written - 1)

    def _is_taken(self, seat: Seat) -> bool:
        """Its consumer is connected, or has had the whole stream."""
        return bool(seat.address) or (self._ended_at is not None and seat.needs == self._backlog.written)

    @property
    def _capacity(self) -> int:
        return self._consumers if self._live is False else MAX_CONSUMERS

    def _refuse_extras(self) -> None:
        """Until the first frame told us the delivery mode, everyone was admitted."""
        self._probe()
        self._seats.sort(key=lambda seat: seat.address is None)
        while len(self._seats) > self._capacity:
            if (seat := self._seats.pop()).address:
                self._refuse(seat.address, seat.name)

    def _refuse(self, address: bytes, name: str) -> None:
        reason = f"the link already serves {', '.join(seat.name for seat in self._seats[:3])}"
        advice = "" if self._live else f"; start its producer with --consumers {self._consumers + 1}"
        self._link.send([address, wire.encode_refusal(reason + advice)])
        self._refusals.warn(f"refused {name} on {self._link.endpoint}: {reason}")

    def _probe(self) -> None:
        """ZeroMQ tells of a lost connection only when we try to use it."""
        self._probed_at = time.monotonic()
        for seat in self._seats:
            if seat.address and not self._link.send([seat.address, b""]):
                seat.address = None
        if self._live or not self._backlog.written:  # no frames are kept for those who have gone
            self._seats = [seat for seat in self._seats if seat.address]

    def _check_consumers(self) -> None:
        self._checked_at = time.monotonic()
        if self._checked_at - self._probed_at >= _PROBE_EVERY_S:
            self._probe()
        present = sum(map(self._is_taken, self._seats))
        if present < (1 if self._live and not self._awaiting else self._consumers):
            count = f" ({present} of {self._consumers} are here)" if self._consumers > 1 else ""
            advice = "start the block that has it as --in"
            self._stall.waiting(f"waiting for a consumer at {self._link.endpoint}{count}; {advice}")
        elif not self._live and self._backlog:
            slowest = min(self._seats, key=lambda seat: seat.needs)
            self._stall.waiting(f"waiting for {slowest.name}, which is taking no samples")
        else:
            self._stall.over()

    def _send_due(self) -> None:
        backlog = self._backlog
        if self._live:
            self._drop_stale()
        for seat in self._seats:
            seat.next = max(seat.next, backlog.oldest)
            while seat.address and seat.next < backlog.written and not self._window_is_full(seat):
                if self._send(seat.address, backlog[seat.next], seat.takes_bytes):
                    seat.unconfirmed.append(seat.next)
                    seat.next += 1
                else:
                    seat.address = None
        everyone_is_here = len(self._seats) >= (1 if self._live else self._consumers)
        if everyone_is_here and (needed := min(seat.needs for seat in self._seats)) > backlog.oldest:
            backlog.forget_before(needed)
            self._stall.over()

    def _window_is_full(self, seat: Seat) -> bool:
        """A lossless backlog is itself no longer than the window."""
        if not self._live:
            return False
        frames, frame_bytes = len(seat.unconfirmed), self._backlog[seat.next].frame.decoded_bytes
        return frames >= WINDOW_FRAMES or frames * frame_bytes >= WINDOW_BYTES

    def _drop_stale(self) -> None:
        backlog, stale = self._backlog, time.monotonic() - LIVE_AGE_S
        while backlog and not (oldest := backlog[backlog.oldest]).frame.end:
            if oldest.queued_at >= stale and backlog.bytes <= LIVE_BYTES:
                return
            for seat in self._seats:
                if seat.address and seat.next <= oldest.sequence and seat.joined_at < oldest.queued_at:
                    self._slow.warn(
                        f"{seat.name} is too slow for this live stream; dropping its oldest frames"
                    )
            backlog.forget_before(oldest.sequence + 1)
