"""Reads WAV and RF64 files, as the SDR programs write them."""

import logging
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.recording import Capture, Recording
from smstream.formats.base.sample_formats import SIGMF_FORMATS, SampleFormat
from smstream.formats.base.snapshots import Stored, end_to_end, real_valued, warn_if_cut, warn_if_unread
from smstream.formats.base.storage import MAX_PARTS, Extent, Files, at_most
from smstream.formats.names import capture_in_name
from smstream.formats.settings import RecordingSettings
from smstream.formats.wav.riff import AUXI, CHUNK, DS64, EXTENSIBLE, FLOAT, FMT, INTEGER, MAX_U32, NO_RATE

log = logging.getLogger(__name__)

_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_SUBFORMAT = struct.Struct("<24xH")


class _Packed24(SampleFormat):
    """Three bytes a number, for which NumPy has no type."""

    @property
    def cell(self) -> np.dtype[Any]:
        return np.dtype("V6")

    def decode(self, cells: NDArray[Any]) -> Samples:
        widened = np.zeros((len(cells), 2 * cells.shape[1], 4), np.uint8)
        widened[..., 1:] = cells.view(np.uint8).reshape(len(cells), -1, 3)
        return super().decode((widened.view("<i4")[..., 0] >> 8).astype("<i4", copy=False))


_SAMPLE_FORMATS = {
    (INTEGER, 8): SIGMF_FORMATS["cu8"],
    (INTEGER, 16): SIGMF_FORMATS["ci16"],
    (INTEGER, 24): _Packed24("ci24_le", np.dtype("<i4"), scale=2.0**23),
    (INTEGER, 32): SIGMF_FORMATS["ci32"],
    (FLOAT, 32): SIGMF_FORMATS["cf32"],
    (FLOAT, 64): SIGMF_FORMATS["cf64"],
}


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    """A KiwiSDR writes a ``data`` chunk for every 512 samples. Other programs write one in all."""
    whole = files.open(path)
    chunks: dict[bytes, Extent] = {}
    pieces: list[Extent] = []
    announced_bytes = known_bytes = 0
    for name, body, size in at_most(MAX_PARTS, _chunks(whole), path, "chunks"):
        known_bytes += CHUNK.size + body.size * (name in (b"data", b"auxi", b"kiwi", b"LIST"))
        if name == b"data":
            pieces.append(body)
            announced_bytes += size
        elif name in (b"fmt ", b"auxi"):
            chunks[name] = body
    if b"fmt " not in chunks or not pieces:
        raise InputError(f"{path} has no 'fmt ' or no 'data' chunk; copy or record it again")
    warn_if_unread(whole, whole.size - known_bytes, "are in no 'data' chunk")
    sample_format, channels, rate = _described(chunks[b"fmt "])
    snapshots = end_to_end([Stored(piece, sample_format, channels) for piece in pieces])
    warn_if_cut(str(path), snapshots.length, announced_bytes // (channels * sample_format.cell.itemsize))
    frequency_hz, time_ns = _tuning(chunks[b"auxi"]) if b"auxi" in chunks else (None, None)
    named = capture_in_name(path)
    capture = Capture(
        rate_hz=float(rate) if rate > NO_RATE else None,
        frequency_hz=frequency_hz or named.frequency_hz,
        time_ns=time_ns or named.time_ns,
    )
    kind = "WAV" if whole.read(0, 4) == b"RIFF" else "WAV (RF64)"
    return Recording(snapshots, f"{kind}, {sample_format.name}, interleaved", [capture])


def _chunks(whole: Extent) -> Iterator[tuple[bytes, Extent, int]]:
    """Each chunk's name, as much of its body as exists, and the size that it should have."""
    position, long_size, has_data = 12, None, False
    while _starts_chunk(whole, position):
        name, size = whole.fields(CHUNK, position)
        rest = whole.part(position + CHUNK.size)
        if name == b"ds64":
            long_size = rest.fields(DS64, 0)[1]
        elif name == b"data" and not has_data:
            size = _data_size(rest, long_size if long_size is not None and size == MAX_U32 else size)
            has_data = True
        yield name, rest.part(0, size), size
        position += CHUNK.size + size + size % 2


def _starts_chunk(data: Extent, position: int) -> bool:
    return position + CHUNK.size <= data.size and bool(_CHUNK_NAME.fullmatch(data.read(position, 4)))


def _data_size(rest: Extent, announced: int) -> int:
    """A recorder that streams, is killed or passes 4 GiB leaves a size that is unset, stale or wrapped."""
    if announced == MAX_U32:
        return rest.size
    for size in (announced + max(0, rest.size - announced) // 2**32 * 2**32, announced):
        after = rest.part(size + size % 2)
        if not after.size or (_starts_chunk(after, 0) and after.fields(CHUNK, 0)[1] <= after.size):
            return size
    log.warning(f"{rest.name} was not closed: it announces {announced} bytes of samples, and has {rest.size}")
    return rest.size


def _described(fmt: Extent) -> tuple[SampleFormat, int, int]:
    encoding, audio_channels, rate, _, _, bits = fmt.fields(FMT, 0)
    if encoding == EXTENSIBLE:
        (encoding,) = fmt.fields(_SUBFORMAT, 0)
    if (encoding, bits) not in _SAMPLE_FORMATS:
        raise InputError(f"{fmt.name} has encoding {encoding} with {bits} bits; save it as PCM or float")
    if audio_channels % 2:
        raise real_valued(fmt.name, f"an odd number of audio channels, {audio_channels}")
    return _SAMPLE_FORMATS[encoding, bits], audio_channels // 2, rate


def _tuning(auxi: Extent) -> tuple[float | None, int | None]:
    """The centre frequency and start time, as SpectraVue, SDR#, SDRuno and SDRangel write them."""
    if auxi.size < AUXI.size:
        return None, None
    year, month, day, hour, minute, second, millisecond, frequency, _ = auxi.fields(AUXI, 0)
    if month > 12:  # SDR Console keeps XML in a chunk of the same name
        return None, None
    time_ns = None
    with suppress(ValueError):
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
        time_ns = (1000 * seconds + millisecond) * 10**6
    return float(frequency) or None, time_ns
