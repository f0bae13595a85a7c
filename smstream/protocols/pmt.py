"""GNU Radio's serialised polymorphic types (PMTs), as found in stream tags and File Meta Sink headers.

A value is one type byte and a big-endian body. There is no length field, so a value must be parsed
to find the next one.
"""

import struct
from enum import IntEnum
from typing import Any

import numpy as np

from smstream.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 200_000

_MIN_HERTZ, _MAX_HERTZ = 1e-3, 1e13
_NS_PER_S = 10**9
_MAX_TIME_S = 2**63 // _NS_PER_S - 1


class _Type(IntEnum):
    TRUE, FALSE, SYMBOL, INT32, REAL, COMPLEX, NIL, PAIR = range(8)
    VECTOR, DICT, UNIFORM_VECTOR, UINT64, TUPLE, INT64 = range(8, 14)


_CONSTANTS: dict[int, bool | None] = {_Type.TRUE: True, _Type.FALSE: False, _Type.NIL: None}
_NUMBERS: dict[int, str] = {_Type.INT32: ">i", _Type.INT64: ">q", _Type.UINT64: ">Q", _Type.REAL: ">d"}
_ELEMENTS = ("u1", "i1", ">u2", ">i2", ">u4", ">i4", ">u8", ">i8", ">f4", ">f8", ">c8", ">c16")
_CELLS = (bytes([_Type.PAIR]), bytes([_Type.DICT]))
_NAMED_ENTRY = bytes([_Type.PAIR, _Type.SYMBOL])


class Parser:
    """Reads values one after another, at most `MAX_VALUES` in all. Any fault raises `InputError`.

    Symbols become text, dictionaries dicts, uniform vectors arrays, and other containers tuples.
    An empty dictionary is written as nil, and so comes back as None.
    """

    def __init__(self, data: bytes | memoryview, offset: int = 0) -> None:
        self._data = memoryview(data)
        self._values = 0
        self.offset = offset
        """The first byte not yet read."""

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Read plain fields in a `struct` layout."""
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(f"expected at most {MAX_VALUES} PMT values, received more")
        if depth > MAX_DEPTH:
            raise InputError(f"expected PMTs nested at most {MAX_DEPTH} deep, received deeper")
        match kind := self._take(1)[0]:
            case _ if kind in _CONSTANTS:
                return _CONSTANTS[kind]
            case _ if kind in _NUMBERS:
                return self.unpack(_NUMBERS[kind])[0]
            case _Type.SYMBOL:
                return str(self._take(*self.unpack(">H")), "utf-8", "replace")
            case _Type.COMPLEX:
                return complex(*self.unpack(">dd"))
            case _Type.VECTOR | _Type.TUPLE:
                return tuple(self.value(depth + 1) for _ in range(*self.unpack(">I")))
            case _Type.PAIR | _Type.DICT:
                return self._chain(depth + 1)
            case _Type.UNIFORM_VECTOR:
                return self._uniform_vector()
        raise InputError(f"expected a PMT type from 0 to 13 at byte {self.offset - 1}, received {kind}")

    def _chain(self, depth: int) -> Any:
        """Linked pairs, read in a loop: a long list or dictionary is not a deep one."""
        entries, items = {}, []
        while True:
            if self._peek(2) == _NAMED_ENTRY:
                self._take(1)
                name = self.value(depth)
                entries[name] = self.value(depth)
            else:
                items.append(self.value(depth))
            if self._peek(1) not in _CELLS:
                break
            self._take(1)
        last = self.value(depth)
        return entries if last is None and not items else (*entries.items(), *items, last)

    def _uniform_vector(self) -> Any:
        subtype, count, padding = self.unpack(">BIB")
        if subtype >= len(_ELEMENTS):
            raise InputError(f"expected a PMT vector type from 0 to {len(_ELEMENTS) - 1}, received {subtype}")
        self._take(padding)
        element = np.dtype(_ELEMENTS[subtype])
        return np.frombuffer(self._take(count * element.itemsize), element)

    def _peek(self, count: int) -> bytes:
        return bytes(self._data[self.offset : self.offset + count])

    def _take(self, count: int) -> memoryview:
        start, self.offset = self.offset, self.offset + count
        if self.offset > len(self._data):
            raise InputError(f"expected at least {self.offset} bytes, received {len(self._data)}")
        return self._data[start : self.offset]


def serialise(value: bool | str | int | float | tuple[Any, ...]) -> bytes:
    """The few types that receiver tags need. Whole numbers are written as uint64."""
    if isinstance(value, bool):
        return bytes([_Type.TRUE if value else _Type.FALSE])
    if isinstance(value, str):
        return struct.pack(">BH", _Type.SYMBOL, len(text := value.encode())) + text
    if isinstance(value, tuple):
        return struct.pack(">BI", _Type.TUPLE, len(value)) + b"".join(map(serialise, value))
    kind = _Type.UINT64 if isinstance(value, int) else _Type.REAL
    return bytes([kind]) + struct.pack(_NUMBERS[kind], value)


def as_hertz(value: Any) -> float | None:
    """The value of an ``rx_rate`` or ``rx_freq`` tag, or None unless it is a number that one could be."""
    return float(value) if type(value) in (int, float) and _MIN_HERTZ <= value <= _MAX_HERTZ else None


def as_time_ns(value: Any) -> int | None:
    """The value of an ``rx_time`` tag, or None unless it is (whole seconds, fraction of a second)."""
    match value:
        case (int(seconds), float(fraction)) if 0 <= seconds < _MAX_TIME_S and 0 <= fraction <= 1:
            return seconds * _NS_PER_S + round(fraction * _NS_PER_S)
    return None


def as_rx_time(time_ns: int) -> tuple[int, float]:
    seconds, remainder = divmod(time_ns, _NS_PER_S)
    return seconds, remainder / _NS_PER_S
