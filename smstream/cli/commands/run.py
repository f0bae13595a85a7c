from dataclasses import dataclass
from pathlib import Path

from smstream.cli.graphs import beams_of, check_views, watch_graph
from smstream.cli.messages import say
from smstream.errors import SettingError
from smstream.flow.graph.flowgraph import load_flowgraph, reaching
from smstream.flow.graph.supervisor import Supervisor, scratch_folder
from smstream.monitor.settings import WebSettings
from smstream.settings import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class RunSettings(WebSettings):
    title = "Flowgraph"

    flowgraph: Path = setting(
        REQUIRED, "A file of sources, beamformers and sinks.", metavar="FLOWGRAPH.toml", positional=True
    )
    only: str | None = setting(
        None, "Run only these blocks, named between commas, on this host.", metavar="NAMES"
    )
    monitor: bool = setting(False, "Show the monitor in this terminal.")
    force: bool = setting(False, "Let sinks overwrite files that exist.")


def run(settings: RunSettings) -> None:
    """Run the blocks of a flowgraph file as supervised processes."""
    check_views(settings)
    only = [name.strip() for name in (settings.only or "").split(",") if name.strip()]
    with scratch_folder() as scratch:
        blocks = load_flowgraph(settings.flowgraph, scratch, only=only, force=settings.force)
        beams, watched = beams_of(blocks), settings.monitor or settings.web
        if watched and not beams:
            raise SettingError(
                "has no beamformer to show here; drop it", "web" if settings.web else "monitor"
            )
        with Supervisor(blocks, scratch) as supervisor:
            say(f"Running {', '.join(block.name for block in blocks)}; Ctrl-C stops.")
            for beam in beams:
                for label, endpoint in (("monitor", beam.telemetry), ("control", beam.control)):
                    say(f"{beam.name}: smstream {label} {reaching(str(endpoint))}")
            if watched:
                watch_graph(supervisor, beams, settings)
            supervisor.wait()
    for outcome in supervisor.outcomes.values():
        say(outcome.summary)
    supervisor.raise_for_failure()
