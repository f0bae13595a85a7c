"""Each output is scored against the true signal, with one gain over its whole length."""

import tracemalloc

import numpy as np
import pytest

from smstream.dsp.unmixing.findings import findings, remarks
from smstream.dsp.unmixing.unmixer import WINDOW, Unmixer
from smstream.sim.scene import Emitter, Scene, load_scene
from smstream.sim.scores import output_sinr_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian
from tests.support.environment import ROOT
from tools.separation_quality import changing, losses_db, true_signals, unlike_emitters


def unmixed(x, array=None, cuts=()):
    """The outputs and the findings, strongest first, and the remarks."""
    unmixer, outputs = Unmixer(x.shape[1], array), {}
    windows = [each for piece in np.split(x, cuts) for each in unmixer.process(piece)]
    for window in (*windows, *unmixer.finish()):
        for track, y in window.outputs.items():
            outputs.setdefault(track, np.zeros(len(x), np.complex64))[window.start :][: len(y)] = y
    found = findings(unmixer)
    return [outputs[track] for track in found], list(found.values()), " ".join(remarks(unmixer, found))


def scene_of(*emitters, channels=5, length=2 * WINDOW, **more):
    return Scene(channels=channels, length=length, noise_db=-15, emitters=emitters, **more)


def assert_each_comes_out(scene, most_loss_db):
    x, signals = synthesize(scene).x, true_signals(scene)
    outputs, found, said = unmixed(x, scene.antennas)
    assert len(outputs) == len(signals)
    losses = losses_db(x, signals, outputs)
    assert np.median(losses) < 0.5
    assert losses.max() < most_loss_db
    return outputs, found, said


def test_drifting_channels_are_steadied_if_the_layout_is_known_and_else_followed():
    emitters = Emitter(angle=65, waveform="ofdm"), Emitter(angle=120, waveform="fm", power_db=20)
    scene = scene_of(*emitters, length=10 * WINDOW, rate=2.4e6, drift=10)
    x, signal = synthesize(scene)
    outputs, found, said = unmixed(x, scene.antennas)
    assert [each.direction_deg for each in found] == pytest.approx([120, 65], abs=1)
    assert segment_sinrs_db(outputs[1], signal, 1024).mean() > 20
    assert "being undone" in said
    outputs, _, said = unmixed(x)
    assert len(outputs) == 2
    assert segment_sinrs_db(outputs[1], signal, 1024).mean() > 17
    assert "have been followed" in said


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "channels"), [(4, 6), (2, 2)])
def test_unlike_emitters_come_out_as_well_as_fixed_weights_allow(count, channels, seed):
    assert_each_comes_out(unlike_emitters(count, channels, seed), 2.5)


@pytest.mark.parametrize("waveform", ["fm", "shaped-qpsk"])
def test_equal_emitters_from_all_around_do_not_pass_for_noise(waveform):
    angles = np.degrees(np.arccos([-0.75, -0.25, 0.25, 0.75]))
    scene = scene_of(*(Emitter(angle=angle, waveform=waveform) for angle in angles), channels=4)
    assert assert_each_comes_out(scene, 0.5)[2] == ""


@pytest.mark.parametrize("waveform", ["qpsk", "ssb"])
def test_weaker_noise_on_the_last_antenna_is_an_emitter(waveform):
    emitters = Emitter(angle=60, waveform=waveform, power_db=6), Emitter(angle=120, waveform="noise")
    assert_each_comes_out(scene_of(*emitters, channels=2), 0.5)


@pytest.mark.slow
def test_speech_and_bursts_that_coincide_stay_apart():
    assert_each_comes_out(load_scene(ROOT / "examples/scenes/crowd.toml"), 0.8)


def test_the_figures_are_those_of_the_scene():
    scene = scene_of(
        Emitter(angle=40, waveform="flat-noise", samples_per_symbol=4, offset=2e5, power_db=12),
        Emitter(angle=80, waveform="qpsk", power_db=10, start=10_000, stop=20_000, period=WINDOW),
        Emitter(angle=130, waveform="ook"),
    )
    outputs, (noise, bursts, ook), said = assert_each_comes_out(scene, 1)
    duty = 10_000 / WINDOW
    for key, true, tolerance in (
        ("direction_deg", [40, 80, 130], 0.3),
        ("power_db", [12, 10 + 10 * np.log10(duty), 0], 0.4),
        ("duty_cycle", [1, duty, 0.4], 0.04),
        ("sinr_db", list(map(output_sinr_db, outputs, true_signals(scene))), 1),
    ):
        assert [getattr(each, key) for each in (noise, bursts, ook)] == pytest.approx(true, abs=tolerance)
    assert noise.band == pytest.approx((0.1, 0.3), abs=0.01)
    assert np.ravel(bursts.bursts) == pytest.approx([10_000, 20_000, 42_768, 52_768], abs=8)
    assert 10 * np.log10(np.var(outputs[0])) == pytest.approx(12, abs=0.2)
    assert said == ""


