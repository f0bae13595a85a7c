import subprocess
import sys

from tests.support.environment import ROOT


def test_every_case_is_written_read_and_deleted(tmp_path):
    command = [sys.executable, "-m", "tools.recording_memory", "--megabytes", "2", "4", "--folder", tmp_path]
    rows = [
        line.split("|") for line in subprocess.check_output(command, cwd=ROOT, text=True).splitlines()[4:]
    ]
    assert len(rows) == 8
    assert all(float(row[4]) > 0 for row in rows)
    assert not list(tmp_path.iterdir())
