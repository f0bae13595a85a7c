from collections.abc import Iterator

from smstream.cli.messages import say
from smstream.cli.outcomes import conclude
from smstream.cli.progress import progress_bar
from smstream.dsp.looks import WHOLE_BAND, emitter_number
from smstream.flow.tasks.process import Processed, ProcessSettings, named_apart, process_signals
from smstream.text import with_prefix

_NEGLIGIBLE = 0.005  # of the run


def process(settings: list[ProcessSettings]) -> int:
    """Beamform a recording, a scene or a radio into a file, in one process."""
    from smstream.monitor.views.report import Report

    signals = named_apart(settings)
    reports = [Report(each.plot, force=each.force) if each.plot else None for each in signals]
    with progress_bar("Beamforming") as show:
        results = process_signals(signals, show, [report.add if report else None for report in reports])
    for result, report in zip(results, reports, strict=True):
        if result.beamformed:
            say(*_summary(result))
            if report:
                report.save()
    return conclude(max((result.outcome for result in results), key=lambda each: (each.status, each.lost)))


def _summary(result: Processed) -> Iterator[str]:
    status, speed = result.status, result.outcome.received / result.seconds
    pace = with_prefix(speed, "S/s", 3)
    real_time = f", {speed / result.rate_hz:.1f} times real time" if result.rate_hz else ""
    yield f"Wrote {result.written:,} samples to {result.destination} (input read at {pace}{real_time})"
    if result.look_deg is not None:
        yield from _findings(result, result.look_deg)
    if status.bad_samples:
        yield f"{status.bad_samples:,} snapshots held NaN, Inf or an absurd value, and gave an output of zero"


def _findings(result: Processed, look: float | str) -> Iterator[str]:
    status = result.status
    if look in WHOLE_BAND:
        yield from (f"Whole band: {text}" for text in list(result.advice)[:1])
        return
    words = f"Following {look}" if emitter_number(look) else f"Looking for {look} signal"
    where = words if isinstance(look, str) else f"Looking at {look:.1f}°"
    states = [state + _for(share) for state, share in result.states.items() if share > _NEGLIGIBLE]
    found = [f"{where}: {', '.join(states)}"]
    if status.direction_deg is not None:
        found.append(f"signal at {status.direction_deg:.1f}°")
    if status.sinr_db is not None:
        found.append(f"estimated SINR {status.sinr_db:z.1f} dB")
    found.append(f"{result.updates / result.beamformed:.2%} of snapshots updated the weights")
    yield ", ".join(found)
    for text, share in result.advice.items():
        yield f"Note{_for(share)}: {text}"
    if result.states.get("no signal") and status.sinr_db is None:  # and so not merely between bursts
        yield "To find the signal's direction, run 'smstream scan' with the same input and array"


def _for(share: float) -> str:
    return "" if share >= 1 - _NEGLIGIBLE else f" ({max(share, 0.01):.0%} of the time)"
