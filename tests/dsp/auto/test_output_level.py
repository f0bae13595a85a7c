"""The output's level, as a listener or a decoder meets it."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian, plane_wave, power_db
from tests.support.scenes import gains_db, peak_db, received, scene_of

pytestmark = pytest.mark.slow

JAMMER = Emitter(angle=120, waveform="noise", power_db=20)
BURST_DB = 13
"""The highest sample, over unit power. Gaussian noise of that power reaches 11."""


def faded(waveform, envelope, **settings):
    """The output and the true signal, for a signal whose amplitude is ``envelope``, under a jammer."""
    signal = synthesize(scene_of(Emitter(angle=70, waveform=waveform), length=len(envelope)))[1] * envelope
    x = synthesize(scene_of(JAMMER, length=len(envelope), noise_db=-25, seed=1)).x
    x = x + np.outer(signal, ULA(4).steering(70) * 2)
    return SMCMGSCBeamformer(ULA(4), 70, **settings).process(x).y, signal


@pytest.mark.parametrize("waveform", ["fm", "am", "ssb", "ook", "fsk-bursts", "ofdm"])
def test_the_gain_holds_still(waveform):
    y, signal, _ = received(scene_of(Emitter(angle=70, waveform=waveform), JAMMER, length=300_000))
    assert np.ptp(gains_db(y[32_768:], signal[32_768:], 2048)) < 1
    assert -6 < power_db(y[32_768:]) < 3


@pytest.mark.parametrize("waveform", ["fm", "ssb"])
def test_a_silence_raises_neither_the_noise_nor_the_signal_after_it(waveform):
    y, signal = faded(waveform, np.repeat([1, 0, 1], [60_000, 200_000, 40_000]))
    assert power_db(y[62_000:260_000]) < -20
    assert np.ptp(gains_db(y[32_768:], signal[32_768:], 2000)) < 1


@pytest.mark.parametrize("strengths_db", [(0, 0), (0, -6, 3, -10), (-8, 0, 6)])
def test_bursts_keep_their_relative_strengths(strengths_db):
    amplitudes = np.resize(10 ** (np.array(strengths_db) / 20), 20)
    y, signal = faded("gmsk", np.kron(amplitudes, np.repeat([1, 0], [4000, 12_000])))
    assert np.ptp(gains_db(y[64_000:], signal[64_000:], 2000)) < 1
    assert output_sinr_db(y[64_000:], signal[64_000:]) > 20


@pytest.mark.parametrize("change_db", [-6, 6])
def test_a_lasting_change_is_corrected_smoothly(change_db):
    y, signal = faded("fm", np.repeat([1, 10 ** (change_db / 20)], [50_000, 500_000]))
    gains = gains_db(y[40_000:], signal[40_000:], 100)
    assert power_db(y[-10_000:]) == pytest.approx(0, abs=1)
    assert np.abs(np.diff(gains)).max() < 1
    assert np.ptp(gains) < abs(change_db) + 1


@pytest.mark.parametrize("jammer_db", [-100, 40])
@pytest.mark.parametrize("waveform", ["fm", "am", "ook", "ofdm"])
def test_the_antenna_level_is_the_signals_at_one_antenna(waveform, jammer_db):
    jammer = Emitter(angle=120, waveform="noise", power_db=jammer_db - 30)
    scene = scene_of(Emitter(angle=70, waveform=waveform, power_db=-30), jammer, noise_db=-50, length=80_000)
    y, signal, _ = received(scene, level="antenna")
    gains = gains_db(y[32_768:], signal[32_768:] / 10 ** (power_db(signal) / 20), 4096)
    np.testing.assert_allclose(gains, -30, atol=1)


@cache
def crowd():
    emitters = (
        Emitter(angle=70),
        Emitter(angle=120, waveform="fm", power_db=40),
        Emitter(angle=30, power_db=10),
    )
    return synthesize(scene_of(*emitters, channels=5, length=30_000)).x


ACTIONS = {
    "reset": lambda beamformer: beamformer.reset(),
    "steer to the jammer": lambda beamformer: beamformer.steer(120),
    "steer to nothing": lambda beamformer: beamformer.steer(95),
    "steer to any": lambda beamformer: beamformer.steer("any"),
    "null the signal": lambda beamformer: beamformer.set_nulls([70]),
    "null the jammer": lambda beamformer: beamformer.set_nulls([120]),
}


@pytest.mark.parametrize("scale", [1e-4, 1e3])
@pytest.mark.parametrize("action", ACTIONS)
def test_neither_the_start_nor_a_command_puts_out_a_burst(action, scale):
    beamformer, x = SMCMGSCBeamformer(ULA(5), 70), crowd() * np.float32(scale)
    assert peak_db(beamformer.process(x[:20_000]).y) < BURST_DB
    ACTIONS[action](beamformer)
    assert peak_db(beamformer.process(x[20_000:]).y) < BURST_DB


@pytest.mark.parametrize("above_noise_db", [10, 30, 60])
def test_a_late_signal_starts_with_no_burst(above_noise_db):
    late = Emitter(angle=70, waveform="fm", start=30_000)
    y, _, _ = received(scene_of(late, JAMMER, noise_db=-above_noise_db, length=50_000))
    assert peak_db(y) < BURST_DB
    assert power_db(y[30_000:31_000]) < 4
    assert power_db(y[35_000:]) == pytest.approx(0, abs=1)


spells = st.tuples(
    st.sampled_from(["crowd", "noise", "carrier", "impulses", "one channel", "swell"]),
    st.sampled_from([0, 1e-12, 1e-4, 0.1, 1, 30, 1e4, 1e12]),
    st.sampled_from([1, 30, 700, 5000]),
)


@given(st.sampled_from([70, "any"]), st.lists(spells, min_size=1, max_size=5))
def test_no_input_makes_the_output_run_away(look, history):
    """An impulse that is the signal's own may pass, as large as it came."""
    beamformer, rng = SMCMGSCBeamformer(ULA(5), look), np.random.default_rng(0)
    for kind, scale, n in history:
        x, spikes = crowd()[:n], np.where((np.arange(n) % 500 == 0) & (kind == "impulses"), 1e3, 1)
        shapes = {
            "crowd": x,
            "noise": gaussian(rng, n, 5),
            "carrier": np.tile(plane_wave(70, 5), (n, 1)),
            "impulses": x * spikes[:, None],
            "one channel": x * [1, 0, 0, 0, 0],
            "swell": x * np.geomspace(1, 1e4, n)[:, None],
        }
        y = beamformer.process(shapes[kind] * scale).y / spikes
        assert peak_db(y) < 45
        assert power_db(y) < 30


