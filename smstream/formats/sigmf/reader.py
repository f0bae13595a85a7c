"""From SigMF metadata to a recording."""

import logging
import posixpath
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from smstream.array_types import Reals
from smstream.errors import InputError
from smstream.formats.base.recording import Capture, Recording, side_by_side
from smstream.formats.base.sample_formats import SIGMF_FORMATS, SampleFormat
from smstream.formats.base.snapshots import (
    Corrected,
    Snapshots,
    Stored,
    check_channels,
    end_to_end,
    real_valued,
)
from smstream.formats.base.storage import Extent
from smstream.formats.settings import REAL_FORMAT
from smstream.formats.sigmf.folders import COLLECTION, DATA, META, Folder
from smstream.formats.sigmf.metadata import GEOMETRY, JsonObject, check_extensions
from smstream.stream.frame import MAX_CHANNELS

log = logging.getLogger(__name__)

_CLOCK_JITTER_NS = 10**6
_PHASE_OFFSET = "spatial:phase_offset"


def _phase_corrected(stored: Snapshots, entries: Sequence[tuple[int, JsonObject]]) -> Snapshots:
    """One antenna without the phase error that each capture records. No read spans two captures."""
    starts = [start for start, _ in entries]
    turns = np.exp(-1j * np.deg2rad([entry.number(_PHASE_OFFSET) or 0 for _, entry in entries])).astype("c8")
    corrected = Corrected(stored, lambda samples, start: samples * turns[bisect_right(starts, start) - 1])
    corrected.full_scale = None  # a turned sample no longer clips at the format's limit
    return corrected


def read_recording(folder: Folder, name: str) -> Recording:
    return _recording(folder, name, folder.metadata(name), None)


def read_collection(folder: Folder, name: str) -> Recording:
    """The streams side by side, in the order of their element numbers, or else as listed."""
    collection = folder.metadata(name).table("collection")
    check_extensions(collection)
    streams = [(stream, folder.metadata(stream)) for stream in _stream_names(folder, name, collection)]
    streams.sort(key=lambda stream: stream[1].table("global").count("spatial:channel_index"))
    geometry = collection.geometry()
    numbered = all("spatial:channel_index" in meta.table("global").values for _, meta in streams)
    parts = [_recording(folder, stream, meta, geometry if numbered else None) for stream, meta in streams]
    whole = side_by_side(parts, [stream for stream, _ in streams])
    if geometry is not None and whole.captures[0].positions_m is None:
        positions = _own_positions(collection, geometry, whole.snapshots.channels)
        whole = replace(whole, captures=[replace(c, positions_m=positions) for c in whole.captures])
    return whole


def files_named_by(folder: Folder, name: str) -> Iterator[str]:
    """This metadata file and every file that it leads to."""
    yield name
    meta = folder.metadata(name)
    if name.lower().endswith(COLLECTION):
        for stream in _stream_names(folder, name, meta.table("collection")):
            yield from files_named_by(folder, stream)
    else:
        yield _data_name(folder, name, meta.table("global"))


def _stream_names(folder: Folder, name: str, collection: JsonObject) -> list[str]:
    wanted = f"a list of 1 to {MAX_CHANNELS} named recordings"
    entries = collection.get("core:streams", list, wanted) or []
    # An entry is {"name": ..., "hash": ...}, or [name, hash] before SigMF 1.1.
    names = [
        e.get("name") if isinstance(e, dict) else e[0] if e and isinstance(e, list) else e for e in entries
    ]
    if not 1 <= len(names) <= MAX_CHANNELS or not all(isinstance(stream, str) for stream in names):
        raise collection.wrong("core:streams", wanted)
    return [folder.beside(name, str(stream).removesuffix(META) + META) for stream in names]


def _data_name(folder: Folder, name: str, header: JsonObject) -> str:
    dataset = header.text("core:dataset")
    return folder.beside(name, dataset) if dataset else posixpath.splitext(name)[0] + DATA


def _recording(folder: Folder, name: str, meta: JsonObject, shared_geometry: Reals | None) -> Recording:
    header = meta.table("global")
    sample_format = _sample_format(header)
    check_extensions(header)
    if header.values.get("core:metadata_only") is True:
        raise InputError(f"{meta.file} is marked core:metadata_only, so it has no samples")
    channels = header.count("core:num_channels", 1)
    check_channels(meta.file, channels)
    entries = _entries(meta)
    data = folder.open(_data_name(folder, name, header))
    data = data.part(0, max(0, data.size - header.count("core:trailing_bytes")))
    snapshots = _snapshots(data, sample_format, channels, entries)
    if entries[-1][0] > snapshots.length:
        log.warning(
            f"{data.name} is cut off: it ends after {snapshots.length} snapshots, "
            f"but its last capture starts at {entries[-1][0]}"
        )
    if channels == 1 and any(entry.number(_PHASE_OFFSET) for _, entry in entries):
        snapshots = _phase_corrected(snapshots, entries)
    captures = list(_captures(header, entries, channels, shared_geometry))
    layout = f"SigMF, {sample_format.name}, interleaved" + (f", {len(entries)} captures" * (len(entries) > 1))
    return Recording(snapshots, layout, captures)


