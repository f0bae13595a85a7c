"""What users stored with release a4f783a still opens and goes on working. Never write these files again.

Each saved beamformer comes with its scene, the snapshot at which it was saved, its next 400 outputs, and the
SINR and power that its output had at the scene's end.
"""

import gzip
import json
import lzma
import os
import pickle
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from smstream.sim.scene import load_scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import power_db
from tests.support.processes import smstream

FILES = Path(__file__).with_name("a4f783a")
RECEIVING = ["locked", "fallback", "antenna level", "any with a null", "taps", "taps with images", "drift"]


@cache
def saved_beamformers():
    pytest.importorskip("numpy", "2", reason="NumPy 2 wrote these pickles")
    return pickle.loads(lzma.decompress((FILES / "beamformers.pickle.xz").read_bytes()))


@pytest.fixture(params=["pickle", "state"])
def load(request, tmp_path):
    """Gives a case, its beamformer, and the rest of its scene with the true signal, late by the delay."""

    def loaded(name):
        case = saved_beamformers()[name]
        beamformer = pickle.loads(case["pickle"])
        if request.param == "state":
            beamformer.reset()
            beamformer.set_state(case["state"])
        (tmp_path / "scene.toml").write_text(case["scene"])
        x, signal = synthesize(load_scene(tmp_path / "scene.toml"))
        return case, beamformer, x[case["at"] :], np.roll(signal, beamformer.delay)[case["at"] :]

    return loaded


def unpacked(name, folder):
    (folder / name).write_bytes(gzip.decompress((FILES / f"{name}.gz").read_bytes()))
    return folder / name


def assert_same_signal(y, expected):
    """In time, level and phase."""
    assert power_db(y - expected) < power_db(expected) - 15


@pytest.mark.parametrize("name", [*RECEIVING, "no signal"])
def test_auto_mode_keeps_its_state_its_weights_and_its_output(load, name):
    case, beamformer, x, _ = load(name)
    assert beamformer.status.state == case["status"]
    assert np.linalg.norm(beamformer.weights - case["weights"]) < 0.01 * np.linalg.norm(case["weights"])
    assert_same_signal(beamformer.process(x[:400]).y, case["y"])


@pytest.mark.parametrize("name", [*RECEIVING, "no signal", "acquiring"])
def test_auto_mode_goes_on_receiving_the_signal_at_the_same_level(load, name):
    case, beamformer, x, signal = load(name)
    y = beamformer.process(x).y[-4096:]
    assert output_sinr_db(y, signal[-4096:]) > case["late_sinr_db"] - 1
    assert power_db(y) == pytest.approx(case["late_power_db"], abs=1)


def test_a_state_file_continues_aligned_tuned_and_with_the_jammer_nulled(tmp_path):
    state, output = unpacked("state.npz", tmp_path), tmp_path / "y.npy"
    flags = "--look", 60, "--tune", "100k", "--bandwidth", "200k", "--state", state, "-o", output
    assert "continuing from" in smstream("process", FILES / "scene.toml", *flags).stderr
    assert_same_signal(np.load(output)[60:300], np.load(FILES / "after-state.npy")[60:])


def test_a_telemetry_log_replays_whole(tmp_path):
    lines = smstream("monitor", unpacked("telemetry.log", tmp_path), "--json").stdout.splitlines()
    reports = list(map(json.loads, lines))
    assert [report["first_sample"] for report in reports] == [0, 4080, 16368, 32752, 50000]
    last = reports[-1]
    assert (last["end"], last["state"], last["look_deg"], last["offset_hz"]) == (True, "locked", 60, 100e3)
    assert last["sinr_db"] == pytest.approx(22.408, abs=0.001)
    assert last["advice"] == ["using 15 taps for each antenna, which gained 14 dB over one tap"]


def test_a_batch_skips_what_its_journal_says_is_done(tmp_path):
    pytest.importorskip("distributed")
    folder = shutil.copytree(FILES / "batch", tmp_path / "batch")
    os.utime(folder / "capture.npy", (1_700_000_000, 1_700_000_000))  # as it was, which git does not keep
    done = smstream("batch", "capture.npy", "--look", 60, "--rate", "1M", "-o", "clean", cwd=folder)
    assert "0 done, 1 skipped" in done.stdout
    assert (folder / "clean/batch.csv").read_text() == (FILES / "batch/clean/batch.csv").read_text()
