"""Auto mode's pass marks, in dB against the true signal. docs/quality.md has the full figures."""

import numpy as np
import pytest

from smstream import DelayAndSumBeamformer, MVDRBeamformer, SMCMGSCBeamformer
from smstream.dsp.beamformers.solutions import mvdr_weights
from smstream.sim.synthesis import synthesize
from tests.support.environment import shared
from tools.quality.captures import PAIRS, lone_trials, misaimed, mixture_trial, random_pairs
from tools.quality.changing import bursts_trial, long_run, long_scene, onset_trial
from tools.quality.diversity import TRAFFIC, diversity_trial
from tools.quality.faults import FAULTS, drift_trial, fault_trial
from tools.quality.rivals import BLOCKS, LOADINGS, SETTINGS, best_setting, final_mvdr_weights, rivals_in
from tools.quality.signals import ARRAYS, JAMMERS, SIGNALS, pairing_trials
from tools.quality.steady import KINDS, steady_trial
from tools.quality.trial import updates_off

SEEDS = range(100, 105)  # not those of the documented figures
MARKS_DB = {
    "Constant modulus": 0.5,
    "3° of pointing error": 0.5,
    "10° rms of phase error": 0.5,
    "SNR of 5 dB after array gain": 0.5,
    "The paper's six users": 0.6,
    "Pulse-shaped QPSK": 1,
    "OFDM, 1° of pointing error": 2,
}


@pytest.mark.parametrize(("name", "m"), [(name, m) for name in KINDS for m in KINDS[name].sizes])
def test_loss_in_steady_scenes(name, m):
    runs = [steady_trial(KINDS[name], m, seed)[1] for seed in SEEDS]
    losses = [run.loss_db for run in runs]
    assert np.median(losses) <= MARKS_DB[name]
    assert max(losses) <= MARKS_DB[name] + 2.5
    assert max(run.update_rate for run in runs) <= 0.05
    assert {run.status.state for run in runs} == {"fallback" if "OFDM" in name else "locked"}
    if MARKS_DB[name] < 1:
        assert max(abs(run.status.sinr_db - run.sinr_db) for run in runs) <= 2


def test_every_signal_under_every_jammer_as_a_stream_and_as_a_file():
    losses = {}
    for row, signal in enumerate(SIGNALS):
        for column, jammer in enumerate(JAMMERS):
            draw = signal, jammer, *ARRAYS[(row + column) % len(ARRAYS)], SEEDS[0]
            stream, file = pairing_trials(*draw)
            losses[*draw, "stream"] = stream.auto_loss_db()
            losses[*draw, "file"] = file.auto_loss_db(learns=True)
    assert {draw: loss for draw, loss in losses.items() if loss > 3} == {}
    assert np.mean([loss <= 1 for loss in losses.values()]) >= 0.97


def test_real_mixtures_come_near_the_wiener_bound():
    trials = [mixture_trial(shared("recordings"), *pair, excess)[0] for pair in PAIRS for excess in (0, 10)]
    losses = [trial.auto_loss_db() for trial in trials]
    assert np.median(losses) <= 0.5
    assert max(losses) <= 1
    assert rivals_in(trials[0]).delay_and_sum >= losses[0] + 5


def test_random_real_pairs_come_near_the_wiener_bound():
    trials = (mixture_trial(shared("recordings"), *pair)[0] for pair in random_pairs(60, SEEDS[0]))
    losses = np.array([trial.auto_loss_db() for trial in trials])
    assert np.median(losses) <= 0.3
    assert np.mean(losses <= 1.5) >= 0.95


@pytest.mark.parametrize("learns", [False, True])
def test_a_lone_real_emitter_is_kept_at_its_label_and_nulled_far_from_it(learns):
    groups = lone_trials(shared("recordings"))
    assert max(trial.auto_loss_db(learns=learns) for group in groups.values() for trial in group) <= -20
    off = [misaimed(trial, error) for trial in groups["QPSK on nine RTL-SDRs"] for error in (-40, 40)]
    assert np.mean([trial.auto_loss_db(learns=learns) <= 0 for trial in off]) >= 0.85


