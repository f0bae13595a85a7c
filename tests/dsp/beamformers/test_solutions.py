import numpy as np
import pytest

from smstream.dsp.beamformers.solutions import (
    BLOCKING_METHODS,
    blocking_matrix,
    cm_gsc_weights,
    mvdr_weights,
    wiener_weights,
)
from smstream.errors import SettingError
from smstream.sim.paper_model import PaperModel, paper_scene
from smstream.sim.scores import optimum_sinr_db, weights_sinr_db
from smstream.sim.synthesis import synthesize

SCENE = paper_scene([70, 45, 100], elements=8, length=10_000)
MODEL = PaperModel(SCENE)
A = MODEL.steering


@pytest.mark.parametrize("method", BLOCKING_METHODS)
def test_a_blocking_matrix_removes_the_look_direction_and_nothing_else(method):
    blocking = blocking_matrix(A, method)
    assert blocking.shape == (8 if method == "css" else 7, 8)
    assert blocking.conj().T @ blocking == pytest.approx(np.eye(8) - np.outer(A, A.conj()))


def test_an_unknown_method_is_named():
    with pytest.raises(SettingError, match="did you mean 'svd'"):
        blocking_matrix(A, "SVD")


def test_mvdr_is_the_optimum_with_unit_gain_and_loading_leads_to_delay_and_sum():
    weights = mvdr_weights(MODEL.covariance, A)
    assert np.vdot(weights, A) == pytest.approx(1)
    assert weights_sinr_db(SCENE, weights) == pytest.approx(optimum_sinr_db(SCENE))
    assert mvdr_weights(MODEL.covariance, A, loading=1e9) == pytest.approx(A)


def test_wiener_weights_have_the_least_possible_mse():
    x, signal = synthesize(SCENE)
    error = x @ wiener_weights(MODEL.covariance, A).conj() - signal
    assert np.mean(abs(error) ** 2) == pytest.approx(1 / (1 + 10 ** (optimum_sinr_db(SCENE) / 10)), rel=0.03)


def test_the_cm_gsc_solution_is_a_stationary_point_near_the_optimum():
    x = synthesize(SCENE).x
    weights = cm_gsc_weights(x, A, v=1.02)
    y = x @ weights.conj()
    gradient = blocking_matrix(A) @ x.T @ ((abs(y) ** 2 - 1) * y.conj()) / len(x)
    assert gradient == pytest.approx(0, abs=1e-5)
    assert np.vdot(weights, A) == pytest.approx(1.02)
    assert weights_sinr_db(SCENE, weights) > optimum_sinr_db(SCENE) - 0.5


def test_the_full_step_as_printed_settles_far_more_slowly_on_bpsk():
    x = synthesize(SCENE).x
    full, half = (cm_gsc_weights(x, A, iterations=6, relaxation=share) for share in (1, 0.5))
    costs = [np.mean((abs(x @ w.conj()) ** 2 - 1) ** 2) for w in (full, half, cm_gsc_weights(x, A))]
    assert costs[0] - costs[2] > 10 * (costs[1] - costs[2]) > 0
