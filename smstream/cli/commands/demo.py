from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from smstream.cli.graphs import beams_of, check_views, watch_graph
from smstream.cli.messages import say
from smstream.errors import SettingError, require_posix
from smstream.flow.graph.flowgraph import load_flowgraph
from smstream.flow.graph.supervisor import Supervisor, scratch_folder
from smstream.flow.tasks.demo import JAMMER_OFF_S, STORY, Scores, UpdateCount, score_demo, write_demo
from smstream.monitor.settings import WebSettings
from smstream.settings import setting
from smstream.stream.telemetry_link import TelemetryListener

_WEB_S = 180
_ROWS = ("One antenna", "Delay-and-sum", "smstream", "Optimum")
_PHASES = ("Before the jammer", "With +30 dB jammer", "While it fades")


@dataclass(frozen=True, kw_only=True)
class DemoSettings(WebSettings):
    title = "Audio"

    audio: bool = setting(False, "Write jammed.wav and cleaned.wav in this folder, to hear side by side.")
    force: bool = setting(False, "Overwrite those files if they exist.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.audio and self.web:
            raise SettingError("and --web are two demos; choose one", "audio")
        if self.force and not self.audio:
            raise SettingError("is for the files of --audio; add that, or drop it", "force")


def demo(settings: DemoSettings) -> None:
    """Watch a jammer switch on, fade and stay nulled. Needs no radio and no files."""
    if settings.audio:
        _listen(settings.force)
    else:
        _watch(settings)


def _listen(force: bool) -> None:
    from smstream.flow.tasks import demo_audio

    say(*demo_audio.STORY)
    for clip in demo_audio.write_clips(Path(), force):
        say(f"{clip.path.name:13}{clip.receiver:13}audio SNR {clip.snr_db:z3.0f} dB")
    say("Play them in any player. For a signal of your own: smstream process ... --demod fm -o voice.wav")


def _watch(settings: WebSettings) -> None:
    require_posix("the live demo")
    check_views(settings)
    say(*STORY)
    if settings.web:
        say(f"The jammer comes and goes for {_WEB_S // 60} minutes. Ctrl-C ends it sooner.")
    with scratch_folder() as scratch:
        blocks = load_flowgraph(write_demo(scratch, _WEB_S if settings.web else JAMMER_OFF_S), scratch)
        beams = beams_of(blocks)
        with TelemetryListener(str(beams[0].telemetry)) as listener, Supervisor(blocks, scratch) as graph:
            updates = UpdateCount(listener)
            import_module("smstream.monitor.watch")  # while the blocks start
            # An empty monitor would hide the story, and the notice that explains a slow first start.
            while not (updates.snapshots or graph.is_done()):
                updates.read(wait_s=0.05)
            if not graph.stopping:
                watch_graph(graph, beams, settings, updates.read)
            graph.wait()
            updates.read()
        graph.raise_for_failure()
        scores = score_demo(scratch)
    if not scores:
        say("", "Stopped too early to measure anything.")
        return
    sink = graph.outcomes["sink"]
    say("", *_table(scores))
    say(f"Update rate {updates.rate:.2%}; samples lost {sink.lost:,} of {sink.sent:,}.")
    say("Next, on a recording of yours: smstream scan FILE")


def _table(scores: list[Scores]) -> Iterator[str]:
    yield "Measured SINR " + "".join(f"{phase:>21}" for phase in _PHASES[: len(scores)])
    for label, values in zip(_ROWS, zip(*scores, strict=True), strict=True):
        yield f"{label:14}" + "".join(f"{value:z18.1f} dB" for value in values)
