"""From one window to the next: averaging, repairs, the memory of jammers, and the timetable."""

from functools import cache

import numpy as np
import pytest

from smstream import ULA
from smstream.dsp.auto import interference
from smstream.dsp.auto.averaging import averaged, signal_size, turn_since
from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.auto.repair import repair
from smstream.dsp.auto.timetable import LONGEST, SHORTEST, Timetable
from smstream.dsp.auto.transition import Occasion, transition
from smstream.dsp.choice.bearings import plane_waves
from smstream.dsp.choice.ranking import Aim
from smstream.dsp.separation.window import Window
from smstream.sim.scene import Emitter
from smstream.sim.scores import optimum_sinr_db, weights_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.scenes import scene_of

M, N = 6, 4096
AIM = Aim(plane_waves(ULA(M)), 70)
CALM = Emitter(angle=70), Emitter(angle=120, waveform="noise", power_db=20)
JAMMED = *CALM, Emitter(angle=40, waveform="noise", power_db=30)


def window_of(emitters, length=N, seed=0):
    return Window(synthesize(scene_of(*emitters, channels=M, length=length, seed=seed)).x)


@cache
def learnt(emitters=CALM, seed=0):
    start = Estimate.start(AIM.waves.towards(70))
    return transition(start, window_of(emitters, seed=seed), Occasion(N, N), AIM, "unit")


def loss_db(emitters, weights):
    scene = scene_of(*emitters, channels=M)
    return optimum_sinr_db(scene) - weights_sinr_db(scene, weights)


def test_one_window_gives_distortionless_weights_near_the_best():
    estimate = learnt()
    assert estimate.state == "locked"
    assert np.vdot(estimate.weights, estimate.steering) == pytest.approx(1)
    assert loss_db(CALM, estimate.weights) < 0.1


def test_like_windows_are_averaged():
    joined = transition(learnt(), window_of(CALM, seed=1), Occasion(N, N), AIM, "unit")
    assert loss_db(CALM, joined.weights) < np.mean([loss_db(CALM, learnt(seed=k).weights) for k in (0, 1)])
    assert joined.error == pytest.approx(learnt().error / 2, rel=0.2)
    assert not joined.outdated


def test_weights_that_a_new_jammer_has_outdated_are_dropped():
    joined = averaged(learnt(), learnt(JAMMED), 1.0, extends=False)
    assert joined.outdated
    assert loss_db(JAMMED, joined.weights) < 0.1


def test_the_average_nulls_the_path_of_a_moving_jammer():
    path = [(CALM[0], Emitter(angle=120 + step / 8, waveform="fm", power_db=30)) for step in range(6)]
    estimate = learnt(path[0])
    for seed, emitters in enumerate(path[1:4], 1):
        estimate = transition(estimate, window_of(emitters, seed=seed), Occasion(N, N), AIM, "unit")
    assert loss_db(path[5], estimate.weights) < 1
    assert loss_db(path[5], learnt(path[3], seed=3).weights) > 2


def test_the_null_of_a_silent_jammer_does_not_make_the_weights_outdated():
    close = np.sqrt(1000 * M) * ULA(M).steering(82)
    estimate = learnt()._replace(recurring=np.outer(close, close.conj()))
    for seed in (1, 2):
        estimate = transition(estimate, window_of(CALM, seed=seed), Occasion(N, N), AIM, "unit")
    assert 0.5 < loss_db(CALM, estimate.weights) < 3
    assert not estimate.outdated


def test_old_weights_that_missed_the_signal_say_nothing_of_its_size():
    before = learnt()
    assert signal_size(before, before.weights / 2, 2 * before.steering, 2.0) == pytest.approx(2)
    assert signal_size(before, before.weights, before.steering, 0.1) == pytest.approx(1)


def test_a_turn_is_told_from_noise():
    assert turn_since(learnt(seed=1).direction_deg, learnt(), AIM.waves, match=1) == 0
    assert turn_since(72, learnt(), AIM.waves, match=1) == pytest.approx(0.03, abs=0.005)
    assert turn_since(72, learnt(), AIM.waves, match=0.7) == 0


@pytest.mark.parametrize(("count", "most_db"), [(20, 3), (128, 1)])
def test_a_repair_nulls_a_new_jammer_from_few_snapshots(count, most_db):
    weights, has_modulus = repair(learnt(), window_of(JAMMED, count, seed=1), learnt().weights)
    assert loss_db(JAMMED, learnt().weights) > 30
    assert loss_db(JAMMED, weights) < most_db
    assert has_modulus


@pytest.mark.parametrize("emitters", [CALM, CALM[1:]], ids=["no change", "silence"])
def test_a_repair_leaves_the_weights_if_nothing_is_new(emitters):
    window = window_of(emitters, 48, seed=1)
    np.testing.assert_array_equal(repair(learnt(), window, learnt().weights)[0], learnt().weights)
    assert interference.is_unchanged(learnt(), window)


def test_guard_channels_hear_only_what_is_new():
    guards = interference.guard_channels(learnt())
    calm, jammed = (2 * np.mean(window_of(each, seed=1).outputs(guards) ** 2) for each in (CALM, JAMMED))
    assert guards.shape == (M, M - 2)
    assert calm == pytest.approx(1, abs=0.1)
    assert jammed > 1000
    assert not interference.is_unchanged(learnt(), window_of(JAMMED, 48))


def test_a_jammer_that_comes_twice_stays_nulled_until_it_has_long_been_silent():
    once = interference.after_alarm(learnt(), learnt(JAMMED))
    assert not once.recurring.any()
    twice = interference.after_alarm(learnt()._replace(seen=once.seen), learnt(JAMMED, seed=1))
    silent = learnt()._replace(recurring=twice.recurring)
    assert loss_db(JAMMED, interference.keep_nulls(silent, N).weights) < 0.5
    assert not interference.keep_nulls(silent, 10**9).recurring.any()
    assert not interference.keep_nulls(silent, 100 * N).recurring.any()
    assert interference.keep_nulls(silent._replace(return_time=100 * N), 100 * N).recurring.any()


def examinations(estimate, snapshots, alarms=False):
    """The timetable before each one."""
    table, tables = Timetable.start(M), []
    while snapshots > 0:
        snapshots, table = snapshots - table.wanted, table.after(table.wanted)
        if not table.wanted:
            tables.append(table)
            table = table.after_early_look() if table.is_early else table.after_window(estimate)
            if alarms and table.takes_alarms and not tables[-1].is_early:
                table = table.after_alarm(M)
    return tables


def test_a_calm_scene_is_examined_early_and_then_ever_more_rarely():
    tables = examinations(learnt(), 10**7)
    assert [table.filled for table in tables[:5]] == [20, 48, 128, 384, SHORTEST]
    assert max(table.filled for table in tables) <= LONGEST
    assert sum(table.filled for table in tables) < 10**5


@pytest.mark.parametrize("alarms", [False, True])
def test_a_scene_that_never_rests_has_a_bounded_cost(alarms):
    tables = examinations(learnt()._replace(outdated=True), 10**7, alarms)
    assert 200 < sum(not table.is_early for table in tables) < 600


def test_false_alarms_widen_the_margin_and_true_ones_do_not():
    alarmed = Timetable(SHORTEST, SHORTEST, alarms=1)
    assert alarmed.after_window(learnt()).margin > 1
    assert alarmed.after_window(learnt()._replace(outdated=True)).margin == 1
