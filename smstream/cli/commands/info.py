import math
from collections.abc import Iterator
from datetime import UTC, datetime

from smstream.cli.messages import say
from smstream.flow.blocks.inputs import open_input
from smstream.flow.tasks.info import ChannelMeter, InfoSettings, InputSummary, summarise
from smstream.formats.base.recording import is_date
from smstream.formats.pipes import PipeReader
from smstream.monitor.model.advice import CLIPPING_SHARE, DEAD_DB
from smstream.stream.frame import Frame, Reader
from smstream.text import with_prefix

_COLUMNS = "{:>7}  {:>8}  {:>7}  {:>9}  {:>8}  {}"


def info(settings: InfoSettings) -> None:
    """Show an input's layout, duration and rate, and each channel's level, DC and clipping."""
    with open_input(settings) as reader:
        found = summarise(reader, settings)
    facts = [f"{label:<11}{value}" for label, value in _facts(reader, found)]
    say(*(line.rstrip() for line in (*facts, "", *_channel_table(found))))


def _facts(reader: Reader, found: InputSummary) -> Iterator[tuple[str, str]]:
    first = found.first
    yield "Input", first.origin
    yield "Layout", reader.layout
    yield "Channels", str(first.channels)
    yield "Rate", with_prefix(first.rate_hz, "S/s", 10) if first.rate_hz else "unknown; --rate gives it"
    yield "Duration", _duration(reader, found)
    if first.frequency_hz is not None:
        yield "Frequency", with_prefix(first.frequency_hz, "Hz", 10)
    if first.time_ns is not None:
        yield "Start", _moment(first.time_ns)
    if first.positions_m is not None:
        points = (", ".join(f"{value:z.4g}" for value in point) for point in first.positions_m.round(6))
        yield "Antennas", " ".join(f"({point})" for point in points) + " m"
    if first.beamformer:
        yield "Made with", ", ".join(f"{key} {value}" for key, value in first.beamformer.items())
    if not found.whole:
        yield "Measured", f"the first {_span(found.measured, first)}"
    if found.gaps:
        yield "Gaps", f"{found.gaps:,}, with {found.lost:,} snapshots known to be lost"


def _duration(reader: Reader, found: InputSummary) -> str:
    if reader.length or found.whole:
        return _span(reader.length or found.measured, found.first)
    return "live" if reader.live else "unknown" if isinstance(reader, PipeReader) else "endless"


def _span(snapshots: int, frame: Frame) -> str:
    return f"{snapshots:,} snapshots" + (f", {snapshots / frame.rate_hz:.6g} s" if frame.rate_hz else "")


def _moment(time_ns: int) -> str:
    if not is_date(time_ns):
        return f"{time_ns / 1e9:.6f} s on the radio's clock"
    return f"{datetime.fromtimestamp(time_ns / 1e9, UTC):%Y-%m-%d %H:%M:%S.%f} UTC"


def _channel_table(found: InputSummary) -> Iterator[str]:
    yield _COLUMNS.format("Channel", "Level dB", "DC dB", "Peak", "Clipping", "")
    typical_power = sorted(meter.power for meter in found.meters)[len(found.meters) // 2]
    for channel, meter in enumerate(found.meters):
        remarks = "; ".join(_remarks(meter, typical_power, channel in found.overdriven))
        levels = _decibels(meter.power), _decibels(meter.dc_power)
        yield _COLUMNS.format(channel, *levels, f"{meter.peak:.3g}", f"{meter.clipped_share:.2%}", remarks)


def _remarks(meter: ChannelMeter, typical_power: float, overdriven: bool) -> Iterator[str]:
    if meter.not_finite:
        yield f"{meter.not_finite:,} NaN or infinite"
    if not meter.power:
        yield "silent"
    elif meter.power < typical_power * 10 ** (-DEAD_DB / 10):
        yield "weak: check its cable"
    if meter.clipped_share > CLIPPING_SHARE or overdriven:
        yield f"{'overdriven' if overdriven else 'clipped'}: lower the gain"
    if meter.dc_power > meter.power / 2:
        yield "mostly DC: see --dc-block"


def _decibels(power: float) -> str:
    return f"{10 * math.log10(power):z.1f}" if power else "-inf"
