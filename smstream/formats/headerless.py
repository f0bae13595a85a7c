"""Bare samples, as UHD, bladeRF, rtl_sdr, hackrf_transfer and GNU Radio's File Sink write them."""

from pathlib import Path

from smstream.errors import InputError, SettingError
from smstream.formats.base.format import Format
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording
from smstream.formats.base.sample_formats import SAMPLE_FORMATS, SampleFormat
from smstream.formats.base.snapshots import Stored, real_valued
from smstream.formats.base.storage import Files
from smstream.formats.settings import REAL_FORMAT, RecordingSettings

_PACKED = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "a spreadsheet; save it as CSV"),
    **dict.fromkeys(
        (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z"), "compressed; unpack it, to a file or a pipe"
    ),
}


def is_described(path: Path, settings: RecordingSettings) -> bool:
    """Whether the user has said that these are bare samples."""
    return bool(settings.format) or path.suffix[1:].lower() in SAMPLE_FORMATS


def sample_format_of(path: Path, settings: RecordingSettings) -> SampleFormat:
    """Raises unless the format and the channel count are both known."""
    if packed := _PACKED.get(path.suffix.lower()):
        raise InputError(f"{path} is {packed}")
    name = settings.format or path.suffix[1:].lower()
    if REAL_FORMAT.fullmatch(name):
        raise real_valued(str(path), f"by its extension {name}; --format overrides that")
    if name not in SAMPLE_FORMATS:
        problem = f"is needed, because {path} has no header: cf32 (GNU Radio), ci16 (UHD), cu8 (rtl_sdr), ..."
        raise SettingError(problem + ("" if settings.channels else "; add --channels too"), "format")
    if settings.channels is None:
        problem = f"is needed, because {path} has no header; or give one file for each channel"
        raise SettingError(problem, "channels")
    return SAMPLE_FORMATS[name]


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    if not (data := files.open(path)).size:
        raise InputError(f"{path} is empty, with no whole snapshot; copy or record it again")
    sample_format, channels = sample_format_of(path, settings), settings.channels or 1
    planar = settings.layout == "planar" and channels > 1
    if planar and data.size % (channels * sample_format.cell.itemsize):
        raise InputError(
            f"the {data.size} bytes of {path} do not divide into {channels} planar channels "
            f"of {sample_format.name}, so their starts are not known; check --channels and --format"
        )
    snapshots = Stored(data, sample_format, channels, planar=planar)
    return Recording(snapshots, f"headerless, {sample_format.name}, {'planar' if planar else 'interleaved'}")


FORMAT = Format(read=read, settings=("format", "layout"), writers={".cf32": FileWriter})
