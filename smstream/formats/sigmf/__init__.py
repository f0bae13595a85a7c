"""SigMF: recordings, collections of them, and archives of either."""

import logging
from collections.abc import Iterator
from pathlib import Path

from smstream.formats.base.format import Format, sibling
from smstream.formats.base.recording import Recording, side_by_side
from smstream.formats.base.storage import Files
from smstream.formats.settings import RecordingSettings
from smstream.formats.sigmf.folders import ARCHIVES, COLLECTION, DATA, META, Archive, Directory, Folder
from smstream.formats.sigmf.reader import files_named_by, read_collection, read_recording
from smstream.formats.sigmf.writer import SigmfWriter

log = logging.getLogger(__name__)


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    folder: Folder
    if path.name.lower().endswith(ARCHIVES):
        folder = Archive(path, files)
        names = folder.choose(settings.variable)
    else:
        if settings.variable:
            log.warning(f"--variable is ignored, because {path} is not an archive")
        folder, names = Directory(path.parent, files), [_described_by(path)]
    parts = [
        (read_collection if n.lower().endswith(COLLECTION) else read_recording)(folder, n) for n in names
    ]
    return side_by_side(parts, names)


def _described_by(path: Path) -> str:
    return path.stem + META if path.suffix.lower() == DATA else path.name


def _is_described_data(path: Path, head: bytes) -> bool:
    """Without its metadata, a data file is a headerless file like any other."""
    return path.suffix.lower() == DATA and sibling(path.parent, _described_by(path)).exists()


def _companions(path: Path, files: Files) -> Iterator[Path]:
    if not path.name.lower().endswith(ARCHIVES):
        for name in files_named_by(Directory(path.parent, files), _described_by(path)):
            yield sibling(path.parent, name)


FORMAT = Format(
    read=read,
    settings=("variable", "captures"),
    suffixes=(META, COLLECTION, *ARCHIVES),
    recognise=_is_described_data,
    companions=_companions,
    writers={META: SigmfWriter},
)
