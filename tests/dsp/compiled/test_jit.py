"""What compiling promises: a notice once, a cache that needs no writable install, and a lean loop."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from numba.core import event

from smstream.dsp.compiled.jit import compiled
from tests.support.environment import ROOT

RUN = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from numba.core.runtime import rtsys
from smstream import ULA, FixedBound, SMCMGSCBeamformer
from smstream.dsp.compiled import sm_kernel

beamformer = SMCMGSCBeamformer(ULA(4), 70, mode="paper", bound=FixedBound(0.1))
assert sm_kernel.sm_cm_gsc.signatures, "compiled before any sample"
assert sm_kernel.sm_cm_gsc.targetoptions["nogil"]

def allocations(n):
    before = rtsys.get_allocation_stats().alloc
    assert beamformer.process(np.random.default_rng(0).normal(size=(n, 8)).view(complex)).updated.any()
    return rtsys.get_allocation_stats().alloc - before

assert allocations(10) == allocations(10_000)
print(sm_kernel.__file__)
"""


@pytest.fixture
def install(tmp_path):
    """A copy in which nothing can be cached. Files stand in the folders' way, as root ignores modes."""
    shutil.copytree(ROOT / "smstream", tmp_path / "smstream", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    return tmp_path


def run(install, home):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_NRT_STATS": "1"}
    result = subprocess.run(
        [sys.executable, "-c", RUN], cwd=install, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(str(install))
    return result.stderr


def test_a_read_only_install_compiles_once_and_says_so_once(install):
    assert run(install, install / "home").count("compiling") == 1
    assert "compiling" not in run(install, install / "home")


def test_ctrl_c_during_a_compile_is_raised_after_it():
    def press(started):
        signal.raise_signal(signal.SIGINT)
        survived.append(started)

    survived, listener = [], event.RecordingListener()
    listener.on_start = press
    with event.install_listener("numba:compile", listener), pytest.raises(KeyboardInterrupt):
        compiled("int64(int64)")(eval("lambda n: n", {"__name__": __name__}))  # no file, so no cache
    assert survived
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_it_runs_with_nowhere_to_cache(install):
    (install / "home").touch()
    assert "compiling" in run(install, install / "home")
