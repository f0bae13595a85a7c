"""Linrad's raw files, which rsp-recorder also writes for an RSPduo.

A file is a header, up to two calibration tables, and interleaved samples of 16 or 18 bits.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.format import Format
from smstream.formats.base.recording import Capture, Recording, is_date
from smstream.formats.base.sample_formats import SAMPLE_FORMATS
from smstream.formats.base.snapshots import Corrected, Grid, Snapshots, Stored, real_valued, swap_iq
from smstream.formats.base.storage import Extent, Files
from smstream.formats.settings import RecordingSettings

_START = struct.Struct("<iI")  # a negative version, and for -3 and -4 the size of the vendor's bytes
_TUNING = struct.Struct("<ddi")  # time, centre in MHz, and -1 for a mirrored spectrum
_INPUT = struct.Struct("<4IB")  # mode, antennas, converter channels, rate, calibration tables
_TABLE = struct.Struct("<10I")  # stands both before and after a calibration table
_WIDE, _IQ, _BYTES, _FLOAT = 1, 4, 8, 64
_CI16 = SAMPLE_FORMATS["ci16"]
_MAX_HEADER_BYTES = 2**16
_NOT_LINRAD = "if it is not a Linrad file, give --skip-bytes, --format and --channels"


class _Header(NamedTuple):
    size: int
    seconds: float
    megahertz: float
    direction: int
    mode: int
    antennas: int
    converters: int
    rate: int
    tables: int


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    data = files.open(path)
    header = _header(data.read(0, _MAX_HEADER_BYTES))
    if not header or header.mode & (_BYTES | _FLOAT):
        raise InputError(f"{path} has a Linrad header that smstream cannot read; {_NOT_LINRAD}")
    if not header.mode & _IQ or header.converters == header.antennas:
        raise real_valued(str(path), "by its Linrad header")
    data, is_wide = _after_tables(data.part(header.size), header.tables), header.mode & _WIDE
    snapshots = _Packed18(data, header.antennas) if is_wide else Stored(data, _CI16, header.antennas)
    time_ns = round(header.seconds * 1e9) if 0 < header.seconds < 2**33 else 0
    capture = Capture(
        rate_hz=float(header.rate),
        frequency_hz=round(header.megahertz * 1e6, 3) if 0 < header.megahertz < 1e6 else None,
        time_ns=time_ns if is_date(time_ns) else None,  # Linrad itself stores the time of day
    )
    layout = f"Linrad, {18 if is_wide else 16} bits, interleaved"
    return Recording(snapshots if header.direction > 0 else Corrected(snapshots, swap_iq), layout, [capture])


def _header(head: bytes) -> _Header | None:
    """There is no magic number, and quiet samples often start with -1, so every field must be plausible."""
    try:
        version, vendor_bytes = _START.unpack_from(head)
        start = 0 if version >= 0 else _TUNING.size + (4 if version >= -2 else 8 + vendor_bytes)
        tuning = _TUNING.unpack_from(head, start - _TUNING.size) if start else (0, 0, 1)
        header = _Header(start + _INPUT.size, *tuning, *_INPUT.unpack_from(head, start))
    except struct.error:
        return None
    channels_fit = header.antennas in (1, 2) and header.converters in (header.antennas, 2 * header.antennas)
    flags_fit = version >= -4 and abs(header.direction) == 1 and header.mode < 256 and header.tables < 4
    return header if channels_fit and flags_fit and 1000 <= header.rate < 2**31 else None


def _recognise(path: Path, head: bytes) -> bool:
    version, vendor_bytes = _START.unpack(head[: _START.size].ljust(_START.size))
    if version in (-3, -4) and len(head) < 8 + vendor_bytes + _TUNING.size + _INPUT.size < _MAX_HEADER_BYTES:
        return True  # the rest of the header is beyond these bytes
    header = _header(head)
    if header and version >= 0:
        # The oldest files start at the mode. In quiet 16-bit samples, the rate's lower half would be near 0.
        return path.suffix.lower() == ".raw" and 100 < header.rate % 2**16 < 2**16 - 100
    return header is not None


def _after_tables(data: Extent, tables: int) -> Extent:
    """The tables correct each antenna's filter and IQ balance. They are skipped, and not applied."""
    for kind in (1, 2):
        if tables & kind:
            sizes = data.fields(_TABLE, 0)
            floats = (sizes[7] or sizes[1]) * (2 * sizes[6] + 1) if kind == 1 else 8 * sizes[0] * sizes[3]
            data = data.part(_TABLE.size + 4 * floats)
            if data.fields(_TABLE, 0) != sizes:
                raise InputError(f"{data.name} has a damaged calibration table; {_NOT_LINRAD}")
            data = data.part(_TABLE.size)
    return data


class _Packed18(Snapshots):
    """Nine bytes hold two samples: the upper 16 bits of four numbers, then a byte of their lower two."""

    full_scale = 1 - 2.0**-18

    def __init__(self, data: Extent, channels: int) -> None:
        self._pairs = Grid(data, np.dtype([("upper", "<i2", 4), ("lower", "u1", 1)]), data.size // 9, 1)
        self.length, self.channels = 2 * self._pairs.rows // channels, channels

    def read(self, start: int, count: int) -> Samples:
        first, odd = divmod(start * self.channels, 2)
        pairs = self._pairs.read(first, (odd + count * self.channels + 1) // 2)[:, 0]
        lower = pairs["lower"] >> np.array([6, 4, 2, 0]) & 3
        parts = (
            4.0 * pairs["upper"] + lower + 0.5
        ) / 2**17  # Linrad truncates, which lowers all by half a step
        samples = parts.astype(np.float32).reshape(-1).view(np.complex64)
        return samples[odd:][: count * self.channels].reshape(count, self.channels)


FORMAT = Format(read=read, recognise=_recognise)
