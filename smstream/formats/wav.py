"""IQ in WAV and RF64 files: each antenna is two audio channels, I and then Q."""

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
from smstream.formats.base.format import Format
from smstream.formats.base.output import SAMPLE_BYTES, FileWriter
from smstream.formats.base.recording import Capture, Recording
from smstream.formats.base.sample_formats import SIGMF_FORMATS, SampleFormat
from smstream.formats.base.snapshots import Stored, real_valued, warn_if_cut
from smstream.formats.base.storage import Extent, Files
from smstream.formats.settings import RecordingSettings
from smstream.stream.frame import Frame

log = logging.getLogger(__name__)

MAX_U32 = 2**32 - 1
MAX_RIFF_BYTES = MAX_U32
NO_RATE = 1
"""WAV must give a rate. No radio has this one, so it stands for a rate that is not known."""

_MAGIC = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_CHUNK = struct.Struct("<4sI")
_FMT = struct.Struct("<HHIIHH")  # encoding, audio channels, rate, bytes a second, bytes a snapshot, bits
_SUBFORMAT = struct.Struct("<24xH")
_DS64 = struct.Struct("<QQQI")  # file size - 8, data size, snapshots, table length
_AUXI = struct.Struct("<2H2x5H16xII")  # start time, centre frequency, converter rate
_AUXI_BYTES = 164
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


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
    (_INTEGER, 8): SIGMF_FORMATS["cu8"],
    (_INTEGER, 16): SIGMF_FORMATS["ci16"],
    (_INTEGER, 24): _Packed24("ci24_le", np.dtype("<i4"), scale=2.0**23),
    (_INTEGER, 32): SIGMF_FORMATS["ci32"],
    (_FLOAT, 32): SIGMF_FORMATS["cf32"],
    (_FLOAT, 64): SIGMF_FORMATS["cf64"],
}


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    whole = files.open(path)
    if not _MAGIC.match(magic := whole.read(0, 12)):
        raise InputError(f"{path} is not a WAV file; if it holds bare samples, rename it and add --format")
    chunks = {name: (body, size) for name, body, size in _chunks(whole)}
    if not {b"fmt ", b"data"} <= chunks.keys():
        raise InputError(f"{path} has no 'fmt ' or no 'data' chunk; copy or record it again")
    sample_format, channels, rate = _described(chunks[b"fmt "][0])
    data, announced_bytes = chunks[b"data"]
    snapshots = Stored(data, sample_format, channels)
    warn_if_cut(str(path), snapshots.length, announced_bytes // (channels * sample_format.cell.itemsize))
    frequency_hz, time_ns = _tuning(chunks[b"auxi"][0]) if b"auxi" in chunks else (None, None)
    rate_hz = float(rate) if rate > NO_RATE else None
    capture = Capture(rate_hz=rate_hz, frequency_hz=frequency_hz, time_ns=time_ns)
    kind = "WAV" if magic.startswith(b"RIFF") else "WAV (RF64)"
    return Recording(snapshots, f"{kind}, {sample_format.name}, interleaved", [capture])


def _chunks(whole: Extent) -> Iterator[tuple[bytes, Extent, int]]:
    """Each chunk's name, as much of its body as exists, and the size that it should have."""
    position, long_size = 12, None
    while _starts_chunk(whole, position):
        name, size = whole.fields(_CHUNK, position)
        rest = whole.part(position + _CHUNK.size)
        if name == b"ds64":
            long_size = rest.fields(_DS64, 0)[1]
        elif name == b"data":
            size = _data_size(rest, long_size if long_size is not None and size == MAX_U32 else size)
        yield name, rest.part(0, size), size
        position += _CHUNK.size + size + size % 2


def _starts_chunk(data: Extent, position: int) -> bool:
    return position + _CHUNK.size <= data.size and bool(_CHUNK_NAME.fullmatch(data.read(position, 4)))


def _data_size(rest: Extent, announced: int) -> int:
    """A recorder that streams, is killed or passes 4 GiB leaves a size that is unset, stale or wrapped."""
    if announced == MAX_U32:
        return rest.size
    size = announced + max(0, rest.size - announced) // 2**32 * 2**32
    after = rest.part(size + size % 2)
    if not after.size or (_starts_chunk(after, 0) and after.fields(_CHUNK, 0)[1] <= after.size):
        return size
    log.warning(f"{rest.name} was not closed: it announces {announced} bytes of samples, and has {rest.size}")
    return rest.size


def _described(fmt: Extent) -> tuple[SampleFormat, int, int]:
    encoding, audio_channels, rate, _, _, bits = fmt.fields(_FMT, 0)
    if encoding == _EXTENSIBLE:
        (encoding,) = fmt.fields(_SUBFORMAT, 0)
    if (encoding, bits) not in _SAMPLE_FORMATS:
        raise InputError(f"{fmt.name} has encoding {encoding} with {bits} bits; save it as PCM or float")
    if audio_channels % 2:
        raise real_valued(fmt.name, f"an odd number of audio channels, {audio_channels}")
    return _SAMPLE_FORMATS[encoding, bits], audio_channels // 2, rate


def _tuning(auxi: Extent) -> tuple[float | None, int | None]:
    """The centre frequency and start time, as SpectraVue, SDR#, SDRuno and SDRangel write them."""
    if auxi.size < _AUXI.size:
        return None, None
    year, month, day, hour, minute, second, millisecond, frequency, _ = auxi.fields(_AUXI, 0)
    if month > 12:  # SDR Console keeps XML in a chunk of the same name
        return None, None
    time_ns = None
    with suppress(ValueError):
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
        time_ns = (1000 * seconds + millisecond) * 10**6
    return float(frequency) or None, time_ns


class WavWriter(FileWriter):
    """32-bit float. A spare chunk holds the place of RF64's sizes, so a file can grow past 4 GiB."""

    _auxi = b""

    def describe(self, frame: Frame, continues: bool) -> None:
        if self.length:
            return
        if self.rate_hz is None:
            log.warning(
                f"the sample rate is not known, so {self.path} says {NO_RATE} Hz; give the input --rate"
            )
        elif self.rate_hz != self._rate:
            log.warning(
                f"WAV cannot hold the rate {self.rate_hz:.10g} Hz, so {self.path} says {self._rate} Hz"
            )
        if frame.frequency_hz and 0 < frame.frequency_hz <= MAX_U32:
            body = _AUXI.pack(*_calendar(frame.time_ns), round(frame.frequency_hz), self._rate)
            self._auxi = _chunk(b"auxi", body.ljust(_AUXI_BYTES, b"\0"))

    @property
    def _rate(self) -> int:
        return min(max(round(self.rate_hz or 0), NO_RATE), MAX_U32)

    def header(self) -> bytes:
        snapshot_bytes = self.channels * SAMPLE_BYTES
        data_bytes = self.length * snapshot_bytes
        byte_rate = min(self._rate * snapshot_bytes, MAX_U32)
        fmt = _FMT.pack(_FLOAT, 2 * self.channels, self._rate, byte_rate, snapshot_bytes, 32) + b"\0\0"
        fact = struct.pack("<I", min(self.length, MAX_U32))
        described = _chunk(b"fmt ", fmt) + _chunk(b"fact", fact) + self._auxi
        riff_bytes = len(b"WAVE") + 2 * _CHUNK.size + _DS64.size + len(described) + data_bytes
        magic, sizes = b"RIFF", _chunk(b"JUNK", bytes(_DS64.size))
        if riff_bytes >= MAX_RIFF_BYTES:
            magic, sizes = b"RF64", _chunk(b"ds64", _DS64.pack(riff_bytes, data_bytes, self.length, 0))
            riff_bytes = data_bytes = MAX_U32
        return _CHUNK.pack(magic, riff_bytes) + b"WAVE" + sizes + described + _CHUNK.pack(b"data", data_bytes)


def _chunk(name: bytes, body: bytes) -> bytes:
    return _CHUNK.pack(name, len(body)) + body


def _calendar(time_ns: int | None) -> tuple[int, ...]:
    if time_ns is None:
        return (0,) * 7
    return *datetime.fromtimestamp(time_ns // 10**9, UTC).timetuple()[:6], time_ns // 10**6 % 1000


FORMAT = Format(
    read=read,
    suffixes=(".wav", ".rf64"),
    recognise=lambda path, head: bool(_MAGIC.match(head)),
    writers={".wav": WavWriter},
)
