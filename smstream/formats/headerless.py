"""Bare samples, as UHD, bladeRF, rtl_sdr, hackrf_transfer and GNU Radio's File Sink write them."""

from pathlib import Path

from smstream.errors import InputError, SettingError
from smstream.formats.base.format import Format
from smstream.formats.base.output import FileWriter
from smstream.formats.base.recording import Recording
from smstream.formats.base.sample_formats import SAMPLE_FORMATS
from smstream.formats.base.snapshots import Stored, real_valued
from smstream.formats.base.storage import Files
from smstream.formats.settings import REAL_FORMAT, RecordingSettings


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    name = settings.format or path.suffix[1:].lower()
    if REAL_FORMAT.fullmatch(name):
        raise real_valued(str(path), f"by its extension {name}; --format overrides that")
    if name not in SAMPLE_FORMATS:
        problem = f"is needed, because {path} has no header: cf32 (GNU Radio), ci16 (UHD), cu8 (rtl_sdr), ..."
        raise SettingError(problem + ("" if settings.channels else "; add --channels too"), "format")
    if settings.channels is None:
        problem = f"is needed, because {path} has no header; or give one file for each channel"
        raise SettingError(problem, "channels")
    data, sample_format = files.open(path), SAMPLE_FORMATS[name]
    planar = settings.layout == "planar" and settings.channels > 1
    if planar and data.size % (settings.channels * sample_format.cell.itemsize):
        raise InputError(
            f"the {data.size} bytes of {path} do not divide into {settings.channels} planar channels "
            f"of {name}, so there is no telling where each starts; check --channels and --format"
        )
    snapshots = Stored(data, sample_format, settings.channels, planar=planar)
    return Recording(snapshots, f"headerless, {sample_format.name}, {'planar' if planar else 'interleaved'}")


FORMAT = Format(read=read, settings=("format", "layout"), writers={".cf32": FileWriter})
