"""Bare samples, as UHD, bladeRF, rtl_sdr, hackrf_transfer and GNU Radio's File Sink write them."""

from pathlib import Path

from smstream.errors import InputError, SettingError
from smstream.formats.base.format import Format
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording
from smstream.formats.base.sample_formats import SAMPLE_FORMATS, SampleFormat
from smstream.formats.base.snapshots import Stored, real_valued
from smstream.formats.base.storage import Files
from smstream.formats.names import capture_in_name, samples_in_name
from smstream.formats.settings import REAL_FORMAT, RecordingSettings

_PACKED = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "a spreadsheet; save it as CSV"),
    **dict.fromkeys(
        (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z"), "compressed; unpack it, to a file or a pipe"
    ),
}


def format_name(path: Path, settings: RecordingSettings) -> str | None:
    """The sample format that the user, the extension or the rest of the name gives, in that order."""
    extension = path.suffix[1:].lower()
    return settings.format or (extension if extension in SAMPLE_FORMATS else samples_in_name(path)[0])


def describe(path: Path, settings: RecordingSettings) -> tuple[SampleFormat, int]:
    """The sample format and the channel count. Raises unless both are known."""
    if packed := _PACKED.get(path.suffix.lower()):
        raise InputError(f"{path} is {packed}")
    name, (named_format, named_channels) = format_name(path, settings), samples_in_name(path)
    channels = settings.channels or (named_channels if name == named_format else None)
    if not name and REAL_FORMAT.fullmatch(path.suffix[1:].lower()):
        raise real_valued(str(path), "by its extension; --format overrides that")
    if not name:
        problem = (
            f"is needed, because {path} has no header that smstream knows: cf32 (GNU Radio), ci16 (UHD), "
            f"cu8 (rtl_sdr), ...; add {'' if channels else '--channels, and '}--skip-bytes if it has a header"
        )
        raise SettingError(problem, "format")
    if channels is None:
        problem = f"is needed, because {path} has no header; or give one file for each channel"
        raise SettingError(problem, "channels")
    return SAMPLE_FORMATS[name], channels


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    if not (data := files.open(path)).size:
        raise InputError(f"{path} is empty, with no whole snapshot; copy or record it again")
    if not (data := data.part(settings.skip_bytes or 0)).size:
        raise SettingError(f"passes the end of {path}, which has {data.offset:,} bytes", "skip_bytes")
    sample_format, channels = describe(path, settings)
    planar = settings.layout == "planar" and channels > 1
    if planar and data.size % (channels * sample_format.cell.itemsize):
        raise InputError(
            f"the {data.size} bytes of {path} do not divide into {channels} planar channels "
            f"of {sample_format.name}, so their starts are not known; check --channels and --format"
        )
    layout = f"headerless, {sample_format.name}, {'planar' if planar else 'interleaved'}"
    return Recording(Stored(data, sample_format, channels, planar=planar), layout, [capture_in_name(path)])


FORMAT = Format(read=read, settings=("format", "layout", "skip_bytes"), writers={".cf32": FileWriter})
