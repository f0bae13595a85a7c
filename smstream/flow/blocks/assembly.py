"""The three blocks, each an inlet, a stage and an outlet for the one loop."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from smstream.flow.blocks.playback import Playback
from smstream.flow.blocks.settings import BeamformSettings, SinkSettings, SourceSettings
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.loop import Loop, Stage
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.runtime.shared_counts import SharedCounts
from smstream.formats import protect_inputs
from smstream.stream.control import ControlServer
from smstream.stream.link.ports import DELIVER_S, Outlet
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sample_count import Position
from smstream.stream.link.sender import Sender
from smstream.stream.telemetry_link import TelemetryPublisher

BlockSettings = SourceSettings | BeamformSettings | SinkSettings

# How long each waits for the end of its input after a signal: the further down the chain, the longer.
_BEAMFORMER_DRAIN_S, _SINK_DRAIN_S = 0.6, DELIVER_S

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Supervision:
    """What a supervisor adds to a block's settings."""

    shared_counts: SharedCounts | None = None
    resumed: Position | None = None
    """Where the block's last process ended."""
    started_at: float | None = None
    """When its first process had its first frame."""
    restarts_on_error: bool = False
    """Whether a source is started again after an error."""
    channels: int | None = None
    """How many a beamformer's source is likely to have."""


def run_block(settings: BlockSettings, supervision: Supervision | None = None) -> Outcome:
    """Run a block until its stream ends or a signal comes. Call it in the main thread."""
    supervision = supervision or Supervision()
    with Interruption() as interruption, ExitStack() as held:
        match settings:
            case SourceSettings():
                return _run_source(settings, supervision, interruption, held)
            case BeamformSettings():
                return _run_beamformer(settings, supervision, interruption, held)
            case SinkSettings():
                return _run_sink(settings, supervision, interruption, held)


def _run_source(
    settings: SourceSettings, supervision: Supervision, interruption: Interruption, held: ExitStack
) -> Outcome:
    with interruption.nothing_at_stake():
        inlet = held.enter_context(
            Playback(settings, settings.delivery, supervision.resumed, supervision.started_at, coded=True)
        )
        held.enter_context(protect_inputs(settings.files))
    outlet = Sender(
        settings.out,
        settings.keys,
        consumers=settings.consumers or 1,
        await_consumers=settings.consumers is not None or not inlet.live,
        live=inlet.live,
    )
    held.enter_context(outlet)
    shared_counts, restarts_on_error = supervision.shared_counts, supervision.restarts_on_error
    Loop(
        inlet, Stage(), outlet, interruption, shared_counts=shared_counts, restarts_on_error=restarts_on_error
    ).run()
    return Outcome.of("source", inlet, outlet, is_source=True)


def _run_beamformer(
    settings: BeamformSettings, supervision: Supervision, interruption: Interruption, held: ExitStack
) -> Outcome:
    for warning in settings.idle_flags:
        log.warning("%s", warning)
    # Bind first: an address in use is reported at once, and peers connect while the kernel loads.
    keys = settings.keys
    outlet = Sender(settings.out, keys, consumers=settings.consumers or 1) if settings.out else Outlet()
    held.enter_context(outlet)
    control = held.enter_context(ControlServer(settings.control, keys)) if settings.control else None
    publisher = (
        held.enter_context(TelemetryPublisher(settings.telemetry, keys)) if settings.telemetry else None
    )
    with interruption.nothing_at_stake():
        from smstream.flow.beam.reporter import ReportPublisher
        from smstream.flow.beam.stage import BeamStage

        beam = held.enter_context(BeamStage(settings, settings.name, control, channels=supervision.channels))
    inlet = held.enter_context(
        Receiver(settings.in_, settings.name, keys, supervision.resumed or beam.resumed)
    )
    if publisher:
        ReportPublisher(beam, inlet, outlet, publisher)
    is_watched = publisher.has_listeners if publisher else lambda: False
    Loop(
        inlet, beam, outlet, interruption, shared_counts=supervision.shared_counts, is_watched=is_watched
    ).run(_BEAMFORMER_DRAIN_S)
    return Outcome.of(settings.name, inlet, outlet)


def _run_sink(
    settings: SinkSettings, supervision: Supervision, interruption: Interruption, held: ExitStack
) -> Outcome:
    def stopping() -> bool:
        return interruption.is_older_than(_SINK_DRAIN_S)

    outlet = held.enter_context(Recorder(settings.output, settings, stopping=stopping))
    name = f"the sink of {Path(settings.output).name[:255]}"
    inlet = held.enter_context(Receiver(settings.in_, name, settings.keys, supervision.resumed))
    Loop(inlet, Stage(), outlet, interruption, shared_counts=supervision.shared_counts).run(_SINK_DRAIN_S)
    return Outcome.of("sink", inlet, outlet)
