"""The captures of a batch: what their outputs are called, and what shows that one has changed."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smstream.errors import SettingError
from smstream.flow.tasks.batch.settings import BatchSettings
from smstream.formats.catalogue import files_of
from smstream.settings import declarations

_NOT_IN_RECIPE = ("inputs", "output", "force", "realtime", "jobs", "scheduler")


@dataclass(frozen=True)
class BatchInput:
    path: Path
    name: str
    """What the names of its outputs begin with."""
    files: frozenset[Path]
    """All that it is stored in, with links resolved."""

    def fingerprint(self, recipe: str) -> str:
        """Changes with the ``recipe``, and with any of the capture's files."""
        return hashlib.sha256(json.dumps([recipe, *map(_stamp, sorted(self.files))]).encode()).hexdigest()


def find_captures(inputs: Sequence[str]) -> list[BatchInput]:
    """A pattern such as ``*`` names a SigMF recording by both of its files, and it counts once."""
    captures: dict[str, BatchInput] = {}
    for path in map(Path, inputs):
        files = frozenset(Path(os.path.realpath(file)) for file in (path, *files_of(path)))
        capture = BatchInput(path, _name_of(path), files)
        # Not every file system tells X from x.
        first = captures.setdefault(capture.name.casefold(), capture)
        if first.files.isdisjoint(files):
            raise SettingError(
                f"{first.path} and {path} would both be written as {capture.name}; "
                "rename one, or give them to batches with different folders"
            )
    return list(captures.values())


def recipe_of(signals: Sequence[BatchSettings]) -> str:
    """The settings that shape a result, with the state of the files that they read."""
    tables: list[dict[str, Any]] = []
    for each in signals:
        table = each.to_table()
        tables.append({key: value for key, value in table.items() if key not in _NOT_IN_RECIPE})
        tables[-1] |= {key: _stamp(path) for key, path in files_read(each).items()}
    return json.dumps(tables, sort_keys=True)


def files_read(settings: BatchSettings) -> dict[str, Path]:
    """Those that all captures share, such as a calibration, by the setting that names them."""
    values = {each.attribute: getattr(settings, each.attribute) for each in declarations(type(settings))}
    return {
        key: value
        for key, value in values.items()
        if isinstance(value, Path) and key not in ("trace", "plot")
    }


def _name_of(path: Path) -> str:
    path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name)
    if os.path.isdir(path):  # noqa: PTH112 (false, and no error, for a name that cannot exist)
        return path.name
    return Path(path.stem).stem if path.stem.lower().endswith(".sigmf") else path.stem


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):  # for the capture's reader to report
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
