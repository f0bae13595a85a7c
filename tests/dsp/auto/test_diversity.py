"""A look of "any": the antennas are combined for whatever is on the air."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.errors import SettingError
from smstream.sim.scene import Emitter
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian, power_db
from tests.support.scenes import gains_db, received, scene_of

ON, PERIOD = 2048, 4096
ANGLES = (20, 100, 60, 85, 35, 75, 50, 95, 10, 65)
JAMMER_DEG = 135


@cache
def ships(jammer_db=None):
    """Snapshots, the true signal and the best weights' output, for bursts that each come from elsewhere."""
    length = PERIOD * len(ANGLES)
    signal = synthesize(scene_of(Emitter(angle=0, waveform="fm", stop=ON, period=PERIOD), length=length))[1]
    rest = 0.1**0.5 * gaussian(np.random.default_rng(0), length, 4)
    if jammer_db is not None:
        jammer = Emitter(angle=JAMMER_DEG, waveform="noise", power_db=jammer_db)
        rest = synthesize(scene_of(jammer, noise_db=-10, length=length, phase_error_deg=5)).x
    steering = np.repeat(2 * ULA(4).steering(np.array(ANGLES)), PERIOD, axis=0)
    x = (signal[:, None] * steering + rest).astype(np.complex64)
    best = steering @ np.linalg.inv(rest.T @ rest.conj()).T
    return x, signal, np.sum(x * best.conj(), axis=1)


def burst_sinr_db(y, signal, length=ON):
    """Each burst has a gain of its own. The first is left for finding a jammer."""
    starts = range(PERIOD, len(y), PERIOD)
    return np.mean([output_sinr_db(y[k : k + length], signal[k : k + length]) for k in starts])


def combiner(jammer_db=None, **settings):
    return SMCMGSCBeamformer(ULA(4), "any", null_deg=[] if jammer_db is None else [JAMMER_DEG], **settings)


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("jammer_db", [None, 10, 30])
def test_each_burst_gets_a_beam_of_its_own_from_its_start(jammer_db, learn):
    (x, signal, best), beamformer = ships(jammer_db), combiner(jammer_db)
    if learn:
        beamformer.learn(x)
    y = beamformer.process(x).y
    assert burst_sinr_db(y, signal) > burst_sinr_db(best, signal) - 1.5
    assert burst_sinr_db(y, signal, 128) > burst_sinr_db(best, signal, 128) - 4


def test_a_named_jammer_is_nulled_from_when_it_comes_on():
    late = Emitter(angle=JAMMER_DEG, waveform="noise", power_db=30, start=50_000)
    scene = scene_of(Emitter(angle=70, waveform="fm"), late, length=90_000, phase_error_deg=5)
    y, signal, _ = received(scene, "any", null_deg=[JAMMER_DEG])
    assert output_sinr_db(y[70_000:], signal[70_000:]) > 22


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("level", ["unit", "antenna"])
def test_the_level_is_right_and_holds_between_bursts(level, scale):
    x, signal, _ = ships()
    y = combiner(level=level).process(x * np.float32(scale)).y / (scale if level == "antenna" else 1)
    gains = gains_db(y[PERIOD:], signal[PERIOD:], ON)
    assert np.ptp(gains) < 1
    assert gains.mean() == pytest.approx(0, abs=1)
    assert power_db(y.reshape(-1, PERIOD)[:, ON:]) < -13


def test_the_status_follows_the_bursts():
    x, beamformer = ships()[0], combiner()
    assert beamformer.status.state == "acquiring"
    for angle, period in zip(ANGLES[:4], x.reshape(-1, PERIOD, 4), strict=False):
        beamformer.process(period[:ON])
        assert beamformer.status.state == "locked"
        assert beamformer.status.direction_deg == pytest.approx(angle, abs=3)
        assert beamformer.status.sinr_db == pytest.approx(16, abs=2)
        beamformer.process(period[ON:])
        assert beamformer.status.state == "no signal"


@given(st.sampled_from([None, 30]), st.lists(st.integers(0, 20_000), max_size=6))
def test_the_cut_does_not_matter(jammer_db, cuts):
    x, beamformer = ships(jammer_db)[0][:20_000], combiner(jammer_db)
    pieces = [beamformer.process(piece).y for piece in np.split(x, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(pieces), combiner(jammer_db).process(x).y)


@pytest.mark.parametrize("cut", [0, 300, 9000])
@pytest.mark.parametrize("jammer_db", [None, 30])
def test_a_pickle_and_a_state_continue_exactly(jammer_db, cut):
    x, beamformer, restored = ships(jammer_db)[0], combiner(jammer_db), combiner(jammer_db)
    beamformer.process(x[:cut])
    restored.set_state(beamformer.get_state())
    copies = restored, pickle.loads(pickle.dumps(beamformer))
    y = beamformer.process(x[cut:]).y
    for each in copies:
        np.testing.assert_array_equal(each.process(x[cut:]).y, y)


@pytest.mark.parametrize("jammer_db", [None, 30])
def test_frozen_weights_are_the_ones_applied_until_released(jammer_db):
    (x, signal, best), beamformer = ships(jammer_db), combiner(jammer_db)
    beamformer.process(x[:ON])
    beamformer.frozen, weights = True, beamformer.weights
    np.testing.assert_allclose(beamformer.process(x).y, x @ weights.conj(), atol=1e-3)
    beamformer.frozen = False
    assert burst_sinr_db(beamformer.process(x).y, signal) > burst_sinr_db(best, signal) - 1.5


def test_more_nulls_than_the_array_can_make_are_refused_and_change_nothing():
    beamformer = combiner(30)
    with pytest.raises(SettingError, match="can null only 3"):
        beamformer.set_nulls([10, 50, 90, 130])
    assert beamformer.null_deg == (JAMMER_DEG,)


@pytest.mark.parametrize("learn", [False, True])
def test_a_null_of_steady_removes_a_carrier_that_never_stops_and_leaves_the_talker(learn):
    talker = Emitter(angle=70, waveform="am", start=5000, stop=20_000, period=20_000)
    scene = scene_of(talker, Emitter(angle=JAMMER_DEG, waveform="fm", power_db=15), length=100_000)
    y, signal, _ = received(scene, "any", learn=learn, null_deg=["steady"])
    assert output_sinr_db(y[86_000:], signal[86_000:]) > 22
