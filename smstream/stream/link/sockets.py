"""The two ends of every link: a `Server` binds and a `Client` connects. Both take optional keys.

ZeroMQ heartbeats stay off: a stalled receiver stops answering them, which cuts a healthy link.
"""

import errno
import itertools
import logging
import math
import socket
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import zmq

from smstream.errors import SmstreamError
from smstream.stream.frame import Closing
from smstream.stream.link.endpoints import bind_address, checked_endpoint
from smstream.stream.link.keys import Keys, load_keys
from smstream.stream.link.messages import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES
from smstream.stream.notices import RareWarning

Pollable = zmq.Socket[bytes] | int
"""A ZeroMQ socket or a file descriptor."""

# Plain integers: arithmetic on pyzmq's enums costs more than the calls that take them.
_EVENTS, _READABLE, _NOW, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK), int(zmq.SNDMORE)
_COPY_BELOW_BYTES = 2**18  # sending without a copy wakes a thread to free the buffer, which costs more
_LINGER_MS = 150
_DEAD_LINK_S = 5
_SETTLE_S = 0.1
_CONNECTION_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)
_BIND_ADVICE = {
    errno.EADDRINUSE: "the address is in use; stop the program that holds it, or choose another",
    errno.EADDRNOTAVAIL: "that is not an address of this machine; use 127.0.0.1, or * for all",
}

log = logging.getLogger(__name__)


def wait_for_any(sources: Iterable[Pollable], timeout_s: float) -> None:
    """Sleep until one of ``sources`` can be read, or for ``timeout_s``."""
    if watched := [(source, _READABLE) for source in sources]:
        zmq.zmq_poll(watched, max(math.ceil(timeout_s * 1000), 0))
    elif timeout_s > 0:
        time.sleep(timeout_s)


