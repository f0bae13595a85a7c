"""Finds the format of a file and the files of a recording, and creates outputs that harm no input."""

import contextlib
import functools
import os
import pkgutil
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from smstream.errors import InputError, OutputError
from smstream.files import try_lock
from smstream.formats import headerless
from smstream.formats.base.format import Format
from smstream.formats.base.output import FileWriter
from smstream.formats.base.storage import HEAD_BYTES, Files, reading
from smstream.formats.pipes import STANDARD_INPUT
from smstream.stream.frame import Writer


def create_recording(path: Path, *, force: bool, inputs: Sequence[Path] = ()) -> Writer:
    """A writer for the format that the extension names. It touches no file before its first sample."""
    writers = _writers()
    if path.suffix.lower() not in writers:
        raise OutputError(
            f"cannot tell a format from the name {path}; end it in {', '.join(sorted(writers))}"
        )
    writer = writers[path.suffix.lower()](path, force)
    refuse_inputs(writer.files, inputs)
    writer.check_files()
    return writer


def refuse_inputs(targets: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Raise if writing ``targets`` would replace any file of the recordings ``inputs``."""
    for source in (file for given in inputs for file in files_of(given)):
        for target in targets:
            with contextlib.suppress(OSError):
                if target.samefile(source):
                    raise OutputError(f"the output {target} is the input {source}; choose another name")


@contextlib.contextmanager
def protect_inputs(inputs: Sequence[Path]) -> Iterator[None]:
    """Lock the recordings' files, so that a writer in another process refuses to replace them."""
    with contextlib.ExitStack() as held:
        for source in (file for given in inputs for file in files_of(given) if file.is_file()):
            with contextlib.suppress(OSError):  # an input that cannot be opened is for its reader to report
                try_lock(held.enter_context(source.open("rb")), exclusive=False)
        yield


def files_written(path: Path) -> tuple[Path, ...]:
    """Where the output ``path`` really goes: a SigMF recording is two files, and a name may be a link."""
    writer = _writers().get(path.suffix.lower())
    return tuple(Path(os.path.realpath(file)) for file in (writer(path, False).files if writer else [path]))


def _writers() -> dict[str, type[FileWriter]]:
    return {suffix: writer for kind in _formats() for suffix, writer in kind.writers.items()}


@functools.cache
def _formats() -> tuple[Format, ...]:
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = (import_module(f"{__package__}.{name}") for name in names)
    return tuple(module.FORMAT for module in modules if hasattr(module, "FORMAT"))


def format_of(path: Path, files: Files) -> Format:
    if kind := named_format(path):
        return kind
    with Files() as own, reading(path):
        return recognised(path, (files.copies.get(path) or own.open(path)).read(0, HEAD_BYTES))


def named_format(path: Path) -> Format | None:
    return next((kind for kind in _formats() if path.name.lower().endswith(kind.suffixes)), None)


def recognised(path: Path, head: bytes) -> Format:
    return next((kind for kind in _formats() if kind.recognise(path, head)), headerless.FORMAT)


def unfolded(path: Path) -> list[Path]:
    """A folder stands for the sequence of files in it."""
    suffixes = tuple(suffix for kind in _formats() if kind.read_sequence for suffix in kind.suffixes)
    with reading(path):
        inside = path.iterdir() if path.is_dir() else ()
        return [f for f in inside if f.name.lower().endswith(suffixes) and f.name[0] != "."] or [path]


def files_of(path: Path) -> Iterator[Path]:
    if path == STANDARD_INPUT:  # the shell may have connected a file to it
        yield Path("/dev/stdin")
        return
    # An input that cannot be read is for its reader to report.
    with contextlib.suppress(InputError), Files() as files:
        for file in unfolded(path):
            yield file
            yield from format_of(file, files).companions(file, files)
