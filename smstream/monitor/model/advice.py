"""What is wrong or worth knowing, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smstream.array_types import Flags
from smstream.monitor.model.analysis import Directions
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.model.emitters import apart_deg
from smstream.stream.telemetry import Telemetry

CLIPPING_SHARE = 0.001
HIGH_LOAD = 0.9
DEAD_DB = 20.0  # below the median channel
_OFF_LOOK_DEG = 5.0
_STATES = {
    "no signal": "No signal comes from the look direction at present; 'smstream scan' lists the emitters.",
    "fallback": "The signal looks like noise, so minimum variance alone sets the weights.",
}


class Message(NamedTuple):
    tone: str
    """A key of `palette.TONES`."""
    text: str


def advise(beam: BeamRecord, directions: Directions) -> list[Message]:
    """The most urgent first."""
    found = []
    if beam.link == "waiting":
        found.append(Message("note", f"Waiting for telemetry from {beam.source}."))
    if beam.link == "stale":
        text = f"No telemetry for {beam.silent_s:.0f} s: the beamformer has stopped, or has no input."
        found.append(Message("bad", text))
    if beam.latest:
        found += [Message("bad", text) for text in _losses(beam.latest)]
        found += [Message("warning", _as_sentence(text)) for text in beam.latest.warnings]
    if beam.measured:
        found += [Message("warning", text) for text in _problems(beam.measured, beam.whole_run)]
    if len(directions.in_main_lobe_deg) > 1:
        angles = " and ".join(f"{angle:.0f}°" for angle in sorted(directions.in_main_lobe_deg))
        found.append(Message("warning", f"Emitters at {angles} share the main lobe, which costs SINR."))
    if beam.heading_deg is not None and len(directions.angles_deg) and np.ptp(directions.angles_deg) <= 180:
        found.append(Message("note", "--heading has no effect: a line of antennas gives no bearings."))
    return found


def _losses(report: Telemetry) -> Iterator[str]:
    if report.lost_samples:
        yield f"{report.lost_samples:,} samples were lost before they reached the beamformer."
    if report.bad_samples:
        yield f"{report.bad_samples:,} snapshots held NaN, Inf or absurd values, and gave zeros."
    if report.bad_messages:
        yield f"{report.bad_messages:,} bad messages were dropped; the beamformer's log says why."


def _problems(report: Telemetry, offline: bool) -> Iterator[str]:
    if (clipped := report.clipping > CLIPPING_SHARE).any():
        yield f"{_channels(clipped)} clipping; lower the radio's gain."
    if (dead := report.levels_db < np.sort(report.levels_db)[len(report.levels_db) // 2] - DEAD_DB).any():
        yield f"{_channels(dead)} far weaker than the rest; check the antenna and its cable."
    if report.load > HIGH_LOAD and not offline:
        yield "The beamformer has no time to spare; a live source would lose samples."
    if report.frozen:
        yield "The weights are frozen: a new jammer will not be nulled until you resume."
    yield from map(_as_sentence, report.advice)
    if report.advice or report.look:  # the beamformer's own word is better, and silence is usual for "any"
        return
    if report.state in _STATES:
        yield _STATES[report.state]
    found = report.direction_deg
    if report.state == "locked" and found is not None and apart_deg(found, report.look_deg) > _OFF_LOOK_DEG:
        yield f"The signal is at {found:.0f}°, not {report.look_deg:g}°; check the angle and the calibration."


def _as_sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def _channels(chosen: Flags) -> str:
    numbers = [str(number) for number in np.flatnonzero(chosen)]
    if len(numbers) > 8:
        return f"{len(numbers)} channels are"
    return f"Channel {numbers[0]} is" if len(numbers) == 1 else f"Channels {', '.join(numbers)} are"
