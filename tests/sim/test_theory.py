from dataclasses import replace

import numpy as np
import pytest

from smstream import PDB, PIDB, FixedBound, SMCMGSCBeamformer
from smstream.dsp.decibels import decibels
from smstream.errors import SettingError
from smstream.sim import printed_theory as printed
from smstream.sim.paper_model import PaperModel, paper_scene
from smstream.sim.scene import Emitter
from smstream.sim.steady_state import predict_steady_state
from smstream.sim.synthesis import synthesize

THREE_USERS = paper_scene([70, 40, 115], 20, length=100_000)


@pytest.mark.parametrize("snr_db", [10, 20, 30])
@pytest.mark.parametrize(
    ("bound", "angles"),
    [
        (PIDB(), [70, 40, 115]),
        (PIDB(), [90, 78, 104]),
        (PDB(), [70, 40, 115, 140]),
        (PDB(), [50, 80, 100, 128]),
    ],
)
def test_the_derived_prediction_matches_simulation(bound, angles, snr_db):
    settling = 50 * 10 ** (snr_db // 10)
    scene = paper_scene(angles, snr_db, length=settling + 30_000 + 5 * settling)
    x, signal = synthesize(scene)
    beamformer = SMCMGSCBeamformer(
        scene.antennas, angles[0], mode="paper", bound=bound, noise_power=scene.noise_power
    )
    beamformer.process(x[:settling])
    y, updated, gamma = beamformer.process(x[settling:])
    predicted = predict_steady_state(scene, bound)
    assert decibels(predicted.mse / np.mean(abs(y - signal[settling:]) ** 2)) == pytest.approx(0, abs=0.5)
    assert predicted.update_rate == pytest.approx(updated.mean(), abs=0.02)
    assert predicted.gamma == pytest.approx(gamma.mean(), rel=0.03)
    assert printed.printed_theory(scene, bound).gamma == pytest.approx(gamma.mean(), rel=0.1)


def test_no_prediction_is_given_for_weights_that_come_to_rest():
    with pytest.raises(SettingError, match="no steady state"):
        predict_steady_state(THREE_USERS, FixedBound(0.6))


def test_other_signals_are_outside_the_theory():
    with pytest.raises(SettingError, match="BPSK"):
        predict_steady_state(replace(THREE_USERS, emitters=[Emitter(angle=70)]), PDB())


def test_operation_counts_are_the_papers():
    assert printed.cm_gsc_operations(40) == (120, 119)
    assert printed.sm_cm_gsc_operations(40, 0.2) == pytest.approx((88, 86.2))


@pytest.mark.parametrize("snr_db", [10, 20, 30])
def test_impossible_printed_values_are_reported_and_not_returned(snr_db):
    theory = printed.printed_theory(paper_scene([70, 40, 115], snr_db), PIDB())
    assert theory.excess_mse is theory.simplified_excess_mse is theory.step_mean_square is None
    assert sum("negative" in problem for problem in theory.problems) == 3


def test_printed_formulas_for_one_user_match_hand_calculation():
    # σ² = 0.1 and w = a, so γ = √0.2, P = 2 Q(√2), and ‖B r‖² is a χ² with mean 1.5.
    theory = printed.printed_theory(paper_scene([70], 10), PDB())
    assert (theory.gamma, theory.update_probability) == pytest.approx((0.44721, 0.15730), abs=1e-5)
    assert theory.step_mean == pytest.approx(0.44721 * 0.15730 + 0.84270 / (0.44721 * 1.5), abs=1e-4)
    assert theory.minimum_mse == pytest.approx(0.1)


def test_the_excess_mse_formula_is_the_printed_one():
    i, n = 0.2, 0.3
    k1 = 3 + 3 * i**2 + 6 * i * n + 3 * n**2
    k2 = n**3 + 3 * i * n**2 + 3 * i**2 * n + i**3 + n**2 + 2 * i * n + i**2 + 4 * n + 2 * i + 2
    assert printed._excess_mse(1, 0.01, n, i) == pytest.approx(0.01 * k2 / (2 * (i + n) - 0.01 * k1))


def test_a_zero_bound_gives_no_step_moments():
    assert printed.printed_theory(THREE_USERS, FixedBound(0)).step_mean is None


def test_exact_moments_match_averages_over_snapshots():
    scene = paper_scene([70, 66, 75], 10, length=200_000)
    model, x = PaperModel(scene), synthesize(scene).x.astype(complex)
    blocked, error = x @ model.projection.T, abs(x @ model.optimum_weights(1).conj()) ** 2 - 1
    largest = abs(np.linalg.eigvals((blocked.T * error) @ x.conj() / len(x))).max()
    assert printed.printed_theory(scene, PDB()).max_step == pytest.approx(2 / largest, rel=0.03)
    power = np.sum(abs(blocked) ** 2, axis=1)
    assert printed._blocked_moments(model) == pytest.approx((power.mean(), np.mean(power**2)), rel=0.01)
