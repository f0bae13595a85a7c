"""Running whole programs as contenders."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import pytest

GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")


def needs_gnuradio() -> None:
    if not Path(GNURADIO_PYTHON).with_name("grcc").exists():
        pytest.skip("needs GNU Radio beside GNURADIO_PYTHON")


def program(folder: Path, *words: object, **variables: str) -> Callable[[], None]:
    def run() -> None:
        done = subprocess.run(
            list(map(str, words)), cwd=folder, env=os.environ | variables, capture_output=True, text=True
        )
        assert not done.returncode, done.stderr

    return run


def command(folder: Path, line: str, **variables: str) -> Callable[[], None]:
    """``smstream`` with these arguments, none of which may hold a space."""
    return program(folder, sys.executable, "-m", "smstream", *line.split(), **variables)
