from smstream.cli.messages import while_read
from smstream.flow.runtime.interruption import Interruption
from smstream.monitor.settings import MonitorSettings


def monitor(settings: MonitorSettings) -> None:
    """Watch beamformers live, in the terminal or on a web page, or replay a log."""
    with Interruption() as interruption, interruption.nothing_at_stake(), while_read():
        from smstream.monitor.watch import watch

        watch(settings, lambda: interruption.happened)
