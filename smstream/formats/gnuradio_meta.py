"""GNU Radio's File Meta Sink: segments of samples, each with a header before it or in a .hdr file."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smstream.errors import InputError
from smstream.formats.base.format import Format, sibling
from smstream.formats.base.recording import Capture, Recording
from smstream.formats.base.sample_formats import SampleFormat
from smstream.formats.base.snapshots import Stored, end_to_end, real_valued, warn_if_cut
from smstream.formats.base.storage import MAX_PARTS, Extent, Files, at_most
from smstream.formats.settings import RecordingSettings
from smstream.protocols.pmt import Parser, as_hertz, as_time_ns

log = logging.getLogger(__name__)

_MAGIC = b"\x09\x07\x02\x00"  # a dictionary, a pair, a short name
_DETACHED = ".hdr"
_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 2**20
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
_LONGEST_LOSS_NS = 86_400 * 10**9


@dataclass(frozen=True, slots=True)
class _Header:
    size: int
    data_bytes: int
    item: tuple[SampleFormat, int]
    """The sample format and the channel count."""
    rate_hz: float | None
    frequency_hz: float | None
    time_ns: int


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    data_path, header_path = _pair(path)
    data = files.open(data_path)
    inline = _is_header(data.read(0, _FIXED_BYTES))
    found = _inline(data) if inline else _detached(files.open(header_path), data)
    segments = list(at_most(MAX_PARTS, found, path, "segments"))
    if not segments:
        raise InputError(f"{path} has no whole File Meta Sink header; copy or record it again")
    headers = [header for header, _ in segments]
    if any(header.item != headers[0].item for header in headers):
        raise InputError(f"{path} changes its item type or size midway; it is damaged, or two files joined")
    sample_format, channels = headers[0].item
    parts = [Stored(body, sample_format, channels) for _, body in segments]
    snapshots = end_to_end(parts)
    announced_bytes = sum(header.data_bytes for header in headers)
    warn_if_cut(data.name, snapshots.length, announced_bytes // (channels * sample_format.cell.itemsize))
    layout = f"GNU Radio File Meta Sink, {sample_format.name}, {'inline' if inline else 'detached'} headers"
    return Recording(snapshots, layout, list(_captures(headers, [part.length for part in parts])))


def _is_header(head: bytes) -> bool:
    return head.startswith(_MAGIC) and b"strt" in head


def _pair(path: Path) -> tuple[Path, Path]:
    """The data file and its detached headers, given either."""
    if path.suffix.lower() == _DETACHED:
        return path.with_suffix(""), path
    return path, sibling(path.parent, path.name + _DETACHED)


def _recognise(path: Path, head: bytes) -> bool:
    header_path = _pair(path)[1]
    with Files() as files:
        return _is_header(head) or (
            header_path.is_file() and _is_header(files.open(header_path).read(0, 256))
        )


def _inline(rest: Extent) -> Iterator[tuple[_Header, Extent]]:
    while header := _header(rest):
        rest = rest.part(header.size)
        # The size is filled in when a segment ends, so a killed flowgraph leaves the last one at zero.
        if not header.data_bytes and not _MAGIC.startswith(rest.read(0, len(_MAGIC))):
            yield header, rest
            return
        yield header, rest.part(0, header.data_bytes)
        rest = rest.part(header.data_bytes)


def _detached(rest: Extent, data: Extent) -> Iterator[tuple[_Header, Extent]]:
    header = _header(rest)
    while header:
        following = _header(rest := rest.part(header.size))
        yield header, data.part(0, header.data_bytes if following else None)  # the last size may be stale
        data = data.part(header.data_bytes)
        header = following


def _header(data: Extent) -> _Header | None:
    """The header that ``data`` starts with. None, after a warning, if only scraps are left."""
    if not data.size:
        return None
    try:
        parser = Parser(data.read(0, _FIXED_BYTES))
        fields = dict(parser.value())
        numbers = [fields[key] for key in ("strt", "bytes", "size", "type")]
        if not all(type(n) is int and n >= 0 for n in numbers) or numbers[0] < parser.offset:
            raise InputError(f"strt, bytes, size and type are {numbers}")
        size, data_bytes, item_bytes, kind = numbers
        extras_bytes = min(size, _MAX_HEADER_BYTES) - parser.offset
        extras = Parser(data.read(parser.offset, extras_bytes)).value() if extras_bytes else None
    except (ValueError, LookupError, TypeError) as error:
        log.warning(f"{data.name}: ignoring the last {data.size} bytes, which have no whole header ({error})")
        return None
    frequency_hz = as_hertz(extras.get("rx_freq")) if isinstance(extras, dict) else None
    rate_hz, time_ns = as_hertz(fields.get("rx_rate")), as_time_ns(fields.get("rx_time")) or 0
    item = _item(data.name, kind, item_bytes, fields.get("cplx") is True)
    return _Header(size, data_bytes, item, rate_hz, frequency_hz, time_ns)


def _item(name: str, kind: int, item_bytes: int, is_complex: bool) -> tuple[SampleFormat, int]:
    component = np.dtype(_COMPONENTS.get(kind, "V1"))
    if not is_complex:
        raise real_valued(name, f"File Meta Sink items of {component.name}")
    channels, spare = divmod(item_bytes, 2 * component.itemsize)
    if kind not in _COMPONENTS or spare:
        raise InputError(f"{name} has items of type {kind} and {item_bytes} bytes; record complex items")
    return SampleFormat.of(component), channels


def _captures(headers: Sequence[_Header], lengths: Sequence[int]) -> Iterator[Capture]:
    """A capture wherever the radio was retuned or told the time, as it does after an overflow."""
    first = headers[0]
    last = Capture(rate_hz=first.rate_hz, frequency_hz=first.frequency_hz, time_ns=first.time_ns or None)
    yield last
    start = 0
    for before, length, header in zip(headers, lengths, headers[1:], strict=False):
        start += length
        per_ns = (before.rate_hz or 0) / 1e9
        # Without a new rx_time tag the sink repeats the last time, or adds one segment's duration to it.
        stepped = (header.time_ns - before.time_ns) * per_ns
        tagged = header.time_ns != before.time_ns and not abs(stepped - length) <= 0.5
        expected_ns = last.time_at(start)
        if not tagged and (header.rate_hz, header.frequency_hz) == (last.rate_hz, last.frequency_hz):
            continue
        late_ns = header.time_ns - (expected_ns or round(start / (per_ns or 1))) if tagged else 0
        countable = abs(late_ns) < _LONGEST_LOSS_NS
        time_ns = header.time_ns if tagged else expected_ns
        capture = Capture(
            start=start,
            gap=not countable,
            rate_hz=header.rate_hz,
            frequency_hz=header.frequency_hz,
            time_ns=time_ns,
        )
        yield (last := capture.following(last, round(late_ns * per_ns) if countable else 0))


FORMAT = Format(read=read, recognise=_recognise, companions=lambda path, files: _pair(path))
