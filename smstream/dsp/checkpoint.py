"""Records of numbers and arrays as bytes, so that a copy continues bit for bit with no pickle to trust.

A checkpoint is not a lasting format. One that is damaged, or that has other records, is refused whole.
"""

import hashlib
import io
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

_ARRAY, _SCALAR, _COMPLEX, _TUPLE, _RECORD = range(5)
_DIGEST = 16  # bytes


class Checkpoints:
    def __init__(self, records: Sequence[type], version: str) -> None:
        """A record is a class that annotates all of its attributes. ``version`` covers their meaning."""
        self._records = list(records)
        self._layout = repr([version, *((each.__name__, *each.__annotations__) for each in records)]).encode()

    def dump(self, value: Any) -> NDArray[np.uint8]:
        body = self._packed(value)
        return np.frombuffer(self._digest(body) + body, np.uint8).copy()

    def load(self, saved: NDArray[Any] | None) -> Any:
        """None if it does not fit."""
        data = b"" if saved is None else saved.tobytes()
        return self._unpacked(data[_DIGEST:]) if data[:_DIGEST] == self._digest(data[_DIGEST:]) else None

    def _digest(self, body: bytes) -> bytes:
        return hashlib.sha256(self._layout + body).digest()[:_DIGEST]

    def _packed(self, value: Any) -> bytes:
        return msgpack.packb(value, default=self._encoded, strict_types=True)

    def _unpacked(self, data: bytes) -> Any:
        return msgpack.unpackb(data, ext_hook=self._decoded, strict_map_key=False)

    def _encoded(self, value: Any) -> msgpack.ExtType:
        if isinstance(value, np.ndarray | np.generic):
            np.save(file := io.BytesIO(), value, allow_pickle=False)
            return msgpack.ExtType(_ARRAY if isinstance(value, np.ndarray) else _SCALAR, file.getvalue())
        if isinstance(value, complex):
            return msgpack.ExtType(_COMPLEX, self._packed([value.real, value.imag]))
        if type(value) is tuple:
            return msgpack.ExtType(_TUPLE, self._packed(list(value)))
        fields = [getattr(value, name) for name in type(value).__annotations__]
        return msgpack.ExtType(_RECORD + self._records.index(type(value)), self._packed(fields))

    def _decoded(self, code: int, data: bytes) -> Any:
        if code in (_ARRAY, _SCALAR):
            array = np.load(io.BytesIO(data), allow_pickle=False)
            if names := array.dtype.names:  # a file forgets that records are aligned, and Numba needs to know
                array = array.astype(np.dtype([(name, array.dtype[name]) for name in names], align=True))
            return array if code == _ARRAY else array[()]
        values = self._unpacked(data)
        if code < _RECORD:
            return complex(*values) if code == _COMPLEX else tuple(values)
        kind = self._records[code - _RECORD]
        if issubclass(kind, tuple):
            return kind(*values)
        record: Any = object.__new__(kind)
        vars(record).update(zip(kind.__annotations__, values, strict=True))
        return record
