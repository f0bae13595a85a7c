"""The default mode's pass marks, in dB against the true signal. docs/quality.md has the full figures."""

import numpy as np
import pytest

from smstream import MVDRBeamformer
from tests.support.environment import shared
from tools.quality.captures import PAIRS, mixture_trial
from tools.quality.changing import bursts_trial, long_run, onset_trial
from tools.quality.faults import FAULTS, fault_trial
from tools.quality.steady import KINDS, steady_trial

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
    runs = [steady_trial(KINDS[name], m, seed) for seed in SEEDS]
    losses = [run.loss_db for run in runs]
    assert np.median(losses) <= MARKS_DB[name]
    assert max(losses) <= MARKS_DB[name] + 2.5
    assert max(run.update_rate for run in runs) <= 0.05
    assert {run.status.state for run in runs} == {"fallback" if "OFDM" in name else "locked"}
    if MARKS_DB[name] < 1:
        assert max(abs(run.status.sinr_db - run.sinr_db) for run in runs) <= 2


def test_real_mixtures_come_near_the_wiener_bound():
    runs = [mixture_trial(shared("recordings"), *pair, excess) for pair in PAIRS for excess in (0, 10)]
    losses = [run.wiener_bound - run.smstream for run in runs]
    assert np.median(losses) <= 1
    assert max(losses) <= 2
    assert runs[0].smstream >= runs[0].delay_and_sum + 5


@pytest.mark.parametrize("m", [2, 5, 16, 64])
def test_a_new_jammer_is_nulled_long_before_block_mvdr_does_it(m):
    losses = np.array([onset_trial(m, seed) for seed in SEEDS])
    assert (np.median(losses, axis=0) <= [6, 1]).all()
    assert (losses.max(axis=0) <= [8.5, 3.5]).all()
    assert np.median([onset_trial(m, seed, MVDRBeamformer)[0] for seed in SEEDS]) > 10


@pytest.mark.parametrize("m", [3, 8, 32])
def test_late_bursts_are_recovered_and_the_jammer_between_them_is_not_taken(m):
    runs = [bursts_trial(m, seed) for seed in SEEDS[:4]]
    assert max(run.worst_loss_db for run in runs) <= 1.5
    assert max(run.locked_in_silence for run in runs) == 0


@pytest.mark.parametrize(
    ("m", "seed"), [(2, 1), (4, 9)], ids=["a jammer takes over at the same level", "jammers fill the array"]
)
def test_draws_in_which_the_jammer_is_hardest_to_tell_from_the_silent_signal(m, seed):
    assert bursts_trial(m, seed).worst_loss_db <= 1.5


@pytest.mark.parametrize(("m", "waveform"), [(5, "gmsk"), (16, "shaped-qpsk"), (16, "ofdm"), (32, "qpsk")])
def test_a_moving_source_is_followed_and_its_direction_reported(m, waveform):
    stretches = list(long_run(m, waveform, 10**6, degrees_per_million=10))
    assert max(stretch.loss_db for stretch in stretches) <= 1
    assert max(abs(stretch.status.direction_deg - stretch.true_deg) for stretch in stretches) <= 1.5


def test_ten_million_snapshots_show_no_drift():
    assert max(stretch.loss_db for stretch in long_run(4, "bpsk", 10**7)) <= 0.5


@pytest.mark.parametrize("name", FAULTS)
def test_receiver_faults_are_survived(name):
    losses = [fault_trial(FAULTS[name], m, seed) for m in (5, 12) for seed in SEEDS[:3]]
    assert np.median(losses) <= 1
    assert max(losses) <= 3
