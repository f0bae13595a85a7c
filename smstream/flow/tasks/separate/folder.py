"""The emitters' files. They grow under hidden names, as their order is known only at the end."""

import contextlib
import json
import re
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from smstream.array_types import Samples
from smstream.errors import OutputError
from smstream.files import refuse_overwrite, write_all
from smstream.formats import refuse_inputs
from smstream.formats.base.encoding import encoded
from smstream.formats.base.sample_formats import CF32
from smstream.formats.sigmf.folders import DATA, META
from smstream.stream.frame import Closing

WAV = ".wav"

_OURS = re.compile(r"emitter-[1-9][0-9]*\.(sigmf-meta|sigmf-data|wav)")


def file_name(number: int, suffix: str = META) -> str:
    return f"emitter-{number}{suffix}"


class EmitterFolder(Closing):
    """Changes nothing that is in the folder until `publish`."""

    def __init__(self, path: Path, force: bool, inputs: Sequence[Path]) -> None:
        self._path, self._force, self._inputs = path, force, inputs
        self._files: dict[Hashable, tuple[Path, IO[bytes]]] = {}
        self._sounds: dict[Hashable, Path] = {}
        self._held = contextlib.ExitStack()
        self._is_published = False
        with self._writing():
            if path.exists() and not path.is_dir():
                raise OutputError(f"{path} is a file; give -o a folder")
            self._earlier()
            for missing in reversed([each for each in (path, *path.parents) if not each.exists()]):
                missing.mkdir(exist_ok=True)
                self._held.callback(self._remove_if_unused, missing)
            self._work = Path(
                self._held.enter_context(tempfile.TemporaryDirectory(dir=path, prefix=".smstream-"))
            )

    def write(self, emitter: Hashable, start: int, y: Samples) -> None:
        """What comes before an emitter's first samples reads as zeros, and on most disks takes no space."""
        with self._writing():
            if emitter not in self._files:
                path = self._work / str(len(self._files))
                self._files[emitter] = path, self._held.enter_context(path.open("xb", buffering=0))
            file = self._files[emitter][1]
            file.seek(start * y.itemsize)
            write_all(file, encoded(y[:, None], CF32))

    def read(self, emitter: Hashable, start: int, count: int) -> Samples:
        """Back from `write`. What is never published serves as a scratch file."""
        return np.fromfile(self._files[emitter][0], "<c8", count, offset=8 * start)

    def place_for_sound(self, emitter: Hashable) -> Path:
        """Where to write this emitter's WAV file."""
        return self._sounds.setdefault(emitter, self._work / f"{len(self._sounds)}{WAV}")

    def publish(self, metadata: Mapping[Any, Mapping[str, Any] | None]) -> None:
        """Number these emitters in order, in place of any earlier ones. Sound has no metadata."""
        with self._writing():
            moves = {}
            for number, (emitter, table) in enumerate(metadata.items(), 1):
                if table is None:
                    moves[self._sounds[emitter]] = file_name(number, WAV)
                    continue
                path, file = self._files[emitter]
                file.close()
                path.with_suffix(META).write_text(json.dumps(table, indent=2) + "\n", "ascii")
                moves |= {path: file_name(number, DATA), path.with_suffix(META): file_name(number)}
            for path in self._earlier():
                path.unlink()
            for path, name in moves.items():
                path.replace(self._path / name)
        self._is_published = True

    def close(self) -> None:
        self._held.close()

    def _earlier(self) -> list[Path]:
        """Files of an earlier run, metadata first, if they may be replaced."""
        found = [path for path in self._path.glob("emitter-*") if _OURS.fullmatch(path.name)]
        found.sort(key=lambda path: (path.suffix != META, path))
        refuse_inputs(found, self._inputs)
        for path in found:
            refuse_overwrite(path, self._force)
        return found

    def _remove_if_unused(self, folder: Path) -> None:
        if not self._is_published:
            with contextlib.suppress(OSError):
                folder.rmdir()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"cannot write into {self._path}: {error.strerror}; choose another folder"
            ) from None
