"""What an OUTPUT and its settings name: which writer, and how it stores samples."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from smstream.errors import OutputError, SettingError
from smstream.flow.outputs import rtl_tcp
from smstream.flow.outputs.pipe import PipeWriter, is_pipe
from smstream.flow.outputs.rotation import Rotation, timed_name
from smstream.flow.outputs.settings import OutputSettings
from smstream.formats import create_recording, refuse_inputs
from smstream.formats.base.encoding import AUDIO, WRITTEN_FORMATS
from smstream.formats.base.output import BareWriter, FileWriter
from smstream.formats.base.sample_formats import SAMPLE_FORMATS
from smstream.radios import create_radio_output, is_radio
from smstream.stream.frame import Writer
from smstream.text import suggestion

_SCHEMES = ("gr+tcp://", rtl_tcp.SCHEME)
_WITH_HEADER = (".sigmf-meta", ".npy", ".wav")
_BARE = {
    f".{alias}": name
    for name in WRITTEN_FORMATS
    for alias, kind in SAMPLE_FORMATS.items()
    if kind == SAMPLE_FORMATS[name] and "_" not in alias
}


class Target(NamedTuple):
    open: Callable[[Callable[[], bool]], Writer]
    """Takes what tells the writer to stop waiting for its reader."""
    bounded: bool
    """It holds only ±1."""
    rate_hz: float | None
    """What the stream must be resampled to."""


def find_target(output: str, settings: OutputSettings, inputs: Sequence[Path] = ()) -> Target:
    """Checks all that can be checked without opening anything."""
    if not is_radio(output) and not is_pipe(output):
        return _file(Path(output), settings, inputs)
    for key in ("rotate_seconds", "rotate_bytes"):
        if getattr(settings, key):
            raise SettingError(f"is for files, and {output} is not one; drop it", key)
    return _address(output, settings) if is_radio(output) else _pipe(output, settings)


def _address(output: str, settings: OutputSettings) -> Target:
    scheme = output.partition("://")[0].strip().lower() + "://"
    if scheme not in _SCHEMES:
        raise SettingError(f"{output} cannot be an output; {suggestion(scheme, _SCHEMES)}")
    if settings.demod:
        raise SettingError(f"gives audio, and {scheme} carries IQ; write to a .wav file or to -", "demod")
    stored = "cu8" if scheme == rtl_tcp.SCHEME else "cf32"
    if settings.output_format not in (None, stored):
        raise SettingError(f"must be {stored} for {scheme}; drop it", "output_format")
    if scheme == rtl_tcp.SCHEME:  # each client has a rate of its own
        server = partial(rtl_tcp.RtlTcpServer, *rtl_tcp.host_and_port(output), settings.output_rate)
        return Target(server, True, None)
    return Target(partial(create_radio_output, output), False, settings.output_rate)


def _pipe(output: str, settings: OutputSettings) -> Target:
    if (suffix := Path(output).suffix.lower()) in _WITH_HEADER:
        raise OutputError(f"{output} is a pipe, which takes bare samples and no {suffix} header; rename it")
    name = _bare_format(Path(output), settings) or "cf32"
    sample_format = AUDIO if settings.demod else SAMPLE_FORMATS[name]
    bounded = sample_format.component.kind != "f"
    return Target(partial(PipeWriter, output, sample_format), bounded, settings.output_rate)


def _file(path: Path, settings: OutputSettings, inputs: Sequence[Path]) -> Target:
    is_wav = path.suffix.lower() == ".wav"
    if settings.demod and not is_wav:
        raise SettingError(f"gives audio, which {path} cannot hold; write to a .wav file or to -", "demod")
    bare = None if path.suffix.lower() in _WITH_HEADER else _bare_format(path, settings)
    if not bare and path.suffix.lower() not in _WITH_HEADER:
        endings = ", ".join([*_WITH_HEADER, ".cf32", ".cs16", ".cs8", ".cu8"])
        raise OutputError(
            f"cannot tell a format from the name {path}; end it in {endings}, or add --output-format"
        )

    def create(name: Path) -> FileWriter:
        if bare:
            writer: FileWriter = BareWriter(name, settings.force)
            refuse_inputs(writer.files, inputs)
            writer.check_files()
        else:
            made = create_recording(name, force=settings.force, inputs=inputs)
            assert isinstance(made, FileWriter)
            writer = made
        writer.store_as(AUDIO.name if settings.demod else bare or settings.output_format or "cf32")
        return writer

    first = create(timed_name(path, time.time_ns()) if settings.rotates else path)
    writer = Rotation(path, settings, create) if settings.rotates else first
    return Target(lambda _: writer, is_wav or first.sample_format.component.kind != "f", settings.output_rate)


def _bare_format(path: Path, settings: OutputSettings) -> str | None:
    suffix, given = path.suffix.lower(), settings.output_format
    if suffix in _BARE and settings.demod:
        raise SettingError(f"gives audio, but the name {path} says IQ; rename it", "demod")
    named = _BARE.get(suffix, suffix[1:] if suffix[1:] in SAMPLE_FORMATS else given)
    if given and given != named:
        raise SettingError(f"is {given}, but the name {path} says {named}; change either", "output_format")
    return _BARE.get(suffix, given)
