import signal
import subprocess
import sys

import pytest

STUCK_IN_C = """
import contextlib, ctypes, os, signal
from smstream.flow.runtime.interruption import Interruption

with Interruption() as interruption, {phase}:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    os.kill(os.getpid(), signal.SIGTERM)
    ctypes.CDLL(None).sleep(600)
"""


@pytest.mark.parametrize(
    ("phase", "status"),
    [("contextlib.nullcontext()", 128 + signal.SIGTERM), ("interruption.nothing_at_stake()", 0)],
)
def test_a_signal_ends_a_block_that_python_cannot_reach(phase, status):
    assert (
        subprocess.run([sys.executable, "-c", STUCK_IN_C.format(phase=phase)], timeout=120).returncode
        == status
    )


def test_process_compiles_nothing_before_it_takes_the_signals():
    """The compiler calls back into Python, where a KeyboardInterrupt is printed and then ignored."""
    check = "import sys, smstream.flow.tasks.process; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=120).returncode == 0