@pytest.mark.parametrize("m", [2, 5, 16, 64])
def test_a_new_jammer_is_nulled_sooner_than_by_mvdr_at_its_best(m):
    losses, rivals = zip(*(onset_trial(m, seed) for seed in SEEDS), strict=True)
    assert (np.median(losses, axis=0) <= [1.5, 0.5]).all()
    assert (np.max(losses, axis=0) <= [8.5, 3.5]).all()
    early = [each.part(0) for each in rivals]
    best = best_setting(early)
    assert np.median([each.mvdr[best] for each in early]) > np.median(losses, axis=0)[0] + 1


@pytest.mark.parametrize("m", [3, 8, 32])
def test_late_bursts_are_recovered_and_the_jammer_between_them_is_not_taken(m):
    runs = [bursts_trial(m, seed)[1] for seed in SEEDS[:4]]
    assert max(run.worst_loss_db for run in runs) <= 1.5
    assert max(run.locked_in_silence for run in runs) == 0


@pytest.mark.parametrize(
    ("m", "seed"), [(2, 1), (4, 9)], ids=["a jammer takes over at the same level", "jammers fill the array"]
)
def test_draws_in_which_the_jammer_is_hardest_to_tell_from_the_silent_signal(m, seed):
    assert bursts_trial(m, seed)[1].worst_loss_db <= 1.5


@pytest.mark.parametrize(("m", "waveform"), [(5, "gmsk"), (16, "shaped-qpsk"), (16, "ofdm"), (32, "qpsk")])
def test_a_moving_source_is_followed_and_its_direction_reported(m, waveform):
    stretches = list(long_run(long_scene(m, waveform, 10**6, degrees_per_million=10)))
    assert max(stretch.loss_db for stretch in stretches) <= 1
    assert max(abs(stretch.status.direction_deg - stretch.true_deg) for stretch in stretches) <= 1.5


def test_ten_million_snapshots_show_no_drift():
    assert max(stretch.loss_db for stretch in long_run(long_scene(4, "bpsk", 10**7))) <= 0.5


@pytest.mark.parametrize("name", FAULTS)
def test_receiver_faults_are_survived(name):
    losses = [fault_trial(FAULTS[name], m, seed).auto_loss_db() for m in (5, 12) for seed in SEEDS[:3]]
    assert np.median(losses) <= 1
    # A close echo passes as a fraction of a sample's delay, which one gain counts as loss.
    assert max(losses) <= (4 if "echo" in name else 3)


@pytest.mark.parametrize(("m", "waveform"), [(4, "qpsk"), (16, "shaped-qpsk"), (16, "ofdm"), (8, "am")])
def test_a_moving_jammer_stays_nulled(m, waveform):
    losses = [stretch.loss_db for stretch in long_run(long_scene(m, waveform, 10**6, jammer_speed=10))]
    assert np.median(losses) <= 1
    assert max(losses) <= 5  # just before the guard channels notice how far it has come


def test_the_per_sample_updates_follow_a_fast_jammer():
    scene = long_scene(4, "qpsk", 400_000, jammer_speed=100)
    with_updates = np.median([stretch.loss_db for stretch in long_run(scene)])
    assert with_updates <= 0.5
    with updates_off():
        assert np.median([stretch.loss_db for stretch in long_run(scene)]) >= with_updates + 0.4


@pytest.mark.parametrize("waveform", ["fm", "ofdm"])
def test_drifting_oscillators_cost_no_more_than_their_shared_rotation(waveform):
    for seed in SEEDS:
        trial, least_db = drift_trial(waveform, 10, seed)
        assert (trial.auto_loss_db() <= least_db + 1.5).all()


@pytest.mark.parametrize(("m", "seed"), [(8, 8), (16, 7), (16, 11)])
def test_the_level_returns_soon_after_a_spell_of_clipping(m, seed):
    assert fault_trial(FAULTS["A spell of clipping"], m, seed).auto_loss_db() <= 0.5


