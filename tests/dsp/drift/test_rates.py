"""What one window says of turning channels."""

import numpy as np
import pytest

from smstream import UCA, ULA
from smstream.dsp.drift.rates import is_drift, turning_in
from smstream.sim.receivers import Receivers
from smstream.sim.scene import Emitter
from smstream.sim.synthesis import synthesize
from tests.support.scenes import scene_of

N, RATE = 8192, 2.4e6
JAMMER = Emitter(angle=120, waveform="noise", power_db=20)


def jammed(waveform="ofdm", jammer=JAMMER, **options):
    return scene_of(Emitter(angle=70, waveform=waveform), jammer, length=N, rate=RATE, **options)


def error_hz(turning, scene):
    true_hz = Receivers(scene).drifts_hz
    return np.abs(turning.rates * RATE / (2 * np.pi) - (true_hz - true_hz.mean())).max()


@pytest.mark.parametrize("waveform", ["fm", "ofdm", "ssb"])
@pytest.mark.parametrize("drift_hz", [3, 30, 1000])
def test_the_rates_are_found_whatever_the_waveform(waveform, drift_hz):
    scene = jammed(waveform, drift=drift_hz)
    turning = turning_in(synthesize(scene).x)
    assert error_hz(turning, scene) < 0.2
    assert turning.is_significant
    assert turning.is_steady
    assert is_drift(turning.rates, turning, scene.antennas.positions, RATE)


@pytest.mark.parametrize("waveform", ["fm", "ofdm", "ssb"])
def test_locked_channels_show_nothing(waveform):
    assert not turning_in(synthesize(jammed(waveform)).x).is_significant


def test_impulses_and_bad_snapshots_are_left_out():
    scene = jammed(drift=10)
    x = synthesize(scene).x
    x[::300] *= 1e4 * np.exp(2j * np.pi * np.random.default_rng(0).random(x[::300].shape))
    x[5::1000], x[7::1000] = np.nan, np.inf
    assert error_hz(turning_in(x), scene) < 0.2


@pytest.mark.parametrize("value", [0, np.nan, 1e30])
def test_a_window_with_no_signal_has_no_rates(value):
    assert turning_in(np.full((N, 3), value, np.complex64)) is None


def test_a_step_of_phase_is_not_steady():
    x = synthesize(jammed()).x
    x[N // 2 :] *= np.exp(1j * np.array([0, 0.5, 0, -0.3])).astype(np.complex64)
    assert not turning_in(x).is_steady


@pytest.mark.parametrize("options", [{"channels": 2}, {"channels": 8}, {"channels": 5, "radius": 0.4}])
def test_a_moving_jammer_is_no_drift(options):
    mover = Emitter(angle=120, waveform="noise", power_db=40, angular_rate=80)
    scene = jammed(jammer=mover, noise_db=-20, **options)
    turning = turning_in(synthesize(scene).x)
    assert turning.is_significant or options["channels"] == 2
    assert not is_drift(turning.rates, turning, scene.antennas.positions, RATE)


@pytest.mark.parametrize("array", [ULA(2), ULA(4), UCA(5, 0.4)], ids=["pair", "line", "circle"])
def test_rates_in_proportion_to_the_positions_are_a_drift_only_if_no_emitter_is_so_fast(array):
    turning = turning_in(synthesize(jammed(channels=len(array))).x)
    along = (array.positions - array.positions.mean(0)) @ [0.6, 0.8, 0]
    slow, fast = (2 * np.pi * along * np.radians(degrees) / RATE for degrees in (50, 1000))
    assert not is_drift(slow, turning, array.positions, RATE)
    assert is_drift(fast, turning, array.positions, RATE)
