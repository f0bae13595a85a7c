import subprocess
import sys

from tests.support.environment import ROOT
from tools.soak import Round, Totals, verdicts


def test_the_short_soak_passes():
    command = [sys.executable, "-m", "tools.soak", "--short"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stdout.count("\npass ")) == (0, 3), result.stdout + result.stderr


def test_a_wrong_sum_a_short_file_a_dip_in_sinr_and_a_leak_each_fail():
    rounds = [Round("sink", 21.0, {"sink": 50.0}), Round("radio", 18.0, {"sink": 53.0})]
    totals = Totals(10, {"source": (9,), "beamform": (7, 2), "sink": (7, 1)}, in_files=6)
    assert [passed for passed, _ in verdicts(rounds, totals, short=False)] == [False] * 4
