"""What auto mode tells the user, and how the user overrules its choice."""

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian, power_db
from tests.support.scenes import loss_db, received, scene_of

JAMMER = Emitter(angle=120, waveform="fm", power_db=20)


def test_a_nulled_lone_emitter_is_named_with_what_to_do():
    status = received(scene_of(JAMMER))[2].status
    assert (status.state, status.sinr_db) == ("no signal", None)
    assert [each.chosen for each in status.emitters] == [False]
    (advice,) = status.advice
    assert "the only emitter, at 120°, is being nulled" in advice
    assert "look at 120" in advice


def test_there_is_no_advice_when_all_is_as_asked():
    assert not received(scene_of(JAMMER), null_deg=[120])[2].status.advice
    assert not received(scene_of(Emitter(angle=71), JAMMER))[2].status.advice


@pytest.mark.parametrize("channels", [2, 3])
def test_noise_alone_is_never_taken_for_a_signal(channels):
    for seed in range(30):
        beamformer = SMCMGSCBeamformer(ULA(channels), 70)
        for piece in gaussian(np.random.default_rng(seed), 8, 1024, channels):
            y = beamformer.process(piece).y
            assert beamformer.status.state == "no signal"
        assert power_db(y) < -15


def test_a_signal_off_the_angle_is_reported_with_how_far():
    (advice,) = received(scene_of(Emitter(angle=75), JAMMER))[2].status.advice
    assert "at 75°, 5° from the look angle" in advice


def test_emitters_are_listed_strongest_first_with_powers_and_directions():
    faint = Emitter(angle=35, waveform="gmsk", power_db=-6)
    listed = received(scene_of(Emitter(angle=70), JAMMER, faint, channels=6))[2].status.emitters
    assert [each.chosen for each in listed] == [False, True, False]
    assert [each.direction_deg for each in listed] == pytest.approx([120, 70, 35], abs=1)
    assert [each.power_db for each in listed] == pytest.approx([20, 0, -6], abs=1)


@pytest.mark.parametrize(("waveform", "state"), [("fm", "locked"), ("am", "locked"), ("noise", "fallback")])
@pytest.mark.parametrize("noise_db", [-5, -25])
def test_the_reported_sinr_is_the_true_one(waveform, state, noise_db):
    scene = scene_of(
        Emitter(angle=70, waveform=waveform), JAMMER, channels=6, noise_db=noise_db, length=80_000
    )
    y, signal, beamformer = received(scene)
    assert beamformer.status.state == state
    assert beamformer.status.sinr_db == pytest.approx(output_sinr_db(y[40_000:], signal[40_000:]), abs=2)


def frozen_through(*emitters, look=70):
    """Frozen at snapshot 30,000. The status at the end, and the true SINR there."""
    x, signal = synthesize(scene_of(*emitters, length=200_000))
    beamformer = SMCMGSCBeamformer(ULA(4), look)
    beamformer.process(x[:30_000])
    beamformer.frozen, weights = True, beamformer.weights
    y = beamformer.process(x[30_000:]).y
    np.testing.assert_allclose(beamformer.weights, weights, rtol=1e-6)
    return beamformer.status, output_sinr_db(y[-8000:], signal[-8000:])


@pytest.mark.parametrize("look", [70, "any"])
def test_frozen_weights_report_the_sinr_under_a_jammer_that_came_later(look):
    late = Emitter(angle=110, waveform="noise", power_db=10, start=40_000)
    status, true_db = frozen_through(Emitter(angle=70), late, look=look)
    assert true_db < 10
    assert status.sinr_db is None or status.sinr_db < 13
    if look != "any":  # with no angle, nothing says which of the two is the signal
        assert status.sinr_db == pytest.approx(true_db, abs=2)


@pytest.mark.parametrize("look", [70, "any"])
def test_frozen_weights_report_that_the_signal_has_gone(look):
    assert frozen_through(Emitter(angle=70, stop=40_000), look=look)[0].state == "no signal"


