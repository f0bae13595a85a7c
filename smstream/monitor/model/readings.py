"""The headline numbers, as text."""

import math
from typing import NamedTuple

from smstream.dsp.interface import RUNNING
from smstream.monitor.model.advice import HIGH_LOAD
from smstream.monitor.model.beam_record import BeamRecord
from smstream.text import with_prefix

UNKNOWN = "-"
_LABELS = ("SINR", "Gain", "Updates", "Rate", "Load", "Latency", "Lost")
_STATE_TONES = {"locked": "good", RUNNING: "good", "no signal": "bad", "stale": "bad"}


class Reading(NamedTuple):
    label: str
    value: str
    detail: str = ""
    tone: str = "plain"


def state_reading(beam: BeamRecord) -> Reading:
    """The beamformer's state while it is heard, and else why it is not."""
    report = beam.measured
    if report is None:
        return Reading("State", beam.link, "no samples yet", "note")
    if beam.link != "live" and not beam.whole_run:
        return Reading("State", beam.link, f"was {report.state}", _STATE_TONES.get(beam.link, "note"))
    at = report.direction_deg if report.has_geometry else None
    found = "" if at is None else f", found {at:.1f}°"
    state = "frozen" if report.frozen else report.state
    look = report.look or f"{report.look_deg:g}°"
    return Reading("State", state, f"look {look}{found}", _STATE_TONES.get(state, "warning"))


def readings(beam: BeamRecord) -> list[Reading]:
    report, totals = beam.measured, beam.latest
    if report is None or totals is None:
        return [Reading(label, UNKNOWN, tone="note") for label in _LABELS]
    recent = beam.recent()
    sinr_db = math.nan if report.sinr_db is None else report.sinr_db
    latency_ms = math.nan if report.latency_s is None else report.latency_s * 1e3
    carrier = f"at {with_prefix(report.frequency_hz, 'Hz')}" if report.frequency_hz else "sample rate"
    lost = totals.lost_samples
    values: list[tuple[str, ...]] = [
        (_number(sinr_db, ".1f", " dB"), "not estimated" if report.state == RUNNING else "blind estimate"),
        (_number(sinr_db - beam.antenna_sinr_db, "+.1f", " dB"), "over one antenna"),
        (_number(100 * recent.updates / recent.samples, ".2f", "%"), "of snapshots"),
        (with_prefix(report.rate_hz, "S/s", 4), carrier) if report.rate_hz else (UNKNOWN, "give --rate"),
        (f"{report.load:.0%}", "of one core", "warning" if report.load > HIGH_LOAD else "plain"),
        (_number(latency_ms, ".1f", " ms"), "source to output"),
        (_count(lost), f"of {_count(lost + totals.received_samples)} samples", "bad" if lost else "plain"),
    ]
    return [Reading(label, *value) for label, value in zip(_LABELS, values, strict=True)]


def _number(value: float, style: str, unit: str) -> str:
    return f"{value:{style}}{unit}" if math.isfinite(value) else UNKNOWN


def _count(samples: int) -> str:
    return f"{samples:,}" if samples < 1_000_000 else with_prefix(samples, "", 3)
