"""Finds the format of a file, and opens or creates it."""

import contextlib
import fcntl
import functools
import logging
import os
import pkgutil
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from smstream.errors import InputError, OutputError, SettingError
from smstream.formats import headerless
from smstream.formats.base.format import Format
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording, RecordingReader, side_by_side
from smstream.formats.base.storage import Files, reading
from smstream.formats.settings import RecordingSettings
from smstream.stream.frame import Reader, Writer

log = logging.getLogger(__name__)

_HEAD_BYTES = 256


def open_recording(paths: Sequence[Path], settings: RecordingSettings) -> Reader:
    """Open one file, one file per channel, or a sequence of files that may be given by its folder."""
    if not paths:
        raise InputError("no recording was named; give at least one file")
    with Files() as files:
        recording = _read([file for path in paths for file in _unfolded(path)], settings, files)
        origin = paths[0].absolute().name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
        channels = recording.snapshots.channels
        if settings.channels not in (None, channels):
            raise SettingError(f"is {settings.channels}, but {origin} has {channels}; drop it", "channels")
        if not recording.snapshots.length:
            raise InputError(f"{origin} holds no whole snapshot; copy or record it again")
        return RecordingReader(_overridden(recording, settings), origin, files.pop_all())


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
    for source in (file for given in inputs for file in _files_of(given)):
        for target in targets:
            with contextlib.suppress(OSError):
                if target.samefile(source):
                    raise OutputError(f"the output {target} is the input {source}; choose another name")


@contextlib.contextmanager
def protect_inputs(inputs: Sequence[Path]) -> Iterator[None]:
    """Lock the recordings' files, so that a writer in another process refuses to replace them."""
    with contextlib.ExitStack() as held:
        for source in (file for given in inputs for file in _files_of(given)):
            with contextlib.suppress(OSError):  # not every file system has locks
                fcntl.flock(held.enter_context(source.open("rb")), fcntl.LOCK_SH | fcntl.LOCK_NB)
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


def _format_of(path: Path) -> Format:
    for kind in _formats():
        if path.name.lower().endswith(kind.suffixes):
            return kind
    with Files() as files, reading(path):
        head = files.open(path).read(0, _HEAD_BYTES)
        return next((kind for kind in _formats() if kind.recognise(path, head)), headerless.FORMAT)


def _read(paths: Sequence[Path], settings: RecordingSettings, files: Files) -> Recording:
    kinds = [_format_of(path) for path in paths]
    for key in ("format", "layout", "variable"):
        if getattr(settings, key) and not any(key in kind.settings for kind in kinds):
            log.warning(f"--{key} is ignored, because it does not apply to a file such as {paths[0]}")
    if kinds[0].read_sequence:
        return kinds[0].read_sequence(sorted(paths, key=_numeric_order))
    if len(paths) == 1:
        return kinds[0].read(paths[0], settings, files)
    if settings.channels not in (None, len(paths)):
        problem = f"is {settings.channels}, but {len(paths)} inputs are one channel each; drop it"
        raise SettingError(problem, "channels")
    _refuse_repeats(paths)
    paths = _in_channel_order(paths)
    parts = [_format_of(path).read(path, replace(settings, channels=1), files) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if (channels := part.snapshots.channels) != 1:
            raise InputError(f"several inputs are one channel each, but {path} has {channels}; give it alone")
    return side_by_side(parts, [path.name for path in paths])


def _refuse_repeats(paths: Sequence[Path]) -> None:
    """A pattern such as ``capture.*`` names one recording by both of its files."""
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(
                f"{path} is given twice, or with its other file; several inputs are one channel each"
            )
        seen.update(file.resolve() for file in _files_of(path))


def _in_channel_order(paths: Sequence[Path]) -> Sequence[Path]:
    """The order given, unless it is a shell's, which puts ch10 before ch2."""
    numeric = sorted(paths, key=_numeric_order)
    # Where a shell puts ch1.dat against ch10.dat depends on its locale, so try both rules.
    alphabetic = sorted(paths, key=str), sorted(paths, key=lambda path: re.sub(r"[\W_]", "", str(path)))
    if list(paths) in alphabetic and list(paths) != numeric:
        log.info(f"taking the channels in numeric order: {', '.join(path.name for path in numeric)}")
        return numeric
    return paths


def _numeric_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path).lower())]


def _unfolded(path: Path) -> list[Path]:
    """A folder stands for the sequence of files in it."""
    suffixes = tuple(suffix for kind in _formats() if kind.read_sequence for suffix in kind.suffixes)
    with reading(path):
        inside = path.iterdir() if path.is_dir() else ()
        return [f for f in inside if f.name.lower().endswith(suffixes) and f.name[0] != "."] or [path]


def _files_of(path: Path) -> Iterator[Path]:
    # An input that cannot be read is for its reader to report.
    with contextlib.suppress(InputError), Files() as files:
        for file in _unfolded(path):
            yield file
            yield from _format_of(file).companions(file, files)


def _overridden(recording: Recording, settings: RecordingSettings) -> Recording:
    """The user's rate and frequency outrank the file's."""
    given = {"rate_hz": settings.rate, "frequency_hz": settings.frequency}
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if not changes:
        return recording
    return replace(recording, captures=[replace(capture, **changes) for capture in recording.captures])
