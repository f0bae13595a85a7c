"""``rtltcp://`` as an output: serves the beam as if it were an RTL-SDR, to any number of programs."""

import contextlib
import errno
import ipaddress
import logging
import socket
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from smstream.errors import OutputError, SettingError
from smstream.flow.outputs.conversion import require_one_channel
from smstream.flow.outputs.rtl_tcp_client import BACKLOG_S, Client, Piece
from smstream.protocols.rtl_tcp import DEFAULT_PORT
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.stream.notices import LongWait, RareWarning

SCHEME = "rtltcp://"
MAX_CLIENTS = 16

_LEAD_S = 0.1  # how far a recording runs ahead of real time, so that no client runs dry
_PAUSE_S = 0.3  # a recording pauses while every client is this far behind
_PIECE_S = 0.05
_POLL_S = 0.01

log = logging.getLogger(__name__)


def host_and_port(address: str) -> tuple[str, int]:
    """Either may be left out, for this machine alone and rtl_tcp's usual port."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(address.strip())
        host = parts.hostname or "127.0.0.1"
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.port != 0 and not extras and not host.isdigit():  # a bare number would be taken as a host
            return "0.0.0.0" if host == "*" else host, parts.port or DEFAULT_PORT
    raise SettingError(f"{address} must look like {SCHEME}127.0.0.1:{DEFAULT_PORT}, with a port up to 65535")


class RtlTcpServer(Outlet):
    """A live stream waits for no client. A lossless one starts with the first, and plays in real time.

    It pauses while it has clients and none of them reads, as with Gqrx before Play is pressed.
    ``lost`` counts what no client received. Each client has a count of its own.
    """

    def __init__(self, host: str, port: int, rate_hz: float | None, stopping: Callable[[], bool]) -> None:
        self._name = f"{SCHEME}{f'[{host}]' if ':' in host else host}:{port}"
        self._rate_hz, self._stopping = rate_hz, stopping
        self._listener = _listen(host, port, self._name)
        self.wakers = (self._listener.fileno(),)
        self._clients: list[Client] = []
        self._turned_away, self._wait = RareWarning(), LongWait()
        self._played_until: float | None = None
        bound = self._listener.getsockname()[0]
        if ipaddress.ip_address(bound.partition("%")[0]).is_loopback:
            log.info(f"serving {self._name}, to this machine only, as rtl_tcp has no login")
        else:
            log.warning(f"serving {self._name}: rtl_tcp has no login, so anyone who can reach it can listen")

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for client in self._clients for text in client.slowness.standing)

    def serve(self) -> None:
        self._accept()
        for client in self._clients.copy():
            client.serve()
            if client.has_left:
                self._dismiss(client)

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        require_one_channel(frame, self._name)
        if not frame.rate_hz:
            raise SettingError(f"is needed by {self._name}, because the input gives no sample rate", "rate")
        step = max(int(frame.rate_hz * _PIECE_S), 1)
        for start in range(0, len(frame), step):
            part = frame.but(samples=frame.samples[start : start + step])
            is_due = frame.live or self._await_turn(len(part) / frame.rate_hz)
            listening = [client for client in self._clients if client.is_ready and is_due]
            piece = Piece(len(part), len(listening))
            self.lost += 0 if listening else len(part)
            for client in listening:
                client.write(part, frame.rate_hz, piece)
                self._take_count(client)

    def close(self) -> None:
        if self._listener.fileno() < 0:
            return
        for client in self._clients:
            client.flush()
        if self._played_until is not None:
            self._serve_until(lambda: self._has_reader(within_s=0))
        deadline = time.monotonic() + BACKLOG_S
        self._serve_until(lambda: time.monotonic() > deadline or not any(c.behind_s for c in self._clients))
        self._listener.close()
        for client in self._clients.copy():
            self._dismiss(client)

    def _await_turn(self, duration_s: float) -> bool:
        """Play a lossless stream in real time, from when it first has a client. False if told to stop."""
        if self._played_until is None and not self._serve_until(self._has_first_client):
            return False
        if not self._serve_until(lambda: self._has_reader(_PAUSE_S)):
            return False
        # After a stall, catch up by no more than the clients' queues can take.
        due = max(self._played_until or time.monotonic(), time.monotonic() - BACKLOG_S / 2)
        self._played_until = due + duration_s
        return self._serve_until(lambda: time.monotonic() >= due - _LEAD_S)

    def _has_first_client(self) -> bool:
        if not self._clients:
            self._wait.waiting(f"{self._name}: waiting for a client, with which the stream starts")
        return any(client.is_ready for client in self._clients)

    def _has_reader(self, within_s: float) -> bool:
        """False while there are clients, and all are further behind than this."""
        if min((client.behind_s for client in self._clients if client.is_ready), default=0) > within_s:
            self._wait.waiting(f"{self._name}: paused until a client reads; in Gqrx, press Play")
            return False
        self._wait.over()
        return True

    def _serve_until(self, is_done: Callable[[], bool]) -> bool:
        while True:
            self.serve()
            if (done := is_done()) or self._stopping():
                return done
            time.sleep(_POLL_S)

    def _accept(self) -> None:
        try:
            connection, (host, port, *_) = self._listener.accept()
        except OSError:  # nobody, or one that has gone again
            return
        name = f"the client at {host}:{port}"
        if len(self._clients) < MAX_CLIENTS:
            log.info(f"{name} joined")
            self._clients.append(Client(connection, name, self._rate_hz))
        else:
            connection.close()
            self._turned_away.warn(f"{name} was turned away: {self._name} has {MAX_CLIENTS} already")

    def _dismiss(self, client: Client) -> None:
        self._clients.remove(client)
        client.close()
        self._take_count(client)

    def _take_count(self, client: Client) -> None:
        self.lost, client.lost_by_all = self.lost + client.lost_by_all, 0


def _listen(host: str, port: int, name: str) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, UnicodeError, TypeError) as error:
        advice = "give an address of this machine, such as 127.0.0.1 or * for all, and a port from 1024"
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            suite = ", such as rtl_tcp or the KrakenSDR Suite" if port == DEFAULT_PORT else ""
            advice = f"the address is in use; stop the program that holds it{suite}, or choose another port"
        raise OutputError(f"cannot listen on {name}: {advice}") from None
    listener.setblocking(False)
    return listener