def test_a_fade_is_noticed_where_noise_hides_it_from_the_bound():
    x = synthesize(
        Scene(channels=4, emitters=(Emitter(angle=70, waveform="fm"),), noise_db=-5, length=50_000)
    ).x
    x[40_000:] *= np.float32(0.03)
    y = SMCMGSCBeamformer(ULA(4), 70).process(x).y
    assert abs(power_db(y[46_000:])) < 1


@pytest.mark.parametrize("above_noise_db", [15, 30, 50])
@pytest.mark.parametrize("length", [600, 5000])
def test_the_first_burst_of_a_live_stream_is_as_loud_as_the_later_ones(length, above_noise_db):
    bursts = Emitter(angle=70, waveform="gmsk", start=50_000, stop=50_000 + length, period=60_000)
    scene = scene_of(bursts, JAMMER, channels=5, noise_db=-above_noise_db, length=240_000, phase_error_deg=10)
    y = received(scene)[0]
    first, *later = (power_db(y[start : start + length]) for start in range(50_000, 240_000 - length, 60_000))
    assert first == pytest.approx(np.median(later), abs=3)


@pytest.mark.parametrize("start", [10_000, 50_000])
def test_faint_noise_from_the_look_direction_does_not_set_the_level_of_the_first_burst(start):
    bursts = Emitter(angle=70, waveform="gmsk", start=start, stop=start + 2500, period=60_000)
    hiss = Emitter(angle=70, waveform="flat-noise", power_db=-23)
    y = received(scene_of(bursts, hiss, JAMMER, channels=5, noise_db=-20, length=240_000))[0]
    first, *later = (power_db(y[k : k + 2500]) for k in range(start, 237_000, 60_000))
    assert first == pytest.approx(np.median(later), abs=3)
