"""What a module of `smstream.formats` declares, under the name ``FORMAT``, to become a file format."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from smstream.errors import SettingError
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording
from smstream.formats.base.storage import Files
from smstream.formats.settings import RecordingSettings
from smstream.text import readable, suggestion

Item = TypeVar("Item")


@dataclass(frozen=True, kw_only=True)
class Format:
    read: Callable[[Path, RecordingSettings, Files], Recording]
    suffixes: tuple[str, ...] = ()
    """Ends of names, in lower case, that settle the format."""
    recognise: Callable[[Path, bytes], bool] = lambda path, head: False
    """Tells a file of any other name by its first bytes."""
    read_sequence: Callable[[Sequence[Path]], Recording] | None = None
    """For a format whose files follow each other in time. Otherwise several files are one channel each."""
    settings: tuple[str, ...] = ()
    """The fields of `RecordingSettings` that it uses. With any other format, those get a warning."""
    companions: Callable[[Path, Files], Iterable[Path]] = lambda path, files: ()
    """The other files that belong to a recording, which no output may replace."""
    writers: Mapping[str, type[FileWriter]] = field(default_factory=dict)
    """By suffix."""


def pick(by_name: Mapping[str, Item], wanted: str, file: object) -> Item:
    """What ``--variable`` names."""
    if wanted not in by_name:
        raise SettingError(f"'{wanted}' is not in {file}; {suggestion(wanted, by_name)}", "variable")
    return by_name[wanted]


def sibling(folder: Path, name: str) -> Path:
    """The file of this name, or else one whose name differs only in case or in how accents are encoded."""
    path = folder / name
    if path.exists():
        return path
    return min((other for other in folder.glob("*") if folded(other.name) == folded(name)), default=path)


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", readable(name)).casefold()
