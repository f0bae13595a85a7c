import fcntl
import os
import subprocess

import pytest

from tests.support.environment import ROOT, require
from tests.support.processes import PATIENCE_S
from tests.support.radios import SYSTEM_PYTHON, flowgraph

__all__ = ["flowgraph"]


@pytest.fixture(scope="session")
def gnuradio_bin():
    """The environment that `make gnuradio` gives users, built once however many tests ask at a time."""
    require(SYSTEM_PYTHON.with_name("grcc").exists(), "gnuradio")
    with (ROOT / "Makefile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["make", "--silent", "gnuradio"], cwd=ROOT, check=True)
    return ROOT / ".venv-gnuradio" / "bin"


@pytest.fixture
def run(flowgraph, gnuradio_bin):
    """``run(script)`` is `flowgraph` where smstream's blocks can be imported."""
    return lambda script: flowgraph(script, gnuradio_bin / "python")


@pytest.fixture
def grcc(gnuradio_bin, tmp_path, tmp_path_factory):
    home = tmp_path_factory.getbasetemp()  # shared, for grcc's cache of block definitions

    def compile_to_python(path):
        command = [gnuradio_bin / "grcc", "--output", tmp_path, path]
        subprocess.run(command, env=os.environ | {"HOME": str(home)}, check=True, timeout=PATIENCE_S)

    return compile_to_python
