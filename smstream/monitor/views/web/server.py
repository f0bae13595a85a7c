"""Serves the page from a thread of its own, so that no browser can hold up the telemetry."""

import asyncio
import errno
import ipaddress
import socket
import threading
from collections.abc import Sequence

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

from smstream.errors import SettingError
from smstream.monitor.log import BeamReport
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.settings import PageSettings
from smstream.monitor.views.display import Display
from smstream.monitor.views.web.handlers import Site, application
from smstream.monitor.views.web.receiver import SoundSource

_USUAL_PORTS = range(5006, 5106)
_MAX_REQUEST_BYTES = 4096


class WebPage(Display):
    """With a ``receiver``, the page also has sound and a list of stations."""

    def __init__(
        self, beams: Sequence[BeamRecord], settings: PageSettings, receiver: SoundSource | None = None
    ) -> None:
        super().__init__(beams)
        host = (settings.host or "127.0.0.1").strip("[]").replace("*", "0.0.0.0")
        addresses = _resolve(host)
        self._site = Site(beams, settings, host, all(each.is_loopback for each in addresses), receiver)
        sockets = _listen(host, settings.port)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(sockets)), daemon=True)
        self._thread.start()
        shown = socket.gethostname() if addresses[0].is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{sockets[0].getsockname()[1]}/"

    def show(self, batch: Sequence[BeamReport]) -> None:
        with self._site.lock:
            super().show(batch)

    def close(self) -> None:
        self._site.closing.set()
        self._thread.join(1.0)

    async def _serve(self, sockets: list[socket.socket]) -> None:
        server = HTTPServer(
            application(self._site),
            max_body_size=_MAX_REQUEST_BYTES,
            idle_connection_timeout=60,
            body_timeout=10,
        )
        server.add_sockets(sockets)
        while not self._site.closing.is_set():
            await asyncio.sleep(0.1)
        server.stop()
        if self._site.listeners:
            await asyncio.sleep(0.1)  # for their streams to end properly
        await server.close_all_connections()


def _resolve(host: str) -> list[ipaddress.IPv4Address | ipaddress.IPv6Address]:
    try:
        return [ipaddress.ip_address(found[4][0]) for found in socket.getaddrinfo(host, None)]
    except (OSError, ValueError):
        raise SettingError(f"must be an address or name of this machine, got {host!r}", "host") from None


def _listen(host: str, wanted: int | None) -> list[socket.socket]:
    for port in _USUAL_PORTS if wanted is None else [wanted]:
        try:
            return bind_sockets(port, host)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise SettingError(f"cannot serve on {host}, port {port}: {error.strerror}") from None
    raise SettingError(f"{port} is in use; stop the program that holds it, or choose another", "port")