class _End(Closing):
    def __init__(self, kind: int, endpoint: str, keys: Path | None, backlog: int) -> None:
        self.endpoint = endpoint
        self.bad_messages = RareWarning()
        self._keys = load_keys(keys) if keys else None
        # A context each: closing it frees the address at once, and its thread serves one link only.
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.linger = _LINGER_MS
        self.socket.hwm = backlog
        self.socket.copy_threshold = _COPY_BELOW_BYTES
        self.socket.ipv6 = "[" in endpoint
        self.socket.tcp_keepalive = self.socket.tcp_keepalive_intvl = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_cnt = _DEAD_LINK_S
        if self._keys:
            self.socket.curve_secretkey, self.socket.curve_publickey = self._keys.secret, self._keys.public

    def receive(self) -> list[zmq.Frame] | None:
        """The parts of the next message, if one is waiting."""
        if not self.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return None
        parts = [self.socket.recv(copy=False)]
        while parts[-1].more:
            parts.append(self.socket.recv(copy=False))
        return parts

    def waiting(self, most: int = 64) -> Iterator[list[zmq.Frame]]:
        """The messages that are waiting, but not so many that a flood could starve the signal."""
        return itertools.islice(iter(self.receive, None), most)

    def send(self, parts: Sequence[Any]) -> bool:
        """Queue a message without waiting. False means that its peer is gone, or its queue is full."""
        try:
            for part in parts[:-1]:
                self.socket.send(part, _NOW | _MORE)
            self.socket.send(parts[-1], _NOW, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (errno.EHOSTUNREACH, errno.EAGAIN):
                raise
            return False
        return True

    def drop(self, problem: object) -> None:
        """Count a bad message."""
        self.bad_messages.warn(f"dropped a bad message on {self.endpoint}: {problem}")

    def close(self) -> None:
        self._context.destroy()


class Server(_End):
    """A bound socket. It takes only small messages, and with keys only from trusted clients."""

    def __init__(self, kind: int, endpoint: str, keys: Path | None, backlog: int = 64) -> None:
        super().__init__(kind, checked_endpoint(endpoint), keys, backlog)
        self._guard = _Guard(self._context, self._keys, self.endpoint) if self._keys else None
        if self._keys:
            self.socket.curve_server = True
        if kind == zmq.ROUTER:
            self.socket.router_mandatory = True
        # Somewhat over the limit, so that a near miss gets an answer rather than a cut connection.
        self.socket.maxmsgsize = 4 * MAX_HEADER_BYTES
        try:
            self._bind()
        except SmstreamError:
            self.close()
            raise

    def close(self) -> None:
        if self._guard:
            self._guard.stop()
            self._guard = None
        super().close()

    def _bind(self) -> None:
        try:
            if self.endpoint.startswith("ipc://") and _is_taken(self.endpoint.removeprefix("ipc://")):
                raise zmq.ZMQError(errno.EADDRINUSE)
            self.socket.bind(bind_address(self.endpoint))
        except zmq.ZMQError as error:
            advice = _BIND_ADVICE.get(error.errno or 0, zmq.strerror(error.errno or 0))
            raise SmstreamError(f"cannot listen on {self.endpoint}: {advice}") from None


class Client(_End):
    """A connecting socket that keeps trying, also where ZeroMQ gives up. Call `mend` when it is idle."""

    def __init__(self, kind: int, endpoint: str, keys: Path | None, backlog: int = 64) -> None:
        super().__init__(kind, checked_endpoint(endpoint, connecting=True), keys, backlog)
        self.connected = False
        self._failed_handshakes = 0
        self._cut: tuple[float, bool] | None = None
        self.socket.maxmsgsize = MAX_PAYLOAD_BYTES + MAX_HEADER_BYTES
        self.socket.reconnect_ivl = 50
        self.socket.connect_timeout = self.socket.tcp_maxrt = 1000 * _DEAD_LINK_S
        self.socket.monitor("inproc://events", _CONNECTION_EVENTS)
        self._events = self._context.socket(zmq.PAIR)
        self._events.linger = self._events.hwm = 0  # a full queue of events would block ZeroMQ's thread
        self._events.connect("inproc://events")
        try:
            self._connect()
        except zmq.ZMQError as error:
            self.close()
            raise SmstreamError(
                f"cannot connect to {self.endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from None

    def mend(self) -> None:
        """Follow the connection's state, and connect again if ZeroMQ has abandoned it."""
        while self._events.poll(0):
            # pyzmq's own parser of these would load asyncio
            self._note(int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder))
        if self._cut and time.monotonic() - self._cut[0] > _SETTLE_S:
            if self._cut[1]:
                self.drop(f"expected at most {MAX_PAYLOAD_BYTES >> 20} MiB, received more")
            self._cut = None
            self.socket.linger = 0
            self.socket.disconnect(self.endpoint)
            self.socket.linger = _LINGER_MS
            self._connect()

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
        super().close()

    def _connect(self) -> None:
        if self._keys:  # we cannot know which of the trusted peers is there, so each gets a turn
            self.socket.curve_serverkey = self._keys.trusted[
                self._failed_handshakes % len(self._keys.trusted)
            ]
        self.socket.connect(self.endpoint)

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected, self._cut = True, None
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise SmstreamError(f"{self.endpoint} refused our key; copy our .key file to its --keys folder")
        elif event == zmq.EVENT_DISCONNECTED and self.connected:
            self.connected, self._cut = False, (time.monotonic(), True)
        elif event == zmq.EVENT_DISCONNECTED and not self._cut:
            self._cut = (time.monotonic(), False)
            self._note_failed_handshake()
        elif event == zmq.EVENT_CONNECT_RETRIED and self._cut and self._cut[1]:
            self._cut = None  # the peer went away. After an oversized message no retry follows

    def _note_failed_handshake(self) -> None:
        self._failed_handshakes += 1
        if self._failed_handshakes == 2 * (len(self._keys.trusted) if self._keys else 1) + 1:
            cause = "its .key file is not in our --keys folder" if self._keys else "it needs --keys"
            log.warning("%s hangs up on us: %s, or it is another kind of endpoint", self.endpoint, cause)


class _Guard:
    """Admits the clients whose public key is trusted. Without it, CURVE would admit any."""

    def __init__(self, context: zmq.Context[Any], keys: Keys, endpoint: str) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # loads asyncio, which only keys need

        self._trusted, self._endpoint, self._refusals = keys.trusted, endpoint, RareWarning()
        authenticator = ThreadAuthenticator(context)
        authenticator.start()
        authenticator.configure_curve_callback(credentials_provider=self)
        self.stop = authenticator.stop

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._trusted:
            self._refusals.warn(f"refused a client on {self._endpoint}: its key is not in the --keys folder")
        return key in self._trusted


def _is_taken(name: str) -> bool:
    """ZeroMQ would delete whatever is at an ipc path, be it a file or another program's socket."""
    path = Path(name)
    with socket.socket(socket.AF_UNIX) as probe:
        return path.exists() and (not path.is_socket() or probe.connect_ex(name) == 0)
