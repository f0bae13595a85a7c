"""The file behind ``--trace``: each sample's update flag and bound, as a NumPy structured array."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from smstream.dsp.interface import BeamOutput
from smstream.errors import OutputError
from smstream.files import refuse_overwrite
from smstream.formats.base.output import Draft
from smstream.stream.frame import Closing

_RECORD = np.dtype([("updated", "?"), ("gamma", "<f4")])


class Trace(Closing):
    """Streams to a hidden file, which takes its name when it is closed."""

    def __init__(self, path: Path, force: bool) -> None:
        if path.suffix.lower() != ".npy":
            raise OutputError(f"a trace is a NumPy file; end the name {path} in .npy")
        refuse_overwrite(path, force)
        try:
            self._draft = Draft(path)
        except OSError as error:
            raise OutputError(f"cannot write {path}: {error.strerror}; choose another place") from None
        self._length = 0
        self._write_header()
        self._start = self._draft.file.tell()

    def add(self, out: BeamOutput) -> None:
        records = np.empty(len(out.y), _RECORD)
        records["updated"], records["gamma"] = out.updated, out.gamma
        self._draft.write_at(self._start + self._length * _RECORD.itemsize, records.tobytes())
        self._length += len(records)

    def close(self) -> None:
        if self._length and not self._draft.file.closed:
            self._write_header()
            self._draft.publish()
        self._draft.close()

    def _write_header(self) -> None:
        """NumPy pads a header so that the length can grow in place."""
        self._draft.file.seek(0)
        fields = {"descr": _RECORD.descr, "fortran_order": False, "shape": (self._length,)}
        npy_format.write_array_header_1_0(self._draft.file, fields)
