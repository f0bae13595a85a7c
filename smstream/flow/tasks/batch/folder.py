"""A batch's output folder, which only ever shows whole results.

Workers write into a hidden folder. The one process that runs the batch notes each result in a journal, and
then moves its files into place. A result is done while the journal and the files agree.
"""

import csv
import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from smstream.errors import OutputError
from smstream.files import refuse_overwrite, try_lock, write_atomically
from smstream.flow.tasks.batch.captures import BatchInput
from smstream.stream.frame import Closing
from smstream.text import readable

TABLE = "batch.csv"
JOURNAL_VERSION = 1
DONE, FAILED, NOT_RUN = "done", "failed", "not run"

_HIDDEN = ".smstream-batch"
_MAX_LINE_BYTES = 2**24

Cells = dict[str, str | int | float]


@dataclass(frozen=True, kw_only=True)
class Result:
    name: str
    input: str
    status: str
    cells: Cells = field(default_factory=dict)
    """What the job found, by column."""
    notes: list[str] = field(default_factory=list)
    error: str = ""
    source: str = ""
    """The input as seen from the folder, which holds when both are moved."""
    fingerprint: str = ""
    files: dict[str, int] = field(default_factory=dict)
    """The size of each output, by its place in the folder."""

    @classmethod
    def failure(cls, capture: BatchInput, error: str) -> "Result":
        return cls(name=capture.name, input=str(capture.path), status=FAILED, error=error)


class OutputFolder(Closing):
    def __init__(self, path: Path, captures: Iterable[BatchInput], force: bool) -> None:
        self.path, self._force = path, force
        self._inputs = {file for capture in captures for file in capture.files}
        hidden = path / _HIDDEN
        if not hidden.exists():
            refuse_overwrite(path / TABLE, force)
        try:
            hidden.mkdir(parents=True, exist_ok=True)
            self._journal = (hidden / "journal").open("a+b")
        except OSError as error:
            raise OutputError(f"cannot write into {path}: {error.strerror}; give -o a folder") from None
        try:
            if not try_lock(self._journal, exclusive=True):
                raise OutputError(f"another batch is writing into {path}; wait, or choose another folder")
            self._earlier = self._read_journal()
            for abandoned in hidden.glob("work-*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            self.scratch = Path(tempfile.mkdtemp(prefix="work-", dir=hidden))
            """Where jobs write. Deleting it cancels them."""
            shutil.copymode(hidden, self.scratch)  # a cluster's workers may run as another user
        except BaseException:
            self._journal.close()
            raise

    def earlier(self, capture: BatchInput) -> Result | None:
        """An earlier run's result for the same input file, with any settings."""
        result = self._earlier.get(capture.name)
        return result if result and result.source == self._source(capture) else None

    def is_whole(self, result: Result) -> bool:
        """Whether every file has its recorded size. Metadata need only exist, as people annotate it."""
        with suppress(OSError):
            return all(
                (self.path / name).stat().st_size == size or name.endswith(".sigmf-meta")
                for name, size in result.files.items()
            )
        return False

    def check(self, capture: BatchInput, names: Iterable[str]) -> None:
        """Raise unless the capture's result may take these names."""
        own = earlier.files if (earlier := self.earlier(capture)) else {}
        for name in names:
            if Path(os.path.realpath(target := self.path / name)) in self._inputs:
                raise OutputError(f"the output {target} is an input; choose another folder")
            if name not in own:
                refuse_overwrite(target, self._force)

    def publish(self, capture: BatchInput, result: Result, made_in: Path) -> Result:
        """Metadata is moved last, so that it never describes samples that are not there."""
        made = sorted(
            filter(Path.is_file, made_in.rglob("*")), key=lambda file: (file.suffix == ".sigmf-meta", file)
        )
        files = {file.relative_to(made_in).as_posix(): file.stat().st_size for file in made}
        outdated = [*files, *(earlier.files if (earlier := self.earlier(capture)) else ())]
        self.check(capture, outdated)
        for name in reversed(outdated):
            (self.path / name).unlink(missing_ok=True)
        result = replace(result, source=self._source(capture), files=files)
        self._journal.write(b"\n" + json.dumps({"version": JOURNAL_VERSION, **asdict(result)}).encode())
        self._journal.flush()
        for name in files:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (made_in / name).replace(self.path / name)
        return result

    def write_table(self, results: list[Result]) -> None:
        """Rows for what earlier batches left here come first."""
        names = {result.name for result in results}
        others = [each for each in self._earlier.values() if each.name not in names and self.is_whole(each)]
        rows = [_row(result) for result in (*others, *results)]
        found = dict.fromkeys(column for result in (*others, *results) for column in result.cells)
        text = io.StringIO()
        table = csv.DictWriter(text, ["input", "status", "output", *found, "notes", "error"])
        table.writeheader()
        table.writerows(rows)
        write_atomically(self.path / TABLE, readable(text.getvalue()).encode(errors="backslashreplace"))

    def close(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._journal.close()

    def _source(self, capture: BatchInput) -> str:
        first = min(capture.files)
        with suppress(ValueError):  # on another drive
            return os.path.relpath(first, self.path.resolve())
        return str(first)

    def _read_journal(self) -> dict[str, Result]:
        """A damaged line is skipped, so its capture is done again."""
        results = {}
        self._journal.seek(0)
        while line := self._journal.readline(_MAX_LINE_BYTES):
            with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
                entry = json.loads(line)
                if (version := entry.pop("version")) > JOURNAL_VERSION:
                    raise OutputError(
                        f"{self.path} has a batch journal of version {version}; upgrade smstream, "
                        "or choose another folder"
                    )
                if _is_valid(result := Result(**entry)):
                    results[result.name] = result
        return results


def _is_valid(result: Result) -> bool:
    """Whether a journal entry is well formed. Its files may be deleted, so they must be in the folder."""
    texts = result.name, result.input, result.status, result.error, *result.notes, *result.cells.keys()
    places = [Path(name) for name in result.files.keys()]  # noqa: SIM118 (it must be a mapping)
    inside = all(place.parts and not place.anchor and ".." not in place.parts for place in places)
    return bool(places) and inside and "\0" not in "".join((*texts, *result.files))


def _row(result: Result) -> Cells:
    outputs = " ".join(name for name in result.files if not name.endswith(".sigmf-data"))
    row = {"input": result.input, "status": result.status, "output": outputs, **result.cells}
    row |= {"notes": "; ".join(result.notes), "error": result.error}
    # A spreadsheet would run a file's name as a formula.
    return {
        key: f"'{v}" if isinstance(v, str) and v.startswith(tuple("=+-@")) else v for key, v in row.items()
    }