def close_pair():
    """The jammer is at the look angle, and the signal just beside it."""
    scene = scene_of(Emitter(angle=74), Emitter(angle=70, waveform="fm", power_db=10), channels=8)
    return synthesize(scene)


def test_a_null_inside_the_beam_leaves_the_other_emitter():
    x, signal = close_pair()
    assert output_sinr_db(SMCMGSCBeamformer(ULA(8), 70).process(x).y[8192:], signal[8192:]) < -15
    assert loss_db(SMCMGSCBeamformer(ULA(8), 70, null_deg=[70]).process(x).y, x, signal, 8192) < 1


def test_setting_and_withdrawing_a_null_switches_between_the_two():
    (x, signal), beamformer = close_pair(), SMCMGSCBeamformer(ULA(8), 70)
    beamformer.process(x)
    beamformer.set_nulls([70])
    assert beamformer.null_deg == (70,)
    assert loss_db(beamformer.process(x).y, x, signal, 8192) < 1
    beamformer.set_nulls([])
    beamformer.process(x)
    assert beamformer.status.direction_deg == pytest.approx(70, abs=1)


def test_a_null_far_from_the_signal_does_not_interrupt_it():
    (x, signal), beamformer = synthesize(scene_of(Emitter(angle=70), JAMMER)), SMCMGSCBeamformer(ULA(4), 70)
    before = beamformer.process(x[:30_000]).y
    beamformer.set_nulls([120])
    assert loss_db(np.concatenate([before, beamformer.process(x[30_000:]).y]), x, signal, 20_000) < 0.5


@pytest.mark.parametrize(("rate_hz", "listed"), [(20e3, 1), (None, 2)])
def test_a_known_rate_keeps_the_list_of_emitters_fresh(rate_hz, listed):
    leaving = Emitter(angle=120, waveform="fm", power_db=20, stop=300_000)
    x = synthesize(Scene(channels=6, emitters=(Emitter(angle=70), leaving), length=350_000)).x
    beamformer = SMCMGSCBeamformer(ULA(6), 70)
    beamformer.set_rate(rate_hz)
    beamformer.process(x)
    assert len(beamformer.status.emitters) == listed


def test_a_look_of_any_says_what_lies_under_a_jammer_and_how_to_get_it():
    scene = scene_of(Emitter(angle=70), JAMMER)
    status = received(scene, "any")[2].status
    assert [(each.number, each.chosen) for each in status.emitters] == [(1, True), (2, False)]
    assert "try --look emitter-2" in status.advice[0]
    assert loss_db(received(scene, "emitter-2")[0], *synthesize(scene), 20_000) < 0.3


def test_a_null_that_matches_no_emitter_is_named():
    for null, words in (30, "--null 30 matches no emitter"), ("emitter-3", "--null emitter-3 matches no"):
        assert words in received(scene_of(Emitter(angle=70), JAMMER), null_deg=[null])[2].status.advice[0]


def test_a_look_of_any_with_a_null_on_two_antennas_claims_no_sinr_that_it_cannot_measure():
    y, signal, beamformer = received(scene_of(Emitter(angle=70), JAMMER, channels=2), "any", null_deg=[120])
    estimate, true_db = beamformer.status.sinr_db, output_sinr_db(y[20_000:], signal[20_000:])
    assert true_db > 15
    assert estimate is None or estimate == pytest.approx(true_db, abs=3)


def test_a_numerical_failure_is_counted_and_logged_and_the_signal_returns(monkeypatch, caplog):
    def fails_once(*_):
        monkeypatch.undo()
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("smstream.dsp.auto.tracker.choose", fails_once)
    scene = scene_of(Emitter(angle=70), JAMMER)
    y, signal, beamformer = received(scene)
    assert beamformer.status.failures == 1
    assert "numerical failure 1" in caplog.text
    assert loss_db(y, synthesize(scene).x, signal, 20_000) < 0.5
