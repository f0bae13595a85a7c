"""Auto mode on channels that drift, against the true signal."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.dsp.drift.derotator import Derotator
from smstream.errors import InputError
from smstream.sim.receivers import Receivers
from smstream.sim.scene import Emitter
from smstream.sim.scores import output_sinr_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian
from tests.support.scenes import received, scene_of
from tools.quality.trial import best_fixed_output

RATE, SETTLED = 2.4e6, 65_536
JAMMER = Emitter(angle=120, waveform="noise", power_db=20)


def jammed(waveform="ofdm", *more, length=98_304, drift=10, **options):
    emitters = Emitter(angle=70, waveform=waveform), JAMMER, *more
    return scene_of(*emitters, length=length, rate=RATE, drift=drift, noise_db=-15, **options)


def loss_db(y, scene, start=SETTLED):
    """With one gain, against locked channels. The mean of the drifts is a carrier offset, and is no loss."""
    x, signal = synthesize(scene.without_faults())
    shared = np.exp(2j * np.pi * Receivers(scene).drifts_hz.mean() / RATE * np.arange(len(x)))
    best_db = output_sinr_db(best_fixed_output(x[start:], signal[start:]), signal[start:])
    return best_db - output_sinr_db(y[start:], (signal * shared)[start:])


@pytest.mark.parametrize("waveform", ["fm", "shaped-qpsk", "ofdm", "am", "ssb", "ook"])
@pytest.mark.parametrize(("channels", "drift"), [(2, 30), (4, 10), (8, 300)])
def test_any_signal_comes_out_as_from_locked_channels(waveform, channels, drift):
    scene = jammed(waveform, channels=channels, drift=drift, seed=channels)
    assert loss_db(received(scene)[0], scene) < 1.5
    assert loss_db(received(scene, learn=True)[0], scene, start=0) < 1


def test_taps_see_still_channels_too():
    scene = jammed("ofdm", skew=0.3)
    y, _, beamformer = received(scene, learn=True, taps="auto")
    assert loss_db(np.roll(y, -beamformer.delay), scene) < 3
    assert loss_db(received(scene, learn=True)[0], scene) > 5


def test_a_signal_that_starts_late_is_still_found_at_its_angle():
    late = Emitter(angle=70, waveform="ofdm", start=200_000)
    scene = scene_of(late, JAMMER, length=260_000, rate=RATE, drift=10, noise_db=-15)
    y, _, beamformer = received(scene)
    assert loss_db(y, scene, start=230_000) < 1
    assert beamformer.status.direction_deg == pytest.approx(70, abs=1)


def test_the_rates_outlast_a_long_silence():
    scene = scene_of(Emitter(angle=70, stop=60_000, period=1_200_000), length=1_260_000, rate=RATE, drift=10)
    y, signal, beamformer = received(scene)
    assert beamformer.status.direction_deg == pytest.approx(70, abs=2)
    assert segment_sinrs_db(y[-30_000:], signal[-30_000:], 1000).mean() > -scene.noise_db + 5


def test_rates_that_wander_are_followed():
    x, signal = synthesize(jammed(length=400_000, drift=0))
    hertz = 10 * np.sin(
        2 * np.pi * (np.arange(len(x))[:, None] / RATE * [1, 0.7, 1.3, 0.5] + [0, 0.3, 0.6, 0.8])
    )
    y = SMCMGSCBeamformer(ULA(4), 70).process(x * np.exp(2j * np.pi * np.cumsum(hertz, 0) / RATE)).y
    got, best = (
        segment_sinrs_db(z[SETTLED:], signal[SETTLED:], 1024) for z in (y, best_fixed_output(x, signal))
    )
    assert got.mean() > best.mean() - 2


def test_a_new_angle_keeps_the_phases_and_a_reset_does_not():
    scene = jammed("fm", Emitter(angle=30, waveform="qpsk"), length=150_000, channels=6)
    x, beamformer = synthesize(scene).x, SMCMGSCBeamformer(scene.antennas, 70)
    beamformer.process(x[:100_000])
    forgetful = beamformer.copy()
    beamformer.steer(30)
    beamformer.process(x[100_000:])
    assert beamformer.status.direction_deg == pytest.approx(30, abs=1)
    forgetful.reset()
    np.testing.assert_array_equal(forgetful.process(x).y, SMCMGSCBeamformer(scene.antennas, 70).process(x).y)


def test_the_weights_are_those_for_the_input_and_freezing_holds_them():
    x = synthesize(jammed()).x
    beamformer = SMCMGSCBeamformer(ULA(4), 70)
    beamformer.process(x[:90_000])
    beamformer.frozen = True
    weights = beamformer.weights
    np.testing.assert_allclose(beamformer.process(x[90_000:]).y, x[90_000:] @ weights.conj(), atol=1e-4)
    np.testing.assert_array_equal(beamformer.weights, weights)


def test_the_status_gives_the_size_of_the_drift():
    scene = jammed()
    beamformer = received(scene)[2]
    apart_hz = np.ptp(Receivers(scene).drifts_hz)
    assert f"by up to {apart_hz / 2.4:.1f} ppm" in beamformer.status.advice[-1]
    beamformer.set_rate(RATE)
    assert f"by up to {apart_hz:.1f} Hz" in beamformer.status.advice[-1]
    assert not received(jammed(drift=0))[2].status.advice


@pytest.mark.parametrize("m", [2, 3, 8])
@pytest.mark.parametrize("burst", [120, 2000])
def test_bursts_from_all_around_pass_untouched(m, burst):
    for seed in range(8):
        rng, count = np.random.default_rng(seed), 65_536 // burst
        responses = ULA(m).steering(rng.uniform(0, 180, count)) * 10 ** rng.uniform(1, 2.5, (count, 1))
        responses[1::2] = 0
        x = np.repeat(responses, burst, axis=0) * gaussian(rng, count * burst, 1)
        x = (x + gaussian(rng, len(x), m)).astype(np.complex64)
        assert Derotator(ULA(m).positions).learn(x, RATE) is x


@cache
def drifting():
    x = synthesize(jammed("fm", length=40_000)).x
    return x, SMCMGSCBeamformer(ULA(4), 70).process(x).y


@settings(max_examples=12)
@given(st.lists(st.integers(0, 40_000), max_size=5))
def test_neither_the_cut_nor_saving_changes_the_output(cuts):
    x, expected = drifting()
    beamformer, outputs = SMCMGSCBeamformer(ULA(4), 70), []
    for piece in np.split(x, sorted(cuts)):
        outputs.append(beamformer.process(piece).y)
        beamformer = pickle.loads(pickle.dumps(beamformer))
    assert np.array_equal(np.concatenate(outputs), expected)


@pytest.mark.filterwarnings("error")
@given(
    m=st.sampled_from([2, 3, 8]),
    kinds=st.lists(st.sampled_from(["same", "dead", "constant", "turning", "own"]), min_size=8, max_size=8),
    scale=st.sampled_from([1e-12, 1, 1e12]),
    silent=st.slices(16_384),
)
def test_noiseless_and_degenerate_channels_keep_their_modulus(m, kinds, scale, silent):
    rng, n = np.random.default_rng(0), np.arange(16_384)
    shared = gaussian(rng, len(n))
    made = {"same": shared, "dead": 0 * n, "constant": 1 + 0 * n, "own": gaussian(rng, len(n))}
    columns = [made.get(kind, shared * np.exp(1e-4j * k * k * n)) for k, kind in enumerate(kinds[:m], 1)]
    x = (scale * np.column_stack(columns)).astype(np.complex64)
    x[silent] = 0
    np.testing.assert_allclose(abs(Derotator(ULA(m).positions).learn(x, RATE)), abs(x), rtol=1e-5)


@pytest.mark.parametrize("rates", [np.zeros(5), np.full(4, np.nan)], ids=["another array", "damaged"])
def test_a_state_with_an_impossible_drift_is_refused(rates):
    beamformer = SMCMGSCBeamformer(ULA(4), 70)
    with pytest.raises(InputError, match="drift"):
        beamformer.set_state(beamformer.get_state() | {"drift_rates": rates})
