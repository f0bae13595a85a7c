"""Where the files of a SigMF recording lie: in a directory, or in an archive."""

import posixpath
import tarfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from smstream.errors import InputError, SettingError
from smstream.formats.base.format import folded, pick, sibling
from smstream.formats.base.storage import CHUNK_BYTES, MAX_MEMBERS, Extent, Files, at_most, reading
from smstream.formats.sigmf.metadata import JsonObject

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 64 * 2**20
"""Of a recording, or of a collection with all its recordings."""

_MAX_TAR_HEADER_BYTES = 2**16


class Folder(ABC):
    _metadata_bytes = 0

    @abstractmethod
    def open(self, name: str) -> Extent: ...

    def metadata(self, name: str) -> JsonObject:
        data = self.open(name)
        self._metadata_bytes += data.size
        if self._metadata_bytes > MAX_METADATA_BYTES:
            raise InputError(
                f"{data.name} takes the SigMF metadata over {MAX_METADATA_BYTES >> 20} MiB, the limit; "
                "drop its annotations, or split the recording"
            )
        return JsonObject.load(data)

    def beside(self, owner: str, name: str) -> str:
        """The name to `open` for a file that the metadata in ``owner`` names."""
        if name in ("", ".", "..") or any(mark in name for mark in "/\\\0") or self._leads_out(name):
            raise InputError(
                f"{owner} names the file '{name}', which is outside its folder; "
                "put that file beside it, and give only its name"
            )
        return posixpath.join(posixpath.dirname(owner), name)

    def _leads_out(self, name: str) -> bool:
        return False


class Directory(Folder):
    def __init__(self, path: Path, files: Files) -> None:
        self._path, self._files = path, files

    def open(self, name: str) -> Extent:
        with reading(self._path / name, ValueError):
            return self._files.open(sibling(self._path, name))

    def _leads_out(self, name: str) -> bool:
        with reading(self._path / name, ValueError, RuntimeError):
            return not sibling(self._path, name).resolve().is_relative_to(self._path.resolve())


class Archive(Folder):
    """Members are read in place where they can be, and never unpacked under their own names."""

    def __init__(self, path: Path, files: Files) -> None:
        whole = files.open(path)
        members = files.open_zip(path) if whole.read(0, 4) == b"PK\3\4" else dict(_tar_members(whole, files))
        self._path = path
        # macOS adds a "._name" beside every file that it packs.
        self._members = {n: data for n, data in members.items() if not PurePosixPath(n).name.startswith("._")}

    def open(self, name: str) -> Extent:
        """A collection at the top names recordings that may lie in folders of their own."""
        for key in (str, lambda member: folded(PurePosixPath(member).name)):
            found = [data for member, data in self._members.items() if key(member) == key(name)]
            if len(found) == 1:
                return found[0]
        raise InputError(f"{self._path} does not hold exactly one {name}; pack it again")

    def choose(self, wanted: Sequence[str]) -> list[str]:
        """The members to read: those named, or else the only collection, or else the only recording."""
        collections, recordings = (
            [name for name in self._members if name.lower().endswith(suffix)] for suffix in (COLLECTION, META)
        )
        if not recordings:
            raise InputError(f"{self._path} holds no {META} file, so it is not a SigMF archive")
        by_stem = {PurePosixPath(name).stem: name for name in recordings + collections}
        if not wanted and len(collections or recordings) > 1:
            problem = f"is needed: {self._path} holds the recordings {', '.join(by_stem)}"
            raise SettingError(problem, "variable")
        return [pick(by_stem, stem, self._path) for stem in wanted] or collections or recordings


class _BoundedMember(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        """tarfile's hook for subclasses. It would load a long name or extended header of any size."""
        if not self.isfile() and self.size > _MAX_TAR_HEADER_BYTES:
            raise ValueError(f"a header of {self.size} bytes")
        return super()._proc_member(archive)  # type: ignore[misc]


def _tar_members(whole: Extent, files: Files) -> Iterator[tuple[str, Extent]]:
    whole.file.seek(0)
    damage = (ValueError, OverflowError, MemoryError, RecursionError)
    with reading(whole.name, *damage), tarfile.open(fileobj=whole.file, tarinfo=_BoundedMember) as archive:
        for member in at_most(MAX_MEMBERS, archive, whole.name, "members"):
            if not member.isfile() or member.size < 0:
                continue
            name = f"{whole.name}:{member.name}"
            if archive.fileobj is whole.file and not member.issparse():
                yield member.name, replace(whole.part(member.offset_data, member.size), name=name)
                if member.offset_data + member.size > whole.size:
                    return  # cut off: the members so far may still make a recording
            elif content := archive.extractfile(member):
                chunks = iter(partial(content.read, CHUNK_BYTES), b"")
                yield member.name, files.unpack(name, chunks, member.size, "extract it with tar first")