def _sample_format(header: JsonObject) -> SampleFormat:
    datatype = header.text("core:datatype").strip().lower()
    if REAL_FORMAT.fullmatch(datatype):
        raise real_valued(header.file, datatype)
    if datatype not in SIGMF_FORMATS:
        raise header.wrong("core:datatype", "a complex SigMF datatype, such as cf32_le or ci16_le")
    return SIGMF_FORMATS[datatype]


def _entries(meta: JsonObject) -> list[tuple[int, JsonObject]]:
    """The captures in order, each with its first snapshot in this file. The first starts at 0."""
    tables = meta.tables("captures") or [JsonObject({}, meta.file)]
    entries = sorted(((table.count("core:sample_start"), table) for table in tables), key=lambda e: e[0])
    # Writers disagree on whether sample_start includes core:offset. If it does, none is below it.
    if entries[0][0] >= (offset := meta.table("global").count("core:offset")):
        entries = [(start - offset, table) for start, table in entries]
    start, first = entries[0]
    if start:
        lead_in = {key: first.values.get(key) for key in ("core:frequency", GEOMETRY)}
        lead_in["core:global_index"] = max(0, first.count("core:global_index", start) - start)
        entries.insert(0, (0, JsonObject(lead_in, meta.file)))
    return entries


def _snapshots(
    data: Extent, sample_format: SampleFormat, channels: int, entries: Sequence[tuple[int, JsonObject]]
) -> Snapshots:
    """The samples between the headers that captures may have."""
    snapshot_bytes = channels * sample_format.cell.itemsize
    parts, done = [], 0
    for start, entry in entries:
        if header_bytes := entry.count("core:header_bytes"):
            size = (start - done) * snapshot_bytes
            parts.append(Stored(data.part(0, size), sample_format, channels))
            data, done = data.part(size + header_bytes), start
    return end_to_end([*parts, Stored(data, sample_format, channels)])


def _captures(
    header: JsonObject, entries: Sequence[tuple[int, JsonObject]], channels: int, geometry: Reals | None
) -> Iterator[Capture]:
    last = Capture(
        rate_hz=header.number("core:sample_rate", low=0) or None,
        positions_m=_own_positions(header, geometry, channels),
        beamformer=header.table("smstream:beamformer").values,
    )
    index, last_digit_ns, geometry_entry = 0, 0, None
    for start, entry in entries:
        time_ns, digit_ns = entry.time("core:datetime") or (None, 0)
        capture = replace(
            last,
            start=start,
            gap=entry.values.get("smstream:gap") is True,
            frequency_hz=entry.number("core:frequency"),
            time_ns=time_ns,
            calibration=entry.values.get("spatial:calibration") not in (None, False),
            beamformer=entry.table("smstream:beamformer").values or last.beamformer,
        )
        if entry.values.get(GEOMETRY) not in (None, geometry_entry):  # antennas stay put unless it says so
            geometry_entry = entry.values[GEOMETRY]
            capture = replace(capture, positions_m=_own_positions(header, entry.geometry(), channels))
        expected_index, expected_ns = index + start - last.start, last.time_at(start)
        index = entry.count("core:global_index", expected_index)
        if "core:global_index" not in entry.values and time_ns is not None and expected_ns is not None:
            late = abs(time_ns - expected_ns) > max(digit_ns, last_digit_ns, _CLOCK_JITTER_NS)
            capture = replace(capture, gap=capture.gap or late)
        last, last_digit_ns = capture.following(last, index - expected_index), digit_ns
        yield last


def _own_positions(header: JsonObject, geometry: Reals | None, channels: int) -> Reals | None:
    """The rows of ``geometry`` for one file's channels. It lists either those or the whole array."""
    if geometry is None:
        return None
    first = 0 if len(geometry) == channels else header.count("spatial:channel_index")
    positions = geometry[first : first + channels]
    if len(positions) < channels or np.isnan(positions).any():
        log.warning(f"{header.file}: {GEOMETRY} does not place all {channels} channels, so it is ignored")
        return None
    return positions
