"""``gr+tcp://`` as an output: feeds a ZMQ PULL Source or SUB Source of GNU Radio.

Those blocks stop for good at the first message that they do not expect. So every message holds whole
items of one size, the header is always there or never, and a subscriber with another key gets nothing.
"""

import logging
from collections.abc import Callable
from typing import Any

import zmq

from smstream.errors import OutputError
from smstream.radios.gnuradio_message import Message, encode, split_link
from smstream.radios.live import POLL_S
from smstream.stream import pmt
from smstream.stream.frame import Frame, Writer
from smstream.stream.notices import LongWait
from smstream.stream.sockets import Server

_POLL_MS = round(POLL_S * 1000)

log = logging.getLogger(__name__)


class GnuRadioWriter(Writer):
    """PUSH waits for the flowgraph. PUB waits only for its first subscriber, and drops for a slow one."""

    def __init__(self, address: str, stopping: Callable[[], bool]) -> None:
        endpoint, self._options = split_link(address)
        self._address, self._stopping = address, stopping
        self._key = self._options.key.encode()
        self._server = Server(zmq.XPUB if self._options.pubsub else zmq.PUSH, endpoint, keys=None)
        self._socket = self._server.socket
        if self._options.pubsub:
            self._socket.setsockopt(zmq.XPUB_MANUAL, 1)
        self._last: Frame | None = None
        self._tags_due = True
        self._has_subscriber = False
        self._in_flight: zmq.MessageTracker | None = None
        self._unsent = 0

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        if self._last and frame.channels != self._last.channels:
            raise OutputError(
                f"{self._address} carries {self._last.channels} channels, and {frame.channels} would stop "
                "GNU Radio's source; restart the sink and the flowgraph with the new Vector Length"
            )
        if not self._wait_until(self._can_send):
            self._unsent += len(frame)
            return
        message = Message(frame.samples)
        if self._options.tags:
            message = Message(frame.samples, frame.first_sample, {0: self._tags_for(frame)})
        if self._key:
            self._socket.send(self._key, zmq.SNDMORE)
        self._in_flight = self._socket.send(
            zmq.Frame(encode(message), track=True, copy=False), track=True, copy=False
        )
        self._last, self._tags_due = frame, False

    def close(self) -> None:
        if self._socket.closed:
            return
        try:
            if not self._wait_until(self._all_sent):
                log.warning("%s: stopped before GNU Radio had taken the last queued samples", self._address)
            if self._unsent:
                log.warning("%s: stopped with %d samples not sent", self._address, self._unsent)
        finally:
            self._server.close()

    def _tags_for(self, frame: Frame) -> dict[str, Any]:
        """As a USRP does: all three at the start, and again after every break."""
        last = self._last
        unchanged = last and (last.next_sample, last.rate_hz, last.frequency_hz) == (
            frame.first_sample, frame.rate_hz, frame.frequency_hz,
        )  # fmt: skip
        if unchanged and not (frame.gap or self._tags_due):
            return {}
        hertz = {"rx_rate": frame.rate_hz, "rx_freq": frame.frequency_hz}
        tags: dict[str, Any] = {name: float(value) for name, value in hertz.items() if value is not None}
        if frame.time_ns is not None and frame.time_ns >= 0:
            tags["rx_time"] = pmt.as_rx_time(frame.time_ns)
        return tags

    def _wait_until(self, ready: Callable[[], bool]) -> bool:
        """Ask ``ready``, which waits a moment itself, until it agrees or we are told to stop."""
        wait, block = LongWait(), "SUB" if self._options.pubsub else "PULL"
        while not ready():
            if self._stopping():
                return False
            wait.waiting(f"{self._address}: waiting for GNU Radio's ZMQ {block} Source to take samples")
        return True

    def _can_send(self) -> bool:
        patience_ms = 0 if self._stopping() else _POLL_MS
        if not self._options.pubsub:
            return bool(self._socket.poll(patience_ms, zmq.POLLOUT))
        if self._socket.poll(0 if self._has_subscriber else patience_ms):
            self._consider(self._socket.recv())
        return self._has_subscriber

    def _consider(self, request: bytes) -> None:
        if not request.startswith(b"\x01"):
            return
        key = request[1:]
        if self._key.startswith(key) and bool(key) == bool(self._key):
            self._socket.setsockopt(zmq.SUBSCRIBE, key)
            self._has_subscriber = self._tags_due = True
        else:
            theirs = key[:80].decode(errors="replace")
            problem = f"its Filter Key is '{theirs}' and ours is '{self._options.key}'; make them equal"
            log.warning("%s: a subscriber gets nothing, because %s", self._address, problem)

    def _all_sent(self) -> bool:
        try:
            if self._in_flight:
                self._socket.poll(0)  # lets the socket learn that a peer has gone, and free what it held
                self._in_flight.wait(POLL_S)
        except zmq.NotDone:
            return False
        return True
