"""Bytes, wherever they lie: in a file, in part of one, or in an archive.

Bytes are read, never mapped. Mapped pages would count as our memory, and a mapped file that
shrinks kills the process.
"""

import logging
import lzma
import stat
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import NDArray

from smstream.errors import InputError
from smstream.files import write_all

log = logging.getLogger(__name__)

MAX_UNPACKED_BYTES = 2**30
MAX_MEMBERS = 10_000
"""Files in an archive, and variables in a MATLAB file."""
MAX_PARTS = 1_000_000
"""Captures, segments, frames or WAV chunks in one recording."""
CHUNK_BYTES = 2**20
HEAD_BYTES = 256
"""What a format is told by."""

_SLOW_TO_UNPACK_BYTES = 2**27
_DAMAGE = (OSError, EOFError, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error)
_ZIP_HEADER = struct.Struct("<26xHH")
_Item = TypeVar("_Item")


@contextmanager
def reading(name: object, *damage: type[Exception]) -> Iterator[None]:
    """Turn what the system, a decompressor or a library raises into an error that names the file."""
    expected = _DAMAGE + damage
    try:
        yield
    except InputError:
        raise
    except expected as error:
        raise _unreadable(name, error) from None


def _unreadable(name: object, error: Exception) -> InputError:
    if reason := getattr(error, "strerror", None):
        return InputError(f"cannot read {name}: {reason}; check the path")
    return InputError(f"{name} is damaged or of another kind ({error}); copy or save it again")


def at_most(limit: int, items: Iterable[_Item], name: object, what: str) -> Iterator[_Item]:
    """The items, unless there are too many. Each costs far more memory than it takes in its file."""
    for count, item in enumerate(items, 1):
        check_count(limit, count, name, what)
        yield item


def check_count(limit: int, count: int, name: object, what: str) -> None:
    if count > limit:
        raise InputError(f"{name} has over {limit:,} {what}, which is the limit; split it")


@dataclass(frozen=True, slots=True)
class Extent:
    """``size`` bytes of an open file, from ``offset`` on."""

    name: str
    file: Any
    size: int
    offset: int = 0
    compressed: bool = False
    """Reading onward is fast, but every step back starts again from the beginning."""

    def part(self, start: int, size: int | None = None) -> "Extent":
        """As much of this range as exists."""
        start = min(start, self.size)
        left = self.size - start
        size = left if size is None else min(size, left)
        return Extent(self.name, self.file, size, self.offset + start, self.compressed)

    def read(self, start: int, size: int) -> bytes:
        """As many of these bytes as exist."""
        content = bytearray(self.part(start, size).size)
        self.fill(start, content)
        return bytes(content)

    def fields(self, layout: struct.Struct, start: int) -> tuple[Any, ...]:
        if start + layout.size > self.size:
            raise InputError(f"{self.name} is cut off inside a header; copy or record it again")
        return layout.unpack(self.read(start, layout.size))

    def chunks(self) -> Iterator[bytes]:
        return (self.read(start, CHUNK_BYTES) for start in range(0, self.size, CHUNK_BYTES))

    def fill(self, start: int, target: NDArray[Any] | bytearray) -> None:
        """Read straight into ``target``: the only copy that stored samples need."""
        if not len(target):
            return
        room = memoryview(target).cast("B")  # type: ignore[arg-type]
        try:  # every frame comes through here, and `reading` would add to its cost
            self.file.seek(self.offset + start)
            while room and (count := self.file.readinto(room)):
                room = room[count:]
        except _DAMAGE as error:
            raise _unreadable(self.name, error) from None
        if room:
            raise InputError(f"{self.name} ends early: it is damaged, or was changed while being read")


class Files(ExitStack):
    """Opens the files of one recording, and closes them together."""

    def __init__(self) -> None:
        super().__init__()
        self._unpacked_bytes = 0
        self.copies: dict[Path, Extent] = {}
        """What stands in for a pipe that has been read to its end."""

    def open(self, path: Path) -> Extent:
        if path in self.copies:
            return self.copies[path]
        with reading(path, ValueError):
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"{path} is a folder or a device; name a recording's file")
            return Extent(str(path), self.enter_context(path.open("rb", buffering=0)), status.st_size)

    def open_zip(self, path: Path) -> dict[str, Extent]:
        """The members of a zip archive, by name. None is unpacked."""
        whole = self.open(path)
        members = {}
        # zipfile reports a password with RuntimeError.
        with reading(path, RuntimeError, ValueError, OverflowError):
            archive = self.enter_context(zipfile.ZipFile(whole.file))
            check_count(MAX_MEMBERS, len(archive.infolist()), path, "members")
            for entry in archive.infolist():
                name = f"{path}:{entry.filename}"
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    # Of the other methods, zipfile cannot unpack a bounded piece at a time.
                    raise InputError(f"{name} is packed with a method other than deflate; unzip it first")
                file = self.enter_context(archive.open(entry))
                if entry.compress_type == zipfile.ZIP_STORED:
                    start = entry.header_offset + _ZIP_HEADER.size
                    start += sum(whole.fields(_ZIP_HEADER, entry.header_offset))
                    members[entry.filename] = replace(whole.part(start, entry.file_size), name=name)
                else:
                    members[entry.filename] = Extent(name, file, entry.file_size, compressed=True)
        return members

    def unpack(self, name: str, chunks: Iterable[bytes], size: int | None, advice: str) -> Extent:
        """Spill bytes that cannot be read in the order they come into a nameless temporary file.

        With a ``size``, it takes no more than that, and refuses too many before reading any.
        """
        self._count_unpacked(name, size or 0, advice)
        if size and size > _SLOW_TO_UNPACK_BYTES:
            log.info(f"unpacking {size >> 20} MiB of {name}; to start at once, {advice}")
        try:
            spill = self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            for chunk in _named(name, chunks):
                if size is None:
                    self._count_unpacked(name, len(chunk), advice)
                write_all(spill, memoryview(chunk)[: None if size is None else size - spill.tell()])
                if spill.tell() == size:
                    break
        except OSError as error:
            raise InputError(f"cannot unpack {name}: {error.strerror}; set TMPDIR, or {advice}") from None
        return Extent(name, spill, spill.tell())

    def _count_unpacked(self, name: str, size: int, advice: str) -> None:
        self._unpacked_bytes += size
        if self._unpacked_bytes > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} must be unpacked whole, and {self._unpacked_bytes >> 20} MiB is over the limit "
                f"of {MAX_UNPACKED_BYTES >> 20} MiB for that; {advice}"
            )


def _named(name: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
    with reading(name):
        yield from chunks
