"""``gr+tcp://`` as an output: feeds a ZMQ PULL Source or SUB Source of GNU Radio.

Those blocks stop for good at the first message that they do not expect. So every message holds whole
items of one size, the header is always there or never, and a subscriber with another key gets nothing.
"""

import logging
import math
import time
from collections.abc import Callable

import zmq

from smstream.errors import OutputError
from smstream.radios.gnuradio_message import Message, encode, split_link
from smstream.radios.gnuradio_peers import Peers
from smstream.radios.gnuradio_tags import tags_for
from smstream.stream.frame import LIVE_WAIT_S, Frame, Writer
from smstream.stream.link.ports import TICK_S
from smstream.stream.link.sockets import Server
from smstream.stream.notices import LongWait, RareWarning

_POLL_MS = round(TICK_S * 1000)
_STOPPING_S = 0.4
_SUCCESSOR_S = 3.0
_LEFT = "a flowgraph left before the end; what it had received but not used cannot be counted"

log = logging.getLogger(__name__)


class GnuRadioWriter(Writer):
    """Waits for an absent or slow flowgraph, even as PUB, so that only the chain drops and counts samples.

    A lossless run has failed once its flowgraph has left. It then waits only a moment for another, and
    counts what nobody takes.
    """

    def __init__(self, address: str, stopping: Callable[[], bool]) -> None:
        endpoint, self._options = split_link(address)
        self._address, self._stopping = address, stopping
        self._key = self._options.key.encode()
        self._server = Server(zmq.XPUB if self._options.pubsub else zmq.PUSH, endpoint, keys=None)
        self._socket = self._server.socket
        self._socket.sndtimeo = _POLL_MS
        if self._options.pubsub:
            self._socket.xpub_manual = self._socket.xpub_nodrop = True
        self._peers = Peers(self._socket)
        self._departed, self._refused = RareWarning(), RareWarning()
        self._subscribers = 0
        self._channels: int | None = None
        self._last: Frame | None = None
        """The last frame, or None if a subscriber has missed it and so needs the tags again."""
        self._in_flight: zmq.MessageTracker | None = None
        self._unsent = 0
        self._left_at = self._stopped_at = math.inf

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        if self._channels not in (None, frame.channels):
            raise OutputError(
                f"{self._address} carries {self._channels} channels, and {frame.channels} would stop "
                "GNU Radio's source; restart the sink and the flowgraph with the new Vector Length"
            )
        if not (self._wait_until(self._is_handed_over) and self._wait_to_send(frame)):
            self._unsent, self._last = self._unsent + len(frame), None
        self._account(went_on=True)

    def close(self) -> None:
        if self._socket.closed:
            return
        try:
            if not self._wait_until(self._is_delivered):
                self._socket.linger = 0
                self._peers.write_off(self._peers.unacknowledged_bytes or 1)
            self._account(went_on=False)
            if self.lost:
                log.warning("%s: %s samples did not reach GNU Radio", self._address, f"{self.lost:,}")
        finally:
            self._peers.close()
            self._server.close()

    def _account(self, went_on: bool) -> None:
        """Updates ``lost`` and ``fault``. A flowgraph that leaves after the whole stream is no fault."""
        self.lost = self._unsent + self._peers.lost
        if self._departed.count and (went_on or self.lost):
            self.fault = f"{self._address}: {_LEFT}"
        elif self.lost:
            self.fault = f"{self._address}: stopped before GNU Radio had taken every sample"

    def _wait_until(self, succeeds: Callable[[], bool], until: Callable[[], bool] = lambda: False) -> bool:
        """Repeats an attempt that blocks briefly. After a stop, all waits together get `_STOPPING_S`."""
        wait, block = LongWait(), "SUB" if self._options.pubsub else "PULL"
        while not succeeds():
            if self._stopping():
                self._stopped_at = min(self._stopped_at, time.monotonic())
            if self._is_out_of_grace() or until():
                return False
            wait.waiting(f"{self._address}: waiting for GNU Radio's ZMQ {block} Source to take samples")
        return True

    def _is_out_of_grace(self) -> bool:
        return time.monotonic() > self._stopped_at + _STOPPING_S

    def _wait_to_send(self, frame: Frame) -> bool:
        def is_abandoned() -> bool:
            return not frame.live and time.monotonic() > self._left_at + _SUCCESSOR_S

        return self._wait_until(
            lambda: self._send(frame, 0 if is_abandoned() or self._is_out_of_grace() else _POLL_MS),
            is_abandoned,
        )

    def _send(self, frame: Frame, wait_ms: int) -> bool:
        ready = (
            self._has_subscribers(wait_ms)
            if self._options.pubsub
            else self._socket.poll(wait_ms, zmq.POLLOUT)
        )
        self._follow_peers()  # after the wait, so that a peer who ended it gets the tags
        if not (ready and self._peers.arrivals):  # the socket may be ready just before it tells who has come
            return False
        message = Message(frame.samples)
        if self._options.tags:
            message = Message(frame.samples, frame.first_sample, {0: tags_for(frame, self._last)})
        data = zmq.Frame(encode(message), copy=False, track=True)
        try:
            self._socket.send_multipart([self._key, data] if self._key else [data])
        except zmq.Again:
            return False
        self._peers.note_sent(len(data), len(frame))
        self._in_flight, self._last, self._channels = data.tracker, frame, frame.channels
        return True

    def _follow_peers(self) -> None:
        peers = self._peers
        arrivals, departures, lost = peers.arrivals, peers.departures, peers.lost
        peers.follow()
        if peers.arrivals > arrivals:
            self._last = None
        # A subscriber with another key leaves too, and takes nothing with it.
        if peers.lost > lost or (peers.departures > departures and not self._options.pubsub):
            self._note_departure()

    def _note_departure(self) -> None:
        if self._channels:
            self._left_at = time.monotonic()
            self._departed.warn(f"{self._address}: a flowgraph left")

    def _has_subscribers(self, wait_ms: int) -> bool:
        if self._socket.poll(0 if self._subscribers else wait_ms):
            request = self._socket.recv()
            action, key = request[:1], request[1:]
            suits = self._key.startswith(key) and bool(key) == bool(self._key)
            if suits and action == b"\x01":
                self._socket.setsockopt(zmq.SUBSCRIBE, key)
                self._subscribers, self._last = self._subscribers + 1, None
            elif suits and action == b"\x00":
                self._subscribers = max(self._subscribers - 1, 0)
                self._note_departure()
            elif action == b"\x01":
                theirs = key[:80].decode(errors="replace")
                keys = f"its Filter Key is '{theirs}' and ours is '{self._options.key}'"
                self._refused.warn(f"{self._address}: a subscriber gets nothing, because {keys}")
        return self._subscribers > 0

    def _is_handed_over(self) -> bool:
        """Whether ZeroMQ has let go of the last message, to the kernel or because its peer has gone."""
        try:
            if self._in_flight:
                self._in_flight.wait(0 if self._is_out_of_grace() else TICK_S)
        except zmq.NotDone:
            self._socket.poll(0)  # lets the socket learn that a peer has gone, and free what it held
            return False
        return True

    def _is_delivered(self) -> bool:
        handed_over = self._is_handed_over()
        self._follow_peers()
        if handed_over and self._peers.unacknowledged_bytes:
            time.sleep(LIVE_WAIT_S)
            return False
        return handed_over
