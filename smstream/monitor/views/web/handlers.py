"""What the page may ask for, and who may ask."""

import asyncio
import ipaddress
import logging
import socket
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bokeh.settings import settings as bokeh_settings
from tornado.web import Application, Finish, RequestHandler, StaticFileHandler

from smstream.errors import InputError, SmstreamError
from smstream.files import parse_json
from smstream.monitor.charts import palette
from smstream.monitor.charts.view import view_of
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.settings import MonitorSettings
from smstream.monitor.views.display import COMMAND_TIMEOUT_S
from smstream.monitor.views.web.figures import empty_figures, page_data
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

log = logging.getLogger(__name__)


class Site:
    """What the handlers share."""

    def __init__(
        self, beams: Sequence[BeamRecord], settings: MonitorSettings, host: str, private: bool
    ) -> None:
        self.beams, self.keys = beams, settings.keys
        self.control = settings.control if private else ()
        if self.control != settings.control:
            log.warning("other machines can open this page, so it does not steer; drop --host and use ssh -L")
        self.lock = threading.Lock()
        """Guards the beams."""
        self.figures = empty_figures(view_of(BeamRecord(), waterfall=True))
        self._private = private
        self._names = {"localhost", host.lower()} | (set() if private else {socket.gethostname().lower()})

    def answers_to(self, host: str) -> bool:
        """Another site can point a name of its own at us, so only our names and plain addresses pass."""
        try:
            return ipaddress.ip_address(host.strip("[]")).is_loopback or not self._private
        except ValueError:
            return host in self._names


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
        self.write({"figures": self.site.figures, "colours": colours})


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
            command = Command.from_table(table, "command")
            status = await asyncio.to_thread(
                send_command, self.site.control[int(number)], command, self.site.keys, COMMAND_TIMEOUT_S
            )
            self.write({"sample": status["sample"]})
        except SmstreamError as error:
            self.write({"error": printable(str(error))})  # an answer for the user, not a failed request


def application(site: Site) -> Application:
    routes: Any = [
        (r"/setup", _Setup),
        (r"/view/([0-9]{1,2})", _View),
        (r"/control/([0-9]{1,2})", _Control),
        (r"/(bokeh\.min\.js)", _File, {"path": str(Path(bokeh_settings.bokehjs_path()) / "js")}),
        (r"/(.*)", _File, {"path": str(Path(__file__).parent / "static"), "default_filename": "index.html"}),
    ]
    return Application(routes, site=site, log_function=lambda handler: None)
