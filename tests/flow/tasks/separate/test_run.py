"""The files that a separation leaves, and those that it must not touch."""

from pathlib import Path

import numpy as np
import pytest
import sigmf

import smstream
from smstream.errors import InputError, OutputError, SettingError
from smstream.flow.tasks.separate.run import separate_input
from smstream.flow.tasks.separate.settings import SeparateSettings
from smstream.formats.sigmf.writer import SigmfWriter
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.stream.frame import Frame

EMITTERS = (
    Emitter(angle=60, waveform="fm", samples_per_symbol=16, offset=2e5),
    Emitter(angle=120, waveform="shaped-qpsk", power_db=20, offset=-2e5, start=70_000),
)
X = synthesize(Scene(channels=3, length=100_000, emitters=EMITTERS)).x


@pytest.fixture(autouse=True)
def _capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


def run(*inputs, on_progress=lambda *_: None, **settings):
    return separate_input(
        SeparateSettings(inputs=inputs or ("x.npy",), **{"output": "out"} | settings), on_progress
    )


def samples(number):
    return np.fromfile(f"out/emitter-{number}.sigmf-data", np.complex64)


def listing():
    return sorted(path.name for path in Path("out").iterdir())


@pytest.mark.parametrize("frame_size", [777, 2**20])
def test_the_files_hold_what_the_function_returns(frame_size):
    run(frame_size=frame_size)
    assert len(listing()) == 4
    np.testing.assert_array_equal([samples(1), samples(2)], [each.y for each in smstream.separate(X)])


def test_the_sigmf_package_finds_the_burst_its_band_and_the_gap():
    with SigmfWriter(Path("x.sigmf-meta"), False) as writer:
        writer.write(Frame(samples=X[:5000], rate_hz=1e6, frequency_hz=1e8))
        writer.write(Frame(samples=X[5000:], first_sample=6000, rate_hz=1e6, frequency_hz=1e8))
    run("x.sigmf-meta", array="ula")
    file = sigmf.sigmffile.fromfile("out/emitter-1.sigmf-meta")
    file.validate()
    assert len(file.read_samples()) == len(X)
    assert [each["core:global_index"] for each in file.get_captures()] == [0, 6000]
    (burst,) = file.get_annotations()
    assert (burst["core:sample_start"], burst["core:sample_count"]) == pytest.approx((70_000, 30_000), abs=8)
    edges = burst["core:freq_lower_edge"], burst["core:freq_upper_edge"]
    assert edges == pytest.approx((99.8e6 - 73e3, 99.8e6 + 73e3), abs=5e3)
    assert file.get_global_field("smstream:emitter")["direction_deg"] == pytest.approx(120, abs=0.3)


def test_the_tuner_leaves_one_emitter_at_a_lower_rate():
    found = run(rate=1e6, frequency=1e8, tune=2e5, bandwidth=1e5)
    (emitter,) = found.emitters
    assert len(samples(1)) == pytest.approx(len(X) * found.rate_hz / 1e6, abs=1)
    assert found.rate_hz < 3e5
    assert found.figures(emitter)["frequency_hz"] == pytest.approx(100.2e6, abs=3e3)
    assert emitter.direction_deg is None


def test_earlier_emitters_go_only_by_force_and_then_all_of_them():
    run()
    Path("out/emitter-1.txt").touch()
    with pytest.raises(OutputError, match="--force"):
        run()
    np.save("short.npy", X[:100])
    with pytest.raises(InputError, match="at least 256"):
        run("short.npy", force=True)
    with pytest.raises(OutputError, match="is the input"):
        run("out/emitter-1.sigmf-meta", "out/emitter-2.sigmf-meta", force=True)
    assert len(listing()) == 5
    np.save("x.npy", X[:5000])
    run(force=True)
    assert listing() == ["emitter-1.sigmf-data", "emitter-1.sigmf-meta", "emitter-1.txt"]


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"channel_map": "1", "output": "new/out"}, InputError, "at least 2 antennas"),
        ({"output": "x.npy"}, OutputError, "is a file"),
        ({"output": "x.npy/out"}, OutputError, "cannot write into"),
        ({"output": "-"}, SettingError, "must be a folder"),
        ({"bandwidth": 1e4}, SettingError, "rate"),
    ],
)
def test_a_refusal_leaves_nothing(settings, error, words):
    with pytest.raises(error, match=words):
        run(**settings)
    assert [path.name for path in Path().iterdir()] == ["x.npy"]


def test_an_input_that_breaks_off_keeps_what_came_before():
    def break_off(done, total):
        if done > 40_000:
            raise InputError("the disk went away")

    assert "the disk went away" in run(on_progress=break_off, no_align=True).fault
    assert 40_000 < len(samples(1)) < len(X)


def test_a_flag_with_no_effect_is_named(caplog):
    run(angles="broadside")
    assert "--angles has no effect" in caplog.text
