"""Connects a feed of reports to a view."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack

from smstream.errors import SettingError
from smstream.extras import require_extra
from smstream.files import refuse_overwrite
from smstream.monitor import feeds
from smstream.monitor.log import LogReader, LogWriter
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.settings import MonitorSettings, WebSettings
from smstream.monitor.views import terminal
from smstream.monitor.views.display import Display
from smstream.monitor.views.lines import JsonLines, PlainLines
from smstream.stream.telemetry_link import TelemetryListener

log = logging.getLogger(__name__)


def watch(settings: MonitorSettings, stopping: Callable[[], bool]) -> bool:
    """Show telemetry until ``stopping()`` or the end of every stream. A web page outlasts the end.

    Returns whether the user dismissed the view.
    """
    if settings.record:
        refuse_overwrite(settings.record, settings.force)
    if settings.control and not can_steer(settings):
        problem = "needs a terminal or the web page; add --web, or steer with 'smstream control'"
        raise SettingError(problem, "control")
    with ExitStack() as stack:
        if path := settings.replayed:
            reader = stack.enter_context(LogReader(path))
            beams = [BeamRecord(path.name, heading_deg=settings.heading) for _ in range(reader.beams)]
            for_eyes = settings.web or (terminal.is_available() and not settings.json)
            feed = feeds.replay(reader, settings.speed or (1.0 if for_eyes else math.inf))
        else:
            beams = [BeamRecord(source, heading_deg=settings.heading) for source in settings.sources]
            feed = feeds.live(
                [stack.enter_context(TelemetryListener(b.source, settings.keys)) for b in beams]
            )
        display = stack.enter_context(_open_display(settings, beams))
        # Last, so that an old log survives if anything else fails to start.
        recording = settings.record and stack.enter_context(LogWriter(settings.record, len(beams)))
        outlasts_end = settings.web or settings.replayed

        for batch in feed:
            if recording:
                recording.write(batch)
            display.show(batch)
            ended = not outlasts_end and all(beam.ended for beam in beams)
            if ended or stopping() or display.dismissed:
                return display.dismissed
        for beam in beams:
            beam.ended = True  # a log may stop before its streams did
        while settings.web and not stopping():
            time.sleep(feeds.TICK_S)
        return False


def can_steer(view: WebSettings) -> bool:
    return view.web or terminal.is_available()


def _open_display(settings: MonitorSettings, beams: list[BeamRecord]) -> Display:
    if settings.web:
        require_extra("web", "--web")
        from smstream.monitor.views.web.server import WebPage

        page = WebPage(beams, settings)
        log.info("the monitor is at %s", page.url)
        return page
    if settings.json:
        return JsonLines(beams)
    return terminal.Terminal(beams, settings) if terminal.is_available() else PlainLines(beams)
