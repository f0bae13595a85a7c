"""Files that users saved with version 1 of each format still open. Never write these files again."""

import json
import shutil
from pathlib import Path

import numpy as np

from tests.support.processes import smstream

FILES = Path(__file__).with_name("1")
SCENE = FILES / "scene.toml"


def test_a_state_file_continues_with_the_jammer_already_nulled(tmp_path):
    state, output = shutil.copy(FILES / "state.npz", tmp_path), tmp_path / "y.npy"
    smstream(
        "process", SCENE, "--look", 60, "--bandwidth", "200k", "--dc-block", "--state", state, "-o", output
    )
    np.testing.assert_allclose(np.abs(np.load(output)[60:160]).mean(), 1, atol=0.1)


def test_a_telemetry_log_replays_whole():
    reports = map(json.loads, smstream("monitor", FILES / "telemetry.log", "--json").stdout.splitlines())
    assert [(report["first_sample"], report["end"]) for report in reports] == [
        (0, False),
        (200, False),
        (300, True),
    ]


def test_a_calibration_applies():
    found = json.loads(smstream("scan", SCENE, "--calibration", FILES / "calibration.toml", "--json").stdout)
    assert abs(found["emitters"][0]["angle_deg"] - 115) < 1
