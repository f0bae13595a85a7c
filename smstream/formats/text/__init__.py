"""CSV and other text: a row for each snapshot, with I and Q columns or complex numbers."""

from pathlib import Path

from smstream.errors import SettingError
from smstream.formats.base.format import Format
from smstream.formats.base.recording import Recording
from smstream.formats.base.sample_formats import CF32
from smstream.formats.base.snapshots import Stored
from smstream.formats.base.storage import HEAD_BYTES, Files
from smstream.formats.settings import RecordingSettings
from smstream.formats.text.lines import is_text, numbered_lines
from smstream.formats.text.table import Table
from smstream.stream.frame import MAX_CHANNELS


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    data = files.open(path)
    table = Table(data.name, numbered_lines(data))
    width = len(table.columns.real)
    if width > MAX_CHANNELS and not settings.layout and table.columns.imaginary:
        problem = f"is needed: {data.name} has {2 * width} columns; say planar if each row is one channel"
        raise SettingError(problem, "layout")
    planar = settings.layout == "planar" if settings.layout else width > MAX_CHANNELS
    chunks = (batch.tobytes() for batch in table.batches())
    samples = files.unpack(data.name, chunks, None, "convert it to .npy or SigMF")
    rows = samples.size // (width * CF32.cell.itemsize)
    snapshots = Stored(samples, CF32, rows, width, planar=True) if planar else Stored(samples, CF32, width)
    return Recording(snapshots, f"text, {table.columns}" + ", a row for each channel" * planar)


def ends_in_text(path: Path, files: Files) -> bool:
    """False for binary samples after a text header."""
    data = files.open(path)
    tail = data.read(max(4, data.size - HEAD_BYTES) // 4 * 4, 2 * HEAD_BYTES)
    return is_text(path, data.read(0, 4) + tail)  # the first four bytes show the encoding


FORMAT = Format(read=read, recognise=is_text, settings=("layout",))
