import re
import subprocess
import sys
from pathlib import Path

import pytest

import smstream


def test_every_public_name_loads():
    assert [getattr(smstream, name).__name__ for name in smstream.__all__] == smstream.__all__
    with pytest.raises(AttributeError, match="no attribute 'Nothing'"):
        _ = smstream.Nothing


def test_type_checkers_see_every_public_name():
    declared = re.findall(
        r"from (\S+) import (\w+) as \2$", Path(smstream.__file__).read_text(), re.MULTILINE
    )
    assert set(declared) == {(getattr(smstream, name).__module__, name) for name in smstream.__all__}


def test_help_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "smstream", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "scipy", "bokeh", "matplotlib", "h5py"}
