"""What ``run`` and ``demo`` share: the monitor on top of a running flowgraph."""

from collections.abc import Callable, Sequence

from smstream.cli.messages import while_read
from smstream.extras import require_extra
from smstream.flow.blocks.settings import BeamformSettings
from smstream.flow.graph.flowgraph import Block, reaching
from smstream.flow.graph.supervisor import Supervisor
from smstream.monitor.settings import MonitorSettings, WebSettings


def check_views(web: WebSettings) -> None:
    """Fail before any block has started."""
    if web.web:
        require_extra("web", "--web")


def beams_of(blocks: Sequence[Block]) -> list[BeamformSettings]:
    return [block.settings for block in blocks if isinstance(block.settings, BeamformSettings)]


def watch_graph(
    supervisor: Supervisor,
    beams: Sequence[BeamformSettings],
    web: WebSettings,
    tick: Callable[[], None] = lambda: None,
) -> None:
    """Show the monitor while the graph runs. Quitting the monitor stops the graph."""
    from smstream.monitor.watch import can_steer, watch

    def is_done() -> bool:
        tick()
        return supervisor.is_done()

    settings = MonitorSettings(
        sources=tuple(reaching(str(beam.telemetry)) for beam in beams),
        control=tuple(reaching(str(beam.control)) for beam in beams if can_steer(web)),
        keys=beams[0].keys,
        **web.to_table(WebSettings),
    )
    with while_read():
        if watch(settings, is_done):
            supervisor.stop()
