from collections.abc import Iterator
from typing import TYPE_CHECKING

from smstream.cli.messages import say
from smstream.cli.outcomes import conclude
from smstream.cli.progress import progress_bar
from smstream.flow.tasks.process import ProcessSettings
from smstream.text import with_prefix

if TYPE_CHECKING:
    from smstream.flow.tasks.process import Processed


def process(settings: ProcessSettings) -> int:
    """Beamform a recording, a scene or a radio into a file, in one process."""
    from smstream.flow.tasks.process import process_file
    from smstream.monitor.views.report import Report

    report = Report(settings.plot, force=settings.force) if settings.plot else None
    with progress_bar("Beamforming") as show:
        result = process_file(settings, show, report.add if report else None)
    if result.written:
        say(*_summary(settings, result))
        if report:
            report.save()
    return conclude(result.outcome)


def _summary(settings: ProcessSettings, result: "Processed") -> Iterator[str]:
    status, speed = result.status, result.outcome.received / result.seconds
    pace = with_prefix(speed, "S/s", 3)
    real_time = f", {speed / result.rate_hz:.1f} times real time" if result.rate_hz else ""
    yield f"Wrote {result.written:,} samples to {settings.output} (input read at {pace}{real_time})"
    found = [f"Looking at {result.look_deg:.1f}°: {status.state}"]
    if status.direction_deg is not None:
        found.append(f"signal at {status.direction_deg:.1f}°")
    if status.sinr_db is not None:
        found.append(f"estimated SINR {status.sinr_db:.1f} dB")
    found.append(f"{result.updates / result.written:.2%} of snapshots updated the weights")
    yield ", ".join(found)
    if status.state == "no signal":
        yield "To find the signal's direction, run 'smstream scan' with the same input and array"
    if status.bad_samples:
        yield f"{status.bad_samples:,} snapshots held NaN, Inf or an absurd value, and gave an output of zero"