def test_a_track_that_went_over_to_the_jammer_during_clipping_is_given_up():
    trial = fault_trial(FAULTS["A spell of clipping"], 4, 18)
    beamformer = SMCMGSCBeamformer(trial.array, trial.look_deg)
    beamformer.process(trial.x)
    assert beamformer.status.direction_deg == pytest.approx(trial.look_deg, abs=2)


@pytest.mark.parametrize(("m", "seed"), [(4, 3), (4, 18), (16, 7), (64, 14)])
def test_a_burst_keeps_its_level_and_its_weights_after_a_silence(m, seed):
    assert bursts_trial(m, seed)[1].worst_loss_db <= 1


@pytest.mark.parametrize("draw", [("qam16", "tone", 8, 3), ("am", "sweep", 8, 3)], ids=str)
def test_two_jammers_from_one_direction_cost_nothing(draw):
    assert pairing_trials(*draw, 0)[0].auto_loss_db() <= 0.5


@pytest.mark.parametrize("seed", [17, 38])
def test_a_mixture_of_crowded_jammers_does_not_stand_in_for_a_silent_signal(seed):
    assert pairing_trials("fsk-bursts", "tone", 4, 3, seed)[0].auto_loss_db() <= 1


@pytest.mark.parametrize(("m", "seed"), [(8, 13), (16, 15), (64, 11)])
def test_narrow_jammers_leave_ofdm_no_more_than_its_chance_crosstalk(m, seed):
    assert steady_trial(KINDS["OFDM, 1° of pointing error"], m, seed)[1].loss_db <= 1.5


def test_a_moving_gaussian_source_is_not_split_from_its_faint_trail():
    assert max(stretch.loss_db for stretch in long_run(long_scene(16, "ofdm", 400_000, 40))) <= 1.5


@pytest.mark.parametrize("name", TRAFFIC)
def test_a_look_of_any_takes_bursts_from_all_around(name):
    assert max(diversity_trial(TRAFFIC[name], 4, seed)[0] for seed in SEEDS) <= 1


def test_updates_can_be_switched_off_and_come_back():
    scene = long_scene(4, "fm", 100_000, jammer_speed=100)

    def updates():
        return SMCMGSCBeamformer(scene.antennas, 70).process(synthesize(scene).x).updated.sum()

    with updates_off():
        assert updates() == 0
    assert updates() > 100


def test_the_rivals_are_the_products_own_beamformers():
    trial = fault_trial(FAULTS["NaN, Inf and huge values"], 5, SEEDS[0])
    rivals = rivals_in(trial)
    mvdrs = [MVDRBeamformer(trial.array, trial.look_deg, block=b, loading=loading) for b, loading in SETTINGS]
    losses = [trial.loss_db(each.process(trial.x).y) for each in mvdrs]
    assert rivals.mvdr == pytest.approx(losses, abs=0.01)
    weights = [*final_mvdr_weights(trial.x[:20_000], trial.array.steering(trial.look_deg))]
    for mvdr, ours in zip(mvdrs, weights, strict=True):
        mvdr.reset()
        mvdr.process(trial.x[:20_000])
        assert ours == pytest.approx(mvdr.weights, rel=1e-3)
    fixed = DelayAndSumBeamformer(trial.array, trial.look_deg).process(trial.x).y
    assert rivals.delay_and_sum == pytest.approx(trial.loss_db(fixed), abs=0.01)


def test_mvdr_on_fewer_snapshots_than_antennas_is_the_loaded_solution():
    trial, _ = steady_trial(KINDS["Constant modulus"], 64, SEEDS[0])
    steering, block = trial.array.steering(trial.look_deg), trial.x[-BLOCKS[0] :].astype(complex)
    for loading, ours in zip(LOADINGS, final_mvdr_weights(trial.x, steering), strict=False):
        assert ours == pytest.approx(mvdr_weights(block.T @ block.conj(), steering, loading), abs=1e-6)
