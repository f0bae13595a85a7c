from dataclasses import replace

import numpy as np
import pytest

from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from smstream.sim.scene import load_scene
from smstream.sim.synthesis import synthesize
from tests.support.environment import ROOT
from tests.support.processes import smstream

SCENE = ROOT / "examples" / "scenes" / "narrowband.toml"


def test_a_scene_is_saved_with_its_true_signal(tmp_path):
    result = smstream("simulate", SCENE, "-o", tmp_path / "out.npy", "--length", "40k", "--seed", "3")
    x, signal = synthesize(replace(load_scene(SCENE), length=40_000, seed=3))
    assert np.array_equal(np.load(tmp_path / "out.npy"), x)
    assert np.array_equal(np.load(tmp_path / "out-signal.npy"), signal)
    assert "40,000 snapshots of 5 channels" in result.stdout


def test_sigmf_keeps_the_rate_frequency_and_array(tmp_path):
    smstream("simulate", SCENE, "-o", tmp_path / "out.sigmf-meta", "--length", "100")
    with open_recording([tmp_path / "out.sigmf-meta"], RecordingSettings()) as reader:
        (frame,) = reader.frames(100)
    assert (frame.rate_hz, frame.frequency_hz) == (2.4e6, 433.92e6)
    assert frame.positions_m[0] == pytest.approx([0.25, 0, 0])


def test_neither_file_is_overwritten_without_force(tmp_path):
    (tmp_path / "out-signal.npy").write_text("mine")
    arguments = "simulate", SCENE, "-o", tmp_path / "out.npy", "--length", "100"
    assert "--force" in smstream(*arguments, status=1).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    smstream(*arguments, "--force")
    assert np.load(tmp_path / "out-signal.npy").shape == (100,)


def test_an_endless_scene_needs_a_length(tmp_path):
    (tmp_path / "endless.toml").write_text("channels = 2")
    result = smstream("simulate", tmp_path / "endless.toml", "-o", tmp_path / "out.npy", status=2)
    assert "--length is needed" in result.stderr
