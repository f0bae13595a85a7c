"""A whole chain in one process: the same inlet, stage, outlet and loop, with no link between them."""

import itertools
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smstream.dsp.interface import Status
from smstream.errors import OutputError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.blocks.playback import Playback
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import OUTPUT_HELP, OutputSettings
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.loop import Loop
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.tasks.trace import Trace
from smstream.formats import files_written, refuse_inputs
from smstream.settings import REQUIRED, setting
from smstream.stream.telemetry import Telemetry

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ProcessSettings(OutputSettings, BeamStageSettings, PlaybackSettings):
    title = "Output"

    output: str = setting(REQUIRED, OUTPUT_HELP, metavar="OUTPUT", short="-o")
    trace: Path | None = setting(
        None,
        "Save each sample's update flag and γ(i), as the fields 'updated' and 'gamma'.",
        metavar="FILE.npy",
    )
    plot: Path | None = setting(None, "Draw a report of the run, such as report.png.", metavar="FILE")


@dataclass(frozen=True, kw_only=True)
class Processed:
    outcome: Outcome
    written: int
    updates: int
    look_deg: float
    status: Status
    seconds: float
    rate_hz: float | None
    """Of the input."""


def process_file(
    settings: ProcessSettings,
    on_progress: Callable[[int, int | None], None],
    on_report: Callable[[Telemetry], None] | None = None,
) -> Processed:
    """``on_progress`` gets the snapshots read so far, and their total if it is known."""
    _refuse_shared_files(settings)
    written = updates = 0
    with Interruption() as interruption, ExitStack() as held:
        with interruption.nothing_at_stake():
            inlet = held.enter_context(Playback(settings))
            outlet = Recorder(
                settings.output,
                settings,
                stopping=lambda: interruption.happened,
                inputs=settings.files,
            )
            held.enter_context(outlet)
            # Importing these may compile for seconds. In here, a signal need not wait for that.
            from smstream.flow.beam.reporter import Reporter
            from smstream.flow.beam.stage import Beam, Step

            beam = held.enter_context(Beam(settings, "process"))
        trace = held.enter_context(Trace(settings.trace, settings.force)) if settings.trace else None
        reporter = Reporter(beam, inlet, outlet, preview_every_s=0)
        total = None if settings.loop else inlet.reader.length

        def observe(step: Step) -> None:
            nonlocal written, updates
            written += len(step.out.y)
            updates += int(np.count_nonzero(step.out.updated))
            on_progress(inlet.count.received, total)
            if trace:
                trace.add(step.out)
            if on_report:
                on_report(reporter.report(step))

        beam.observers.append(observe)
        started = time.perf_counter()
        Loop(inlet, beam, outlet, interruption).run()
        if inlet.count.received < (total or 0):
            log.warning("interrupted after %s of %s snapshots", f"{inlet.count.received:,}", f"{total:,}")
        return Processed(
            outcome=Outcome.of("process", inlet, outlet),
            written=written,
            updates=updates,
            look_deg=beam.beamformer.look_deg,
            status=beam.status,
            seconds=time.perf_counter() - started,
            rate_hz=inlet.count.last.rate_hz if inlet.count.last is not None else None,
        )


def _refuse_shared_files(settings: ProcessSettings) -> None:
    """The recording's writer guards the inputs from the output. This guards all from the extra files."""
    extras = {"trace": settings.trace, "plot": settings.plot, "state": settings.state}
    named = [(f"--{key}", path) for key, path in extras.items() if path]
    others = [("the output", path) for path in files_written(Path(settings.output))]
    refuse_inputs([path for _, path in named], settings.files)
    for (role, path), (other_role, other) in [
        *itertools.combinations(named, 2),
        *itertools.product(named, others),
    ]:
        if path.resolve() == other.resolve():
            raise OutputError(f"{path} is both {role} and {other_role}; choose another name")
