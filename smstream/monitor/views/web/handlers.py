"""What the page may ask for, and who may ask."""

import asyncio
import ipaddress
import logging
import socket
import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.settings import settings as bokeh_settings
from tornado.iostream import StreamClosedError
from tornado.web import Application, Finish, RequestHandler, StaticFileHandler

from smstream.dsp.interface import RUNNING
from smstream.errors import InputError, SmstreamError
from smstream.files import parse_json
from smstream.monitor.charts import palette
from smstream.monitor.charts.view import view_of
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.settings import MonitorSettings, PageSettings
from smstream.monitor.views.display import COMMAND_TIMEOUT_S
from smstream.monitor.views.web.figures import empty_figures, page_data
from smstream.monitor.views.web.receiver import MAX_LISTENERS, SoundSource, endless_wav_header
from smstream.stream.control import Command, send_command
from smstream.text import printable

_HEADERS = {
    # Bokeh styles its elements inline. Scripts and requests stay on this server.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_SOUND_EVERY_S = 0.05
_SOUND_BUFFER_BYTES = 2**15  # the kernel would otherwise queue half a minute of sound for a slow listener
_STALLED_S = 10.0  # after which a listener that reads nothing loses its place

log = logging.getLogger(__name__)


class Site:
    """What the handlers share."""

    def __init__(
        self,
        beams: Sequence[BeamRecord],
        settings: PageSettings,
        host: str,
        private: bool,
        receiver: SoundSource | None = None,
    ) -> None:
        self.beams, self.receiver, self.listeners = beams, receiver, 0
        control: list[Callable[[dict[str, Any]], dict[str, Any]]] = [receiver.steer] if receiver else []
        if isinstance(settings, MonitorSettings):
            control += [partial(_send, endpoint, settings.keys) for endpoint in settings.control]
        self.control = tuple(control) if private else ()
        """For each beam, a function that takes a command and returns the status."""
        if control and not private:
            log.warning("other machines can open this page, so it does not steer; drop --host and use ssh -L")
        self.lock = threading.Lock()
        """Guards the beams."""
        self.closing = threading.Event()
        self.figures = empty_figures()
        self._private = private
        self._names = {"localhost", host.lower()} | (set() if private else {socket.gethostname().lower()})

    def answers_to(self, host: str) -> bool:
        """Another site can point a name of its own at us, so only our names and plain addresses pass."""
        try:
            return ipaddress.ip_address(host.strip("[]")).is_loopback or not self._private
        except ValueError:
            return host in self._names


def _send(endpoint: str, keys: Path | None, table: dict[str, Any]) -> dict[str, Any]:
    return send_command(endpoint, Command.from_table(table, "command"), keys, COMMAND_TIMEOUT_S)


class _Guarded(RequestHandler):
    @property
    def site(self) -> Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request = self.request
        if not self.site.answers_to(request.host_name):
            raise self.refusal(403, "unknown host name; use the address that the monitor printed")
        # Browsers name the origin of every POST, and of every request that another site could read.
        own = f"http://{request.host}"
        if request.headers.get("Origin", own if request.method != "POST" else None) != own:
            raise self.refusal(403, "only the monitor's own page may ask this")

    def refusal(self, status: int, problem: str) -> Finish:
        self.set_status(status)
        return Finish({"error": problem})

    def log_exception(self, kind: Any, error: Any, trace: Any) -> None:
        if not hasattr(error, "status_code"):  # a mere bad request is not worth a line
            super().log_exception(kind, error, trace)


class _File(_Guarded, StaticFileHandler):
    pass


class _Setup(_Guarded):
    def get(self) -> None:
        colours = {name.lower(): value for name, value in vars(palette).items() if name.isupper()}
        del colours["tones"], colours["heat"]
        self.write({"figures": self.site.figures, "colours": colours, "listens": bool(self.site.receiver)})


class _View(_Guarded):
    def get(self, number: str) -> None:
        beams = self.site.beams
        chosen = min(int(number), len(beams) - 1)  # the page may be older than this monitor
        with self.site.lock:
            view, report = view_of(beams[chosen], waterfall=True), beams[chosen].latest
            tabs = [{"name": printable(beam.name), "link": beam.link} for beam in beams]
        steering = {
            "steers": bool(self.site.control),
            "look_deg": report and (report.look or report.look_deg),
            "separates": bool(report and (report.state != RUNNING or report.is_whole_band)),
            "receiver": self.site.receiver and self.site.receiver.describe(),
            "offset_hz": report and report.offset_hz,
            "bandwidth_hz": report and report.bandwidth_hz,
        }
        self.write(page_data(view) | steering | {"beams": tabs, "chosen": chosen})


class _Control(_Guarded):
    async def post(self, number: str) -> None:
        if int(number) >= len(self.site.control):
            raise self.refusal(403, "to steer, start the monitor with --control")
        try:
            table = parse_json(self.request.body.decode(errors="replace"), "the command")
            if not isinstance(table, dict):
                raise InputError("the command must be a JSON object")
            status = await asyncio.to_thread(self.site.control[int(number)], table)
            self.write({"sample": status["sample"]})
        except SmstreamError as error:
            self.write({"error": printable(str(error))})  # an answer for the user, not a failed request


class _Audio(_Guarded):
    """Each listener fetches the sound at its own pace. One that falls behind skips what it missed."""

    async def get(self) -> None:
        site, connection = self.site, self.request.connection
        if not site.receiver:
            raise self.refusal(404, "only 'smstream listen' has sound")
        if site.listeners >= MAX_LISTENERS:
            raise self.refusal(503, f"the sound has its {MAX_LISTENERS} listeners; stop one of them")
        stream = connection.stream  # type: ignore[union-attr]
        stream.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOUND_BUFFER_BYTES)
        self.set_header("Content-Type", "audio/wav")
        self.write(endless_wav_header(site.receiver.audio_hz))
        site.listeners, position = site.listeners + 1, None
        try:
            while not (stream.closed() or site.closing.is_set()):
                sound, position = site.receiver.sound_since(position)
                self.write(sound)
                await asyncio.wait_for(self.flush(), _STALLED_S)
                await asyncio.sleep(_SOUND_EVERY_S)
        except (StreamClosedError, TimeoutError, asyncio.CancelledError):
            stream.close()
        site.listeners -= 1


def application(site: Site) -> Application:
    routes: Any = [
        (r"/setup", _Setup),
        (r"/audio\.wav", _Audio),
        (r"/view/([0-9]{1,2})", _View),
        (r"/control/([0-9]{1,2})", _Control),
        (r"/(bokeh\.min\.js)", _File, {"path": str(Path(bokeh_settings.bokehjs_path()) / "js")}),
        (r"/(.*)", _File, {"path": str(Path(__file__).parent / "static"), "default_filename": "index.html"}),
    ]
    return Application(routes, site=site, log_function=lambda handler: None)