@pytest.mark.slow
def test_each_output_keeps_its_emitter_through_movement_silence_and_a_late_start():
    scene = changing(0, 16 * WINDOW)
    outputs, found, _ = assert_each_comes_out(scene, 0.3)
    start = scene.emitters[2].start
    assert found[0].bursts[0][0] == pytest.approx(start, abs=8)
    assert not outputs[0][: start - 2 * WINDOW].any()
    assert output_sinr_db(outputs[2], true_signals(scene)[0]) > 19  # 22 dB if it stood still


@pytest.mark.slow
def test_the_gain_survives_a_jammer_that_leaves_and_returns():
    jammer = Emitter(angle=110, waveform="noise", power_db=45, stop=70_000, period=200_000)
    x, signal = synthesize(scene_of(Emitter(angle=60, waveform="shaped-qpsk"), jammer, length=8 * WINDOW))
    outputs, _, _ = unmixed(x)
    assert len(outputs) == 2
    assert output_sinr_db(outputs[1], signal) > 21.5


@pytest.mark.slow
def test_more_emitters_than_antennas_may_take_turns():
    turns = [Emitter(angle=40 + 50 * k, start=k * 70_000, stop=(k + 1) * 70_000) for k in range(3)]
    assert_each_comes_out(scene_of(*turns, channels=2, length=210_000), 0)


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (
            scene_of(*(Emitter(angle=a, waveform="fm") for a in (50, 90, 130)), channels=2),
            "are more emitters",
        ),
        (scene_of(*(Emitter(angle=a) for a in range(25, 160, 26)), channels=4), "more emitters than the 4"),
        (scene_of(*(Emitter(angle=a, waveform="noise") for a in (60, 80))), "1 and 2 cannot be told apart"),
        (scene_of(Emitter(angle=60), Emitter(angle=63, waveform="fm")), "1 and 2 can hardly be told apart"),
        (scene_of(Emitter(angle=60, waveform="tone")), "--dc-block"),
    ],
)
def test_it_says_what_it_cannot_do(scene, words):
    assert words in unmixed(synthesize(scene).x)[2]


def test_tracks_retire_so_that_any_number_of_emitters_may_take_turns(monkeypatch):
    monkeypatch.setattr("smstream.dsp.scene.scene.MOST_TRACKS", 2)
    turns = [Emitter(angle=30 + 30 * k, start=k * WINDOW, stop=(k + 1) * WINDOW) for k in range(5)]
    scene = scene_of(*turns, length=5 * WINDOW)
    outputs, _, _ = unmixed(synthesize(scene).x)
    assert len(outputs) == 5
    assert all(max(output_sinr_db(y, signal) for y in outputs) > 14 for signal in true_signals(scene))


@pytest.mark.parametrize("channels", [2, 3, 8])
def test_noise_has_no_emitter(channels):
    assert unmixed(gaussian(np.random.default_rng(0), WINDOW, channels)) == ([], [], "")


def test_any_cut_gives_the_same_result():
    x = synthesize(changing(1, 3 * WINDOW + 5)).x
    whole, found, _ = unmixed(x)
    cut, found_in_cut, _ = unmixed(
        x, cuts=sorted([0, 1, WINDOW, *np.random.default_rng(0).integers(len(x), size=40)])
    )
    np.testing.assert_array_equal(cut, whole)
    assert list(map(vars, found_in_cut)) == list(map(vars, found))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_bad_snapshots_blanks_and_a_dead_channel_cost_only_themselves(scale):
    scene = scene_of(Emitter(angle=60, power_db=10), Emitter(angle=120, waveform="fm"), length=3 * WINDOW)
    x, signals = synthesize(scene).x * np.float32(scale), true_signals(scene)
    x[100, 1], x[200, 2], x[WINDOW : 2 * WINDOW], x[2 * WINDOW :, 3] = np.nan, np.inf, 0, 0
    outputs, _, said = unmixed(x)
    is_good = np.isfinite(x).all(1) & x.any(1)
    assert "2 snapshots held NaN" in said
    for y, signal in zip(outputs, signals, strict=True):
        assert not y[~is_good].any()
        assert output_sinr_db(y, signal * is_good) > 20


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length():
    x = synthesize(scene_of(Emitter(angle=60, start=0, stop=100, period=1200), channels=2, length=WINDOW)).x
    unmixer, held = Unmixer(2), []
    list(Unmixer(2).process(np.tile(x, (10, 1))))  # loads the kernels
    tracemalloc.start()
    try:
        for _ in range(3):
            for _ in range(80):
                list(unmixer.process(x.copy()))
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] - held[0] < 100_000
    assert all(len(meter.bursts) <= 1000 for meter in unmixer.meters.values())
