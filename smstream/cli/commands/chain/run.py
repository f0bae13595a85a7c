import contextlib
import logging
import sys
from dataclasses import dataclass
from pathlib import Path

from smstream.cli.graphs import beams_of, check_views, watch_graph
from smstream.cli.messages import say
from smstream.errors import SettingError
from smstream.flow.graph.flowgraph import Block, RestartSettings, load_flowgraph, reaching
from smstream.flow.graph.supervisor import Supervisor, scratch_folder
from smstream.monitor.settings import WebSettings
from smstream.settings import REQUIRED, setting

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class RunSettings(RestartSettings, WebSettings):
    title = "Flowgraph"

    flowgraph: Path = setting(
        REQUIRED, "A file of sources, beamformers and sinks.", metavar="FLOWGRAPH.toml", positional=True
    )
    only: str | None = setting(
        None, "Run only these blocks, named between commas, on this host.", metavar="NAMES"
    )
    duration: float | None = setting(
        None,
        "End each source after this many seconds of signal, whatever its own key says.",
        metavar="SECONDS",
        above=0,
        at_most=1e9,
    )
    monitor: bool = setting(False, "Show the monitor in this terminal.")
    force: bool = setting(False, "Let sinks overwrite files that exist.")


def run(settings: RunSettings) -> None:
    """Run the blocks of a flowgraph file as supervised processes."""
    check_views(settings)
    only = [name.strip() for name in (settings.only or "").split(",") if name.strip()]
    with scratch_folder() as scratch:
        blocks = load_flowgraph(
            settings.flowgraph,
            scratch,
            only=only,
            force=settings.force,
            restart=settings.restart,
            duration=settings.duration,
        )
        _check_monitor(settings, blocks)
        pipes_samples = any(block.writes_standard_output for block in blocks)
        with contextlib.redirect_stdout(sys.stderr) if pipes_samples else contextlib.nullcontext():
            _supervise(settings, blocks, scratch)


def _check_monitor(settings: RunSettings, blocks: list[Block]) -> None:
    if (settings.monitor or settings.web) and not beams_of(blocks):
        raise SettingError("has no beamformer to show here; drop it", "web" if settings.web else "monitor")
    if settings.monitor and settings.web:
        log.warning("--web takes the place of --monitor; run 'smstream monitor' in another terminal for both")
    if settings.monitor and any(b.reads_standard_input or b.writes_standard_output for b in blocks):
        problem = "needs the terminal, which a block with '-' uses; run 'smstream monitor' in another"
        raise SettingError(problem, "monitor")


def _supervise(settings: RunSettings, blocks: list[Block], scratch: Path) -> None:
    beams = beams_of(blocks)
    with Supervisor(blocks, scratch) as supervisor:
        say(f"Running {', '.join(block.name for block in blocks)}; Ctrl-C stops.")
        for beam in beams:
            for label, endpoint in (("monitor", beam.telemetry), ("control", beam.control)):
                say(f"{beam.name}: smstream {label} {reaching(str(endpoint))}")
        if settings.monitor or settings.web:
            watch_graph(supervisor, beams, settings)
        supervisor.wait()
    for outcome in supervisor.outcomes.values():
        say(outcome.summary)
    supervisor.raise_for_failure()
