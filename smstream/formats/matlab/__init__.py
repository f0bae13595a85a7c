"""MATLAB's .mat files, which are two unrelated formats."""

from pathlib import Path

from smstream.errors import InputError
from smstream.formats.base.format import Format
from smstream.formats.base.matrices import load_matrix
from smstream.formats.base.recording import Recording
from smstream.formats.base.storage import Files
from smstream.formats.matlab import v5, v73
from smstream.formats.settings import RecordingSettings

_VERSION_AT = 124
_VERSIONS = {b"\x00\x01IM": ("v5", "<"), b"\x01\x00MI": ("v5", ">"), b"\x00\x02IM": ("v7.3", "<")}


def read(path: Path, settings: RecordingSettings, files: Files) -> Recording:
    data = files.open(path)
    if (mark := data.read(_VERSION_AT, 4)) not in _VERSIONS:
        raise InputError(f"{path} is not a MATLAB v5 to v7.3 file; save it again with -v7 or -v7.3")
    version, order = _VERSIONS[mark]
    variables = v5.variables(data, order, files) if version == "v5" else v73.variables(path, files)
    return load_matrix(str(path), f"MATLAB {version}", list(variables), settings)


FORMAT = Format(
    read=read,
    settings=("layout", "variable", "axes"),
    suffixes=(".mat",),
    recognise=lambda path, head: head.startswith(b"MATLAB") and head[_VERSION_AT:][:4] in _VERSIONS,
)
