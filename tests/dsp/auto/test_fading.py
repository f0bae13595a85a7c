"""Channels that move, as live streams that cannot learn first. Each short stretch has a gain of its own."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smstream
from smstream import ULA, FixedBound, SMCMGSCBeamformer
from smstream.sim.scene import Emitter
from smstream.sim.scores import segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tests.support.scenes import loss_db, scene_of
from tools.quality.fading import LOOK, RATE, SETTLED, STRETCH, Fading

pytestmark = pytest.mark.slow
LENGTH = 2**16


@cache
def draw(wanted="fm", other="fm", m=4, doppler_hz=2.5, seed=100):
    return Fading(wanted, other, m, doppler_hz, seed, LENGTH)


def started(look=LOOK, m=4):
    beamformer = SMCMGSCBeamformer(ULA(m), look)
    beamformer.set_rate(RATE)
    return beamformer


@pytest.mark.parametrize("seed", [100, 101])
@pytest.mark.parametrize(
    ("scene", "marks_db"),
    [
        (("fm", "fm", 4, 0.5), (1, 2)),
        (("fm", "fm", 4, 2.5), (1, 2)),
        (("fm", "fm", 4, 10), (1, 2)),
        (("fm", "noise", 8, 2.5), (1.5, 2)),
        (("am", "fm", 4, 2.5), (3, 5)),
        (("shaped-qpsk", "noise", 4, 2.5), (4, 5)),
    ],
    ids=str,
)
def test_a_fading_signal_is_followed_with_no_flag_but_the_angle(scene, marks_db, seed):
    assert (draw(*scene, seed).live()[0] < marks_db).all()


@pytest.mark.parametrize(("wanted", "other"), [("ofdm", "noise"), ("ssb", "noise"), ("fsk-bursts", "fm")])
def test_a_signal_with_no_steady_modulus_does_better_than_by_mvdr_at_its_best(wanted, other):
    assert draw(wanted, other).live()[0][0] < draw(wanted, other).mvdr()[:, 0].min() - 2


def test_the_bound_skips_most_updates_at_little_cost():
    (loss, share), (always, whole) = draw().live(), draw().live(bound=FixedBound(0))
    assert 0.15 < share < 0.35
    assert whole > 0.95
    assert loss[0] < always[0] + 0.5


def test_the_flags_are_those_of_the_test_against_the_bound():
    out = started().process(draw().x)
    gain = np.median(np.abs(out.y[-8192:]) ** 2)
    errors = np.abs(np.abs(out.y[-8192:]) ** 2 / gain - 1)
    assert np.mean((errors > out.gamma[-8192:]) == out.updated[-8192:]) > 0.9


def test_learning_first_makes_the_start_good_too():
    beamformer = started()
    beamformer.learn(draw().x)
    y = beamformer.process(draw().x[:SETTLED]).y
    assert np.median(segment_sinrs_db(y, draw().signal[:SETTLED], STRETCH)) > 18


def test_an_emitters_number_is_followed_through_fading_and_not_ranked_again():
    assert (draw().live("emitter-2")[0] < (1, 2)).all()


def test_the_status_calls_it_fading_and_knows_the_sinr():
    beamformer, estimates, outputs = started(), [], []
    for piece in draw().x.reshape(-1, 1024, 4):
        outputs.append(beamformer.process(piece).y)
        estimates.append(beamformer.status.sinr_db)
    assert beamformer.status.advice == ("the channel fades or moves, and is being followed",)
    assert len(beamformer.status.emitters) == 2
    true_db = segment_sinrs_db(np.concatenate(outputs)[SETTLED:], draw().signal[SETTLED:], STRETCH)
    assert np.median(estimates[SETTLED // 1024 :]) == pytest.approx(np.median(true_db), abs=2)


def test_a_channel_that_comes_to_rest_gets_fixed_weights_again():
    beamformer = started()
    beamformer.process(draw().x)
    emitters = Emitter(angle=LOOK, waveform="fm", power_db=20), Emitter(angle=120, waveform="fm", power_db=30)
    x, signal = synthesize(scene_of(*emitters, noise_db=0, length=200_000))
    out = beamformer.process(x)
    assert not out.updated[-50_000:].any()
    assert loss_db(out.y, x, signal, 150_000) < 0.3


def test_a_new_jammer_is_nulled_at_once_in_a_fading_channel_too():
    x, signal = draw().x[:40_200].copy(), draw().signal[:40_200]
    x[40_000:] += synthesize(scene_of(Emitter(angle=25, waveform="noise", power_db=45), length=200)).x
    assert segment_sinrs_db(started().process(x).y[40_072:], signal[40_072:], STRETCH)[0] > 12


def test_two_narrow_emitters_that_beat_are_not_taken_for_one_that_fades():
    emitters = Emitter(angle=LOOK, waveform="am"), Emitter(angle=110, waveform="am", power_db=6, offset=15)
    beamformer = started()
    beamformer.process(synthesize(scene_of(*emitters, rate=RATE, length=150_000)).x)
    assert not beamformer.status.advice


@settings(max_examples=6)
@given(st.lists(st.integers(0, 20_000), max_size=5))
def test_neither_the_cut_nor_saving_changes_the_output(cuts):
    x, beamformer, outputs = draw("ssb", "noise").x[:20_000], started(), []
    for piece in np.split(x, sorted(cuts)):
        outputs.append(beamformer.process(piece).y)
        beamformer = pickle.loads(pickle.dumps(beamformer))
    np.testing.assert_array_equal(np.concatenate(outputs), started().process(x).y)


@pytest.mark.parametrize("seed", [100, 101])
def test_separate_keeps_each_fading_station_in_one_output(seed):
    fading = Fading("fm", "fm", 4, 2.5, seed, 2**18)
    signals = smstream.separate(fading.x)
    assert len(signals) == 2
    assert (fading.loss_db(signals[1].y) < (1.5, 3)).all()
