import os
import sys
import threading
import webbrowser
from contextlib import ExitStack
from dataclasses import dataclass

from smstream.cli.messages import say
from smstream.cli.outcomes import conclude
from smstream.extras import require_extra
from smstream.flow.blocks.playback import Playback
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.tasks.listen.settings import ReceiverSettings
from smstream.install.shipped import shipped
from smstream.monitor.settings import PageSettings
from smstream.settings import setting
from smstream.stream.telemetry import Telemetry

_EXAMPLE = "scenes/stations.toml"


@dataclass(frozen=True, kw_only=True)
class ListenSettings(PageSettings, ReceiverSettings):
    title = "Web page"

    inputs: tuple[str, ...] = setting(
        (),
        "A radio's address, a recording or a scene, as for process. Default: a simulated band.",
        metavar="INPUT...",
        positional=True,
    )
    no_browser: bool = setting(False, "Only print the page's address.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", self.inputs or (str(shipped("examples") / _EXAMPLE),))
        super().__post_init__()


def listen(settings: ListenSettings) -> int:
    """Hear a radio, a recording or a scene on a web page, and click on its stations."""
    require_extra("web", "'smstream listen'")
    with Interruption() as interruption, ExitStack() as held:
        with interruption.nothing_at_stake():
            from smstream.flow.tasks.listen.receiver import ListenStage
            from smstream.monitor.model.beam_record import BeamRecord
            from smstream.monitor.views.web.server import WebPage

            inlet = held.enter_context(Playback(settings.paced()))
            receiver = held.enter_context(ListenStage(settings, inlet))
            page = held.enter_context(WebPage([BeamRecord("the input")], settings, receiver))
        say(f"Listen at {page.url} or play {page.url}audio.wav. Ctrl-C stops.")
        browser = threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True)
        opens_browser = not settings.no_browser and _has_browser()

        def show(report: Telemetry) -> None:
            page.show([(0, report)])
            if opens_browser and not browser.ident:  # only now is it certain that the settings suit the input
                browser.start()

        outcome = receiver.run(interruption, show)
    return conclude(outcome)


def _has_browser() -> bool:
    """Without a desktop, Python would start a text browser in this terminal."""
    has_desktop = sys.platform in ("darwin", "win32") and "SSH_CONNECTION" not in os.environ
    return has_desktop or any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")))
