"""``gr+tcp://`` as an output: feeds a ZMQ PULL Source or SUB Source of GNU Radio.

Those blocks stop for good at the first message that they do not expect. So every message holds whole
items of one size, the header is always there or never, and a subscriber with another key gets nothing.
"""

import logging
from collections.abc import Callable

import zmq
from zmq.utils.monitor import recv_monitor_message

from smstream.errors import OutputError
from smstream.radios.gnuradio_message import Message, encode, split_link
from smstream.radios.gnuradio_tags import tags_for
from smstream.stream.frame import Frame, Writer
from smstream.stream.link.ports import TICK_S
from smstream.stream.link.sockets import Server
from smstream.stream.notices import LongWait, RareWarning

_POLL_MS = round(TICK_S * 1000)

log = logging.getLogger(__name__)


class GnuRadioWriter(Writer):
    """Waits for a flowgraph that is absent or slow, also as PUB, so that the chain does any dropping."""

    def __init__(self, address: str, stopping: Callable[[], bool]) -> None:
        endpoint, self._options = split_link(address)
        self._address, self._stopping = address, stopping
        self._key = self._options.key.encode()
        self._server = Server(zmq.XPUB if self._options.pubsub else zmq.PUSH, endpoint, keys=None)
        self._socket = self._server.socket
        self._socket.sndtimeo = _POLL_MS
        if self._options.pubsub:
            self._socket.xpub_manual = self._socket.xpub_nodrop = True
        self._peer_events = self._socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._departed, self._refused = RareWarning(), RareWarning()
        self._subscribers = 0
        self._channels: int | None = None
        self._last: Frame | None = None
        """The last frame, if everyone who listens has had it."""
        self._in_flight: zmq.MessageTracker | None = None
        self._unsent = 0

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        if self._channels not in (None, frame.channels):
            raise OutputError(
                f"{self._address} carries {self._channels} channels, and {frame.channels} would stop "
                "GNU Radio's source; restart the sink and the flowgraph with the new Vector Length"
            )
        if self._unsent or not self._wait_until(lambda: self._send(frame)):
            self._unsent += len(frame)

    def close(self) -> None:
        if self._socket.closed:
            return
        try:
            if not self._wait_until(self._all_sent):
                self._socket.linger = 0
                log.warning("%s: stopped before GNU Radio had taken the last queued samples", self._address)
            if self._unsent:
                log.warning("%s: stopped with %s samples not sent", self._address, f"{self._unsent:,}")
        finally:
            self._socket.disable_monitor()
            self._server.close()

    def _wait_until(self, succeeds: Callable[[], bool]) -> bool:
        """Repeat an attempt, which waits a moment itself, until it succeeds or we are told to stop."""
        wait, block = LongWait(), "SUB" if self._options.pubsub else "PULL"
        while not succeeds():
            if self._stopping():
                return False
            wait.waiting(f"{self._address}: waiting for GNU Radio's ZMQ {block} Source to take samples")
        return True

    def _send(self, frame: Frame) -> bool:
        ready = self._has_subscribers() if self._options.pubsub else self._socket.poll(_POLL_MS, zmq.POLLOUT)
        self._follow_peers()  # after the wait, so that a peer who ended it gets the tags
        if not ready:
            return False
        message = Message(frame.samples)
        if self._options.tags:
            message = Message(frame.samples, frame.first_sample, {0: tags_for(frame, self._last)})
        data = zmq.Frame(encode(message), copy=False, track=True)
        try:
            self._socket.send_multipart([self._key, data] if self._key else [data])
        except zmq.Again:
            return False
        self._in_flight, self._last, self._channels = data.tracker, frame, frame.channels
        return True

    def _follow_peers(self) -> None:
        while self._peer_events.poll(0):
            if recv_monitor_message(self._peer_events)["event"] == zmq.EVENT_ACCEPTED:
                self._last = None
            elif self._channels:
                self._departed.warn(f"{self._address}: a flowgraph left; samples queued for it are lost")

    def _has_subscribers(self) -> bool:
        if self._socket.poll(0 if self._subscribers else _POLL_MS):
            request = self._socket.recv()
            action, key = request[:1], request[1:]
            suits = self._key.startswith(key) and bool(key) == bool(self._key)
            if suits and action == b"\x01":
                self._socket.setsockopt(zmq.SUBSCRIBE, key)
                self._subscribers, self._last = self._subscribers + 1, None
            elif suits and action == b"\x00":
                self._subscribers = max(self._subscribers - 1, 0)
            elif action == b"\x01":
                theirs = key[:80].decode(errors="replace")
                keys = f"its Filter Key is '{theirs}' and ours is '{self._options.key}'"
                self._refused.warn(f"{self._address}: a subscriber gets nothing, because {keys}")
        return self._subscribers > 0

    def _all_sent(self) -> bool:
        try:
            if self._in_flight:
                self._socket.poll(0)  # lets the socket learn that a peer has gone, and free what it held
                self._in_flight.wait(TICK_S)
        except zmq.NotDone:
            return False
        return True
