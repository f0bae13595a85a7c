"""A whole chain in one process: the same inlet, stage, outlet and loop, with no link between them."""

import itertools
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from smstream.dsp.interface import ANY, BeamOutput, Status
from smstream.errors import OutputError, SettingError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.blocks.playback import Playback
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import OUTPUT_HELP, OutputSettings
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.loop import Loop, Stage
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.tasks.signals import Fork, tagged, tags_of
from smstream.flow.tasks.trace import Trace
from smstream.formats import files_written, refuse_inputs
from smstream.settings import REQUIRED, declarations, setting
from smstream.stream.telemetry import Telemetry

OnProgress = Callable[[int, int | None], None]
OnReport = Callable[[Telemetry], None]

_LOOK = next(declared for declared in declarations(BeamStageSettings) if declared.key == "look")

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ProcessSettings(OutputSettings, BeamStageSettings, PlaybackSettings):
    title = "Output"
    repeatable = ("look", "tune", "bandwidth", "output")

    output: str = setting(REQUIRED, OUTPUT_HELP, metavar="OUTPUT", short="-o")
    look: float | str | None = setting(  # type: ignore[assignment]
        None, f"{_LOOK.help} Needed, unless the input has one channel.", metavar="DEG", choices=_LOOK.choices
    )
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
    """Samples at the output's own rate."""
    destination: str
    beamformed: int
    updates: int
    look_deg: float | str | None
    """None for an input of one channel, which was not beamformed."""
    status: Status
    """Of the whole run: the usual state, the median estimates, and the advice that held."""
    states: dict[str, float]
    """The share of the run in each, the largest first."""
    advice: dict[str, float]
    """Likewise."""
    seconds: float
    rate_hz: float | None
    """Of the input."""


def process_file(
    settings: ProcessSettings, on_progress: OnProgress, on_report: OnReport | None = None
) -> Processed:
    """``on_progress`` gets the snapshots read so far, and their total if it is known."""
    return process_signals([settings], on_progress, [on_report])[0]


def process_signals(
    signals: Sequence[ProcessSettings], on_progress: OnProgress, on_reports: Sequence[OnReport | None]
) -> list[Processed]:
    """Take several signals from one pass over the input, which the settings of the first describe."""
    _refuse_shared_files(signals)
    with Interruption() as interruption, ExitStack() as held:
        with interruption.nothing_at_stake():
            inlet = held.enter_context(Playback(signals[0]))
            channels = inlet.likely_channels
            branches = [_Branch(settings, channels, interruption, held) for settings in signals]
        for branch, on_report in zip(branches, on_reports, strict=True):
            branch.observe(inlet, on_report, held)
        branches[-1].beam.observers.append(lambda _: on_progress(inlet.count.received, inlet.length))
        started = time.perf_counter()
        pairs = [(branch.beam, branch.outlet) for branch in branches]
        stage, outlet = pairs[0] if len(pairs) == 1 else (Stage(), Fork(pairs))
        Loop(inlet, stage, outlet, interruption).run()
        outlet.close()
        if interruption.happened and not inlet.is_complete and (total := inlet.length):
            log.warning("interrupted after %s of %s snapshots", f"{inlet.count.received:,}", f"{total:,}")
        return [branch.result(inlet, time.perf_counter() - started) for branch in branches]


def named_apart(signals: Sequence[ProcessSettings]) -> list[ProcessSettings]:
    """Where several signals were given one file, each gets its own: beam.wav becomes beam-60deg.wav."""
    if len(signals) == 1:
        return list(signals)
    output = signals[0].output
    is_shared = all(each.output == output for each in signals)
    if is_shared and (output == "-" or "://" in output or Path(output).is_fifo()):
        raise SettingError(f"{output} can carry only one signal; give -o once for each", "output")
    named = []
    for each, tag in zip(signals, tags_of(signals), strict=True):
        files: dict[str, Any] = {key: tagged(path, tag) for key, path in _extra_files(each).items()}
        named.append(
            replace(each, output=str(tagged(Path(output), tag)) if is_shared else each.output, **files)
        )
    return named


class _Branch:
    """One signal's way from the input to its files."""

    def __init__(
        self, settings: ProcessSettings, channels: int | None, interruption: Interruption, held: ExitStack
    ) -> None:
        if settings.look is None:
            if (len(settings.channel_map or ()) or channels) != 1:
                problem = "is needed, unless the input has one channel: give an angle from 'smstream scan'"
                raise SettingError(f"{problem}, or one of {', '.join(_LOOK.choices)}", "look")
            settings = replace(settings, look=ANY)
        self._settings = settings
        self.outlet = held.enter_context(
            Recorder(settings.output, settings, stopping=lambda: interruption.happened, inputs=settings.files)
        )
        from smstream.flow.beam.stage import BeamStage  # may load Numba, which --help must not

        self.beam = held.enter_context(BeamStage(settings, "process", alone=True, channels=channels))
        self._beamformed = self._updates = 0

    def observe(self, inlet: Playback, on_report: OnReport | None, held: ExitStack) -> None:
        settings, observers = self._settings, self.beam.observers
        observers.append(lambda step: self._count(step.out))
        if settings.trace:
            trace = held.enter_context(Trace(settings.trace, settings.force))
            observers.append(lambda step: trace.add(step.out))
        if on_report:
            from smstream.flow.beam.reporter import Reporter

            reporter = Reporter(self.beam, inlet, self.outlet, preview_every_s=0)
            observers.append(lambda step: on_report(reporter.report([step])))

    def result(self, inlet: Playback, seconds: float) -> Processed:
        summary = self.beam.summary()
        status = self.beam.status
        return Processed(
            outcome=Outcome.of("process", inlet, self.outlet),
            written=self.outlet.written,
            destination=self.outlet.destination,
            beamformed=self._beamformed,
            updates=self._updates,
            look_deg=self.beam.steered.steering.look if len(self.beam.beamformer.array) > 1 else None,
            status=replace(
                status,
                state=next(iter(summary.states), status.state),
                advice=tuple(summary.advice),
                sinr_db=summary.sinr_db,
                direction_deg=summary.direction_deg,
            ),
            states=summary.states,
            advice=summary.advice,
            seconds=seconds,
            rate_hz=inlet.count.last.rate_hz if inlet.count.last is not None else None,
        )

    def _count(self, out: BeamOutput) -> None:
        self._beamformed += len(out.y)
        self._updates += int(np.count_nonzero(out.updated))


def _extra_files(settings: ProcessSettings) -> dict[str, Path]:
    return {key: path for key in ("trace", "plot", "state") if (path := getattr(settings, key))}


def _refuse_shared_files(signals: Sequence[ProcessSettings]) -> None:
    """The recording's writer guards the inputs from the output. This guards every other pair."""
    extras = [(f"--{key}", path) for each in signals for key, path in _extra_files(each).items()]
    outputs = [("the output", path) for each in signals for path in files_written(Path(each.output))]
    refuse_inputs([path for _, path in extras], signals[0].files)
    for (role, path), (other_role, other) in itertools.combinations(extras + outputs, 2):
        if path.resolve() == other.resolve():
            use = f"{role} of two signals" if role == other_role else f"both {role} and {other_role}"
            raise OutputError(f"{path} is {use}; choose another name")
