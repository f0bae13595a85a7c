"""NumPy's .npy, and .npz archives of them. Only headers are parsed, so nothing is ever unpickled."""

import io
import struct
import warnings
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from smstream.formats.base.format import Format
from smstream.formats.base.matrices import Variable, kind_of, load_matrix
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording
from smstream.formats.base.sample_formats import SampleFormat
from smstream.formats.base.snapshots import Snapshots, Stored
from smstream.formats.base.storage import Extent, Files, reading
from smstream.formats.settings import RecordingSettings

_MAX_HEADER_BYTES = 2**14
_WRITTEN_HEADER_BYTES = 128
_BAD_HEADER = (ValueError, TypeError, IndexError, SyntaxError, TokenError, RecursionError, MemoryError)


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    whole = files.open(path)
    members = files.open_zip(path) if whole.read(0, 2) == b"PK" else {"array.npy": whole}
    variables = [_variable(name[:-4], data, files) for name, data in members.items() if name.endswith(".npy")]
    return load_matrix(str(path), "NumPy", variables, settings)


def _variable(name: str, data: Extent, files: Files) -> Variable:
    head = io.BytesIO(data.read(0, _MAX_HEADER_BYTES))
    with reading(data.name, *_BAD_HEADER), warnings.catch_warnings(action="ignore"):
        short = npy_format.read_magic(head) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if short else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(head)

    def load(length: int, channels: int, planar: bool) -> Snapshots:
        body = data.part(head.tell())
        if planar and body.compressed:
            body = files.unpack(body.name, body.chunks(), body.size, "save it with numpy.save or numpy.savez")
        return Stored(body, _sample_format(dtype), channels, length, planar=planar)

    return Variable(name, shape, kind_of(dtype), dtype.name, fortran_order, load)


def _sample_format(dtype: np.dtype[Any]) -> SampleFormat:
    return SampleFormat.of(np.empty(0, dtype).real.dtype)


class NpyWriter(FileWriter):
    def header(self) -> bytes:
        shape = (self.length,) if self.channels == 1 else (self.length, self.channels)
        fields = repr({"descr": "<c8", "fortran_order": False, "shape": shape})
        size = _WRITTEN_HEADER_BYTES - npy_format.MAGIC_LEN - 2
        return npy_format.magic(1, 0) + struct.pack("<H", size) + fields.ljust(size - 1).encode() + b"\n"


FORMAT = Format(
    read=read,
    settings=("layout", "variable", "axes"),
    suffixes=(".npy", ".npz"),
    recognise=lambda path, head: head.startswith(npy_format.MAGIC_PREFIX),
    writers={".npy": NpyWriter},
)
