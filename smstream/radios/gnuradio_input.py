"""``gr+tcp://`` as an input: reads a ZMQ PUSH Sink or PUB Sink of GNU Radio."""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import closing

import zmq
from zmq.utils.monitor import recv_monitor_message

from smstream.errors import InputError, SettingError
from smstream.radios.framer import MAX_WAIT_S, Framer
from smstream.radios.gnuradio_message import MAX_MESSAGE_BYTES, Message, decode, split_link
from smstream.radios.gnuradio_tags import add_tagged
from smstream.radios.live import POLL_S, LiveReader, frames_ahead
from smstream.radios.settings import RadioSettings
from smstream.stream.frame import MAX_CHANNELS, Frame
from smstream.stream.link.endpoints import checked_endpoint

_QUEUED_MESSAGES = 32
_MAX_LOSS = 2**40  # days of samples: a longer jump in the offset is another stream
_NEVER_MS = 10**9


class GnuRadioReader(LiveReader):
    full_scale = 1.0
    layout = "GNU Radio over ZeroMQ, complex64, interleaved"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address)
        settings.refuse_others("GNU Radio, whose flowgraph sets up the radio")
        endpoint, self._options = split_link(address)
        if settings.channels is None:
            problem = "is needed, since GNU Radio does not send it: give the ZMQ block's Vector Length"
            raise SettingError(problem, "channels")
        self._endpoint = checked_endpoint(endpoint, connecting=True)
        self._settings, self._channels = settings, settings.channels
        self._subscribe = self._options.pubsub
        self._previous = range(0)
        """GNU Radio's indices of the items in the last message that had a header."""
        self._implied_channels: list[float] = []

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        return self._in_background(self._read_for_ever(frame_size), frames_ahead(frame_size, self._channels))

    def _read_for_ever(self, frame_size: int) -> Generator[Frame | None, None, None]:
        framer = Framer(self._address, frame_size)
        while True:
            subscription = self._options.key if self._subscribe else None
            with closing(_Connection(self._endpoint, subscription)) as connection:
                yield from self._read(connection, framer)
            framer.mark_gap()
            self._account_for(connection)
            if not connection.accepted:
                self._closed.wait(POLL_S)

    def _read(self, connection: "_Connection", framer: Framer) -> Iterator[Frame | None]:
        tagged = self._options.tags
        while (parts := connection.receive()) is not None:
            # A PUB block's key comes first, as a part of its own.
            if parts and (data := parts[-1]):
                try:
                    if len(parts) > 1 + self._subscribe:
                        raise InputError(f"expected one part with samples, received {len(parts)} parts")
                    message = decode(data, self._channels, tagged)
                except InputError as error:
                    self._drop(error)
                    framer.mark_gap()
                else:
                    self._tell("receiving")
                    tagged = message.offset is not None
                    self._follow(message, framer)
                    add_tagged(framer, message.samples, message.tags, self._settings)
            yield from framer.take()
            yield None

    def _account_for(self, connection: "_Connection") -> None:
        if connection.accepted and connection.oversized:
            self._drop(f"expected at most {MAX_MESSAGE_BYTES} bytes, received more")
        elif connection.accepted:
            self._subscribe = self._options.pubsub
            self._tell("the flowgraph has stopped; waiting for it to start again", logging.WARNING)
        elif not connection.reached:
            if not self._last_notice:
                self._tell("waiting for the flowgraph to start")
        elif not (self._subscribe or self._options.socket):
            self._subscribe = True  # not a PUSH block, so perhaps a PUB block
        else:
            self._subscribe = self._options.pubsub
            wanted = "PUB" if self._subscribe else "PUSH" if self._options.socket else "PUSH or PUB"
            self._tell(f"what listens there is not a ZMQ {wanted} Sink; check the address", logging.WARNING)

    def _follow(self, message: Message, framer: Framer) -> None:
        if message.offset is None or not len(message.samples):
            return
        items = range(message.offset, message.offset + len(message.samples))
        previous, self._previous = self._previous, items
        if not previous:
            return
        if 0 < (lost := items.start - previous.stop) < _MAX_LOSS:
            framer.skip(lost)
        elif lost:
            framer.restart()
        if items.start > previous.start:
            self._check_channels(len(previous) * self._channels / (items.start - previous.start))

    def _check_channels(self, implied: float) -> None:
        """Offsets count items, so they give away a Vector Length that is not our channel count."""
        self._implied_channels = recent = [*self._implied_channels[-2:], implied]
        if recent == [implied] * 3 and implied.is_integer() and implied != self._channels:
            problem = f"is {self._channels}, but GNU Radio's offsets point to {implied:.0f} channels"
            if self._channels < implied <= MAX_CHANNELS:
                raise SettingError(f"{problem}; give the ZMQ block's Vector Length", "channels")
            self._warn("channels", f"the channel count {problem}, unless messages are being lost")


class _Connection:
    """One attempt to reach GNU Radio, and all that then arrives.

    ZeroMQ could reconnect by itself, but not after an oversized message, and it would hide the place in
    the stream where one run of the flowgraph ends and the next begins.
    """

    def __init__(self, endpoint: str, subscription: str | None) -> None:
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.PULL if subscription is None else zmq.SUB)
        self._socket.ipv6 = "[" in endpoint
        self._socket.rcvtimeo = round(MAX_WAIT_S * 1000)
        self._socket.rcvhwm = _QUEUED_MESSAGES
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.reconnect_ivl = _NEVER_MS
        self._socket.connect_timeout = self._socket.handshake_ivl = 5000
        self._socket.tcp_keepalive = self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = 1
        if subscription is not None:
            self._socket.subscribe(subscription)
        self._monitor = self._socket.get_monitor_socket()
        self._events: dict[int, float] = {}
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError:
            self.close()
            raise SettingError(f"{endpoint} is no address to connect to; name GNU Radio's host") from None

    @property
    def reached(self) -> bool:
        return zmq.EVENT_CONNECTED in self._events

    @property
    def accepted(self) -> bool:
        return zmq.EVENT_HANDSHAKE_SUCCEEDED in self._events

    @property
    def oversized(self) -> bool:
        """ZeroMQ hung up and plans no retry, which is how it refuses a message."""
        return zmq.EVENT_DISCONNECTED in self._events and zmq.EVENT_CONNECT_RETRIED not in self._events

    def receive(self) -> list[bytes] | None:
        """The next message's parts, an empty list after a short wait, or None once the peer has gone."""
        over = zmq.EVENT_CONNECT_RETRIED in self._events or (
            self.oversized and time.monotonic() > self._events[zmq.EVENT_DISCONNECTED] + 3 * POLL_S
        )
        try:
            return self._socket.recv_multipart()
        except zmq.Again:
            while self._monitor.poll(0):
                self._events[int(recv_monitor_message(self._monitor)["event"])] = time.monotonic()
            return None if over else []

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy(linger=0)
