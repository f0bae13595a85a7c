import subprocess
import sys

from tests.support.environment import ROOT
from tools.soak import Period, verdicts


def test_the_short_soak_passes():
    command = [sys.executable, "-m", "tools.soak", "--short"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stdout.count("\npass ")) == (0, 2), result.stdout + result.stderr


def test_loss_a_dip_in_sinr_and_a_leak_each_fail():
    periods = [Period([21.0, 21.1], {"sink": 50.0}), Period([19.0], {"sink": 53.0})]
    assert [passed for passed, _ in verdicts(periods, {"sent": 9, "sunk": 8}, short=False)] == [False] * 3
