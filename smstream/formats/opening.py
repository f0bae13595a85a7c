"""Makes one reader of the files or pipes that a user names."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from smstream.errors import InputError, SettingError
from smstream.formats import headerless, text
from smstream.formats.base.format import Format
from smstream.formats.base.recording import BATCH_HINT, Recording, RecordingReader, side_by_side
from smstream.formats.base.snapshots import Corrected, swap_iq
from smstream.formats.base.storage import Files
from smstream.formats.catalogue import files_of, format_of, named_format, recognised, unfolded
from smstream.formats.names import samples_in_name
from smstream.formats.pipes import STANDARD_INPUT, Pipe, PipeReader, is_pipe, origin_of
from smstream.formats.settings import RecordingSettings
from smstream.stream.frame import MAX_CHANNELS, Reader

log = logging.getLogger(__name__)

_FORMAT_KEYS = ("format", "layout", "skip_bytes", "variable", "axes", "captures")


def open_recording(paths: Sequence[Path], settings: RecordingSettings) -> Reader:
    """Open one file or pipe, one for each channel, or a sequence of files that may be given by its folder."""
    if not paths:
        raise InputError("no recording was named; give at least one file")
    origin = origin_of(paths)
    with Files() as files:
        are_bare_pipes = all(is_pipe(path) and headerless.format_name(path, settings) for path in paths)
        if are_bare_pipes and settings.layout != "planar":
            return _stream(paths, settings, files)
        for path in filter(is_pipe, paths):
            _copy_pipe(files.enter_context(Pipe(path)), settings, files)
        recording = _read([file for path in paths for file in unfolded(path)], settings, files)
        channels = recording.snapshots.channels
        if settings.channels not in (None, channels):
            raise SettingError(f"is {settings.channels}, but {origin} has {channels}; drop it", "channels")
        if not recording.snapshots.length:
            raise InputError(f"{origin} holds no whole snapshot; copy or record it again")
        return RecordingReader(
            _overridden(_selected(recording, origin, settings), settings), origin, files.pop_all()
        )


def _stream(paths: Sequence[Path], settings: RecordingSettings, files: Files) -> Reader:
    """Bare samples are passed on as they come."""

    def check_head(pipe: Pipe) -> None:
        if settings.skip_bytes is None and recognised(STANDARD_INPUT, pipe.head()) is not headerless.FORMAT:
            raise InputError(
                f"{pipe.name} brings text or a file with a header, not bare samples; "
                "drop --format, or give the header's size with --skip-bytes"
            )

    _warn_of_ignored(paths[0], [headerless.FORMAT], settings)
    if len(paths) > 1:
        paths, settings = _channel_files(paths, settings), replace(settings, channels=1)
    formats, channels = zip(*(headerless.describe(path, settings) for path in paths), strict=True)
    pipes = [files.enter_context(Pipe(path, settings.skip_bytes or 0)) for path in paths]
    return PipeReader(pipes, formats, replace(settings, channels=channels[0]), check_head, files.pop_all())


def _copy_pipe(pipe: Pipe, settings: RecordingSettings, files: Files) -> None:
    """Copies a pipe to a temporary file, for the formats whose readers must seek."""
    if not (head := pipe.head()):
        raise InputError(f"{pipe.name} ended without a byte; check the program that writes it")
    kind = named_format(pipe.path) or recognised(pipe.path, head)
    if kind is headerless.FORMAT:
        headerless.describe(pipe.path, replace(settings, channels=settings.channels or 1))
    if kind.read_sequence:
        raise InputError(f"{pipe.name} brings KrakenSDR frames; save them as .iqf, or use kraken://")
    advice = "pipe bare interleaved samples, with --format and --channels"
    files.copies[pipe.path] = files.unpack(pipe.name, pipe.chunks(), None, advice)


def _read(paths: Sequence[Path], settings: RecordingSettings, files: Files) -> Recording:
    kinds = {path: _format_of(path, settings, files) for path in paths}
    _warn_of_ignored(paths[0], kinds.values(), settings)
    if (first := kinds[paths[0]]).read_sequence:
        return first.read_sequence(sorted(paths, key=_numeric_order))
    if len(paths) == 1:
        return first.read(paths[0], settings, files)
    paths, parts = _channel_files(paths, settings), []
    for path in paths:
        is_bare = kinds[path] is headerless.FORMAT and not samples_in_name(path)[1]
        parts.append(kinds[path].read(path, replace(settings, channels=1 if is_bare else None), files))
        if (channels := parts[-1].snapshots.channels) != 1:
            raise InputError(
                f"several inputs are one channel each, but {path} has {channels}; "
                f"give it alone or, {BATCH_HINT}"
            )
    return side_by_side(parts, [path.name for path in paths])


def _format_of(path: Path, settings: RecordingSettings, files: Files) -> Format:
    """The user's flags outrank a guess from the file's first bytes."""
    if settings.skip_bytes is not None:
        return named_format(path) or headerless.FORMAT
    kind = format_of(path, files)
    if kind is text.FORMAT and headerless.format_name(path, settings) and not text.ends_in_text(path, files):
        log.warning(f"{path} begins with text, which is read as samples; give its size with --skip-bytes")
        return headerless.FORMAT
    return kind


def _warn_of_ignored(path: Path, kinds: Collection[Format], settings: RecordingSettings) -> None:
    for key in _FORMAT_KEYS:
        if getattr(settings, key) and not any(key in kind.settings for kind in kinds):
            flag = key.replace("_", "-")
            log.warning(f"--{flag} is ignored, because it does not apply to a file such as {path}")


def _channel_files(paths: Sequence[Path], settings: RecordingSettings) -> Sequence[Path]:
    if settings.channels not in (None, len(paths)):
        problem = (
            f"is {settings.channels}, but {len(paths)} inputs are one channel each; drop it or, {BATCH_HINT}"
        )
        raise SettingError(problem, "channels")
    if len(paths) > MAX_CHANNELS:
        raise InputError(f"{len(paths)} inputs are too many to be the channels of one array; {BATCH_HINT}")
    if settings.layout and all(headerless.format_name(path, settings) for path in paths):
        log.warning("--layout is ignored, because each input is one channel")
    _refuse_repeats(paths)
    return _in_channel_order(paths)


def _refuse_repeats(paths: Sequence[Path]) -> None:
    """A pattern such as ``capture.*`` names one recording by both of its files."""
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(
                f"{path} is given twice, or with its other file; several inputs are one channel each"
            )
        seen.update(file.resolve() for file in (path, *files_of(path)))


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


def _selected(recording: Recording, origin: str, settings: RecordingSettings) -> Recording:
    """The signal without the calibration, unless the user asks otherwise."""
    total, wanted = recording.snapshots.length, settings.captures or "signal"
    marked = sum(count for capture, count in recording.spans() if capture.calibration)
    skipped = {"signal": marked, "calibration": total - marked, "all": 0}[wanted]
    if not skipped or (skipped == total and not settings.captures and not settings.needs_signal):
        return recording
    if skipped == total:
        other = "calibration" if marked else "signal"
        raise InputError(
            f"{origin} holds only {other}, by its spatial:calibration marks; --captures {other} reads it"
        )
    if not settings.captures:
        log.warning(
            f"skipping {marked} of the {total} snapshots of {origin}, which are marked spatial:calibration; "
            "--captures calibration reads those"
        )
    captures = [replace(c, skipped=c.calibration != (wanted == "calibration")) for c in recording.captures]
    return replace(recording, captures=captures)


def _overridden(recording: Recording, settings: RecordingSettings) -> Recording:
    """The user's rate and frequency outrank the file's."""
    if settings.swap_iq:
        recording = Recording(
            Corrected(recording.snapshots, swap_iq),
            f"{recording.layout}, I and Q swapped",
            recording.captures,
        )
    given = {"rate_hz": settings.rate, "frequency_hz": settings.frequency}
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if not changes:
        return recording
    return replace(recording, captures=[replace(capture, **changes) for capture in recording.captures])
