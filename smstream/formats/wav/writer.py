"""Writes WAV files."""

import logging
import struct
from datetime import UTC, datetime
from typing import ClassVar

from smstream.formats.base.encoding import AUDIO
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import is_date
from smstream.formats.base.sample_formats import SIGMF_FORMATS
from smstream.formats.wav.riff import AUXI, CHUNK, DS64, FLOAT, FMT, INTEGER, MAX_U32, NO_RATE
from smstream.stream.frame import Frame

log = logging.getLogger(__name__)

MAX_RIFF_BYTES = MAX_U32
_AUXI_BYTES = 164


class WavWriter(FileWriter):
    """IQ or audio. A spare chunk holds the place of RF64's sizes, so a file can grow past 4 GiB."""

    sample_formats: ClassVar = {name: SIGMF_FORMATS[name] for name in ("cf32", "ci16")} | {AUDIO.name: AUDIO}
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
        if self.sample_format is not AUDIO and frame.frequency_hz and 0 < frame.frequency_hz <= MAX_U32:
            body = AUXI.pack(*_calendar(frame.time_ns), round(frame.frequency_hz), self._rate)
            self._auxi = _chunk(b"auxi", body.ljust(_AUXI_BYTES, b"\0"))

    @property
    def _rate(self) -> int:
        return min(max(round(self.rate_hz or 0), NO_RATE), MAX_U32)

    def header(self) -> bytes:
        snapshot_bytes, component = self.snapshot_bytes, self.sample_format.component
        data_bytes = self.length * snapshot_bytes
        byte_rate = min(self._rate * snapshot_bytes, MAX_U32)
        tracks, bits = snapshot_bytes // component.itemsize, 8 * component.itemsize
        encoding = FLOAT if component.kind == "f" else INTEGER
        fmt = FMT.pack(encoding, tracks, self._rate, byte_rate, snapshot_bytes, bits)
        fact = _chunk(b"fact", struct.pack("<I", min(self.length, MAX_U32)))
        described = _chunk(b"fmt ", fmt + b"\0\0") + fact if encoding == FLOAT else _chunk(b"fmt ", fmt)
        described += self._auxi
        riff_bytes = len(b"WAVE") + 2 * CHUNK.size + DS64.size + len(described) + data_bytes
        magic, sizes = b"RIFF", _chunk(b"JUNK", bytes(DS64.size))
        if riff_bytes >= MAX_RIFF_BYTES:
            magic, sizes = b"RF64", _chunk(b"ds64", DS64.pack(riff_bytes, data_bytes, self.length, 0))
            riff_bytes = data_bytes = MAX_U32
        return CHUNK.pack(magic, riff_bytes) + b"WAVE" + sizes + described + CHUNK.pack(b"data", data_bytes)


def _chunk(name: bytes, body: bytes) -> bytes:
    return CHUNK.pack(name, len(body)) + body


def _calendar(time_ns: int | None) -> tuple[int, ...]:
    if time_ns is None or not is_date(time_ns):
        return (0,) * 7
    return *datetime.fromtimestamp(time_ns // 10**9, UTC).timetuple()[:6], time_ns // 10**6 % 1000
