from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress

from smstream.cli.outcomes import conclude
from smstream.flow.block_settings import ProcessSettings
from smstream.text import printable, with_prefix

if TYPE_CHECKING:
    from smstream.flow.process import Processed


def process(settings: ProcessSettings) -> int:
    """Beamform a recording, a scene or a radio into a file, in one process."""
    from smstream.flow.process import process_file
    from smstream.monitor.report import Report

    report = Report(settings.plot, force=settings.force) if settings.plot else None
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Beamforming", total=None)

        def show(done: int, total: int | None) -> None:
            bar.update(task, completed=done, total=total)

        result = process_file(settings, show, report.add if report else None)
    if result.written:
        for line in _summary(settings, result):
            print(printable(line))
        if report:
            report.save()
    return conclude(result.outcome)


def _summary(settings: ProcessSettings, result: "Processed") -> Iterator[str]:
    status, speed = result.status, result.outcome.received / result.seconds
    pace = with_prefix(speed, "S/s", 3)
    real_time = f", {speed / result.rate_hz:.1f} times real time" if result.rate_hz else ""
    yield f"Wrote {result.written:,} samples to {settings.output} at {pace}{real_time}"
    found = [f"Looking at {result.look_deg:.1f}°: {status.state}"]
    if status.direction_deg is not None:
        found.append(f"signal at {status.direction_deg:.1f}°")
    if status.sinr_db is not None:
        found.append(f"estimated SINR {status.sinr_db:.1f} dB")
    found.append(f"{result.updates / result.written:.2%} of snapshots updated the weights")
    yield ", ".join(found)
    if status.bad_samples:
        yield f"{status.bad_samples:,} snapshots held NaN, Inf or an absurd value, and gave an output of zero"
