"""MATLAB v5 to v7. SciPy would load a variable whole, so this finds its bytes instead.

A file is a run of elements, each a type, a size and a body. A matrix is an element made of elements:
flags, shape, name, all real parts, all imaginary parts. It may be wrapped in a compressed element.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.matrices import Variable, join_parts
from smstream.formats.base.snapshots import Grid, Snapshots, warn_if_cut, warn_if_unread
from smstream.formats.base.storage import CHUNK_BYTES, MAX_MEMBERS, Extent, Files, check_count, reading

_FIRST_ELEMENT = 128
_TAG_BYTES = 8
_DESCRIPTION_BYTES = 1024
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX_FLAG = 0x800
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMBER_CLASSES = {6: "double", 7: "single", **dict.fromkeys(range(8, 16), "integer")}
_OTHER_CLASSES = {1: "cell", 2: "struct", 3: "object", 4: "char", 5: "sparse"}


def variables(data: Extent, order: str, files: Files) -> Iterator[Variable]:
    position, count = _FIRST_ELEMENT, 0
    while position + _TAG_BYTES <= data.size:
        check_count(MAX_MEMBERS, count := count + 1, data.name, "variables")
        kind, size = data.fields(struct.Struct(order + "II"), position)
        element = data.part(position, _TAG_BYTES + size)
        if kind not in (_MATRIX, _COMPRESSED):
            warn_if_unread(data, data.size - position, "follow its last variable")
            return
        position += _TAG_BYTES + size
        with reading(data.name, struct.error):
            if kind == _MATRIX:
                head, fetch = element.read(0, _DESCRIPTION_BYTES), partial(element.part, 0)
            else:
                head = next(_inflated(element, _DESCRIPTION_BYTES), b"")
                unpacked = _TAG_BYTES + struct.unpack_from(order + "I", head, 4)[0]
                advice = "save it with -v7.3 or -nocompression"
                fetch = partial(files.unpack, data.name, _inflated(element, CHUNK_BYTES), unpacked, advice)
            if variable := _variable(head, order, fetch):
                yield variable


def _inflated(element: Extent, piece_bytes: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for chunk in element.part(_TAG_BYTES).chunks():
        while piece := inflater.decompress(chunk, piece_bytes):
            yield piece
            chunk = inflater.unconsumed_tail


def _tag(tag: bytes, order: str) -> tuple[int, int, int, int]:
    """An element's type, where its body starts, the body's size, and the size of the whole."""
    kind, size = struct.unpack_from(order + "II", tag)
    if kind >> 16:  # a body of up to four bytes shares the tag's eight
        return kind & 0xFFFF, 4, kind >> 16, _TAG_BYTES
    return kind, _TAG_BYTES, size, _TAG_BYTES + size + -size % 8


def _variable(head: bytes, order: str, fetch: Callable[[], Extent]) -> Variable | None:
    bodies: list[bytes] = []
    position = _TAG_BYTES
    while len(bodies) < 3 and position + _TAG_BYTES <= len(head):
        _, start, size, whole = _tag(head[position:], order)
        bodies.append(head[position + start :][:size])
        position += whole
    if len(bodies) < 3 or not bodies[2]:
        return None  # cut off, or MATLAB's own nameless bookkeeping
    (flags,) = struct.unpack_from(order + "I", bodies[0])
    shape = struct.unpack_from(f"{order}{len(bodies[1]) // 4}i", bodies[1])
    if type_name := _NUMBER_CLASSES.get(flags & 0xFF):
        kind = "complex" if flags & _COMPLEX_FLAG else "real"
        type_name = f"{kind} {type_name}"
    elif type_name := _OTHER_CLASSES.get(flags & 0xFF):
        kind = "other"
    else:
        return None

    def load(length: int, channels: int, planar: bool) -> Snapshots:
        return _SplitParts(fetch().part(position), order, length, channels, planar)

    return Variable(bodies[2].decode(errors="replace"), shape, kind, type_name, True, load)


class _SplitParts(Snapshots):
    """Real and imaginary parts, each of whatever type MATLAB found small enough for its values."""

    def __init__(self, data: Extent, order: str, length: int, channels: int, planar: bool) -> None:
        self._parts = []
        for _ in ("real", "imaginary"):
            kind, start, size, whole = _tag(data.fields(struct.Struct("8s"), 0)[0], order)
            if kind not in _NUMBER_TYPES:
                raise InputError(f"{data.name} is damaged (numbers of type {kind}); copy or save it again")
            cell = np.dtype(order + _NUMBER_TYPES[kind])
            self._parts.append(Grid(data.part(start, size), cell, length, channels, planar))
            data = data.part(whole)
        self.length, self.channels = min(part.whole_rows for part in self._parts), channels
        warn_if_cut(data.name, self.length, length)

    def read(self, start: int, count: int) -> Samples:
        return join_parts(*(part.read(start, count) for part in self._parts))
