"""The rival algorithms: each against its own equations, and all against the shared interface."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smstream
from smstream import PDB, PIDB, ULA, FixedBound
from smstream.dsp.beamformers.solutions import blocking_matrix
from smstream.errors import InputError, SettingError
from smstream.sim.paper_model import paper_scene
from smstream.sim.scores import weights_sinr_db
from smstream.sim.synthesis import synthesize

M, LOOK = 7, 70
SCENE = paper_scene([LOOK, 45, 100], elements=M, length=3000)
X = synthesize(SCENE).x
A = ULA(M).steering(LOOK)
RIVALS = {
    "sm-cm-dfp": partial(smstream.SMCMDFPBeamformer, ULA(M), LOOK, noise_power=SCENE.noise_power),
    "cm-gsc": partial(smstream.CMGSCBeamformer, ULA(M), LOOK),
    "mv-gsc": partial(smstream.MVGSCBeamformer, ULA(M), LOOK),
    "mvdr": partial(smstream.MVDRBeamformer, ULA(M), LOOK, block=500),
    "delay-and-sum": partial(smstream.DelayAndSumBeamformer, ULA(M), LOOK),
}
every_rival = pytest.mark.parametrize("make", RIVALS.values(), ids=RIVALS)


@pytest.mark.parametrize("method", ["svd", "qr", "css"])
@pytest.mark.parametrize("name", ["cm-gsc", "mv-gsc"])
def test_gradient_algorithms_follow_their_equations(name, method):
    v, step, blocking = 1.1, 0.01, blocking_matrix(A, method)
    w = np.eye(len(blocking), dtype=complex)[0]
    start = {} if method == "css" else {"initial_weights": -blocking.conj().T @ w}
    expected = []
    for r in X:
        y = np.vdot(v * A - blocking.conj().T @ w, r)
        w = w + step * (abs(y) ** 2 - 1 if name == "cm-gsc" else 1) * y.conj() * (blocking @ r)
        expected.append(y)
    out = RIVALS[name](step=step, v=v, **start).process(X)
    assert out.y == pytest.approx(np.array(expected), abs=1e-4)
    assert out.updated.all()
    assert not out.gamma.any()


@pytest.mark.parametrize(
    ("bound", "rho", "psi", "gamma"),
    [(FixedBound(0.6), 0, 0, 0.6), (PDB(), 0.98, 0, 0), (PIDB(), 0.98, 0.003, 0)],
)
def test_direct_form_follows_its_equations(bound, rho, psi, gamma):
    out = RIVALS["sm-cm-dfp"](bound=bound).process(X[:300])
    w, nu, projection = A, 0, np.eye(M) - np.outer(A, A.conj())
    for r, *got in zip(X, *out, strict=False):
        y = np.vdot(w, r)
        e = abs(y) ** 2 - 1
        assert got == [pytest.approx(y, abs=1e-4), abs(e) > gamma, pytest.approx(gamma, abs=1e-4)]
        target = np.sqrt(psi * nu) + np.sqrt(2 * np.vdot(w, w).real * SCENE.noise_power)
        if abs(e) > gamma:
            step = (1 - np.sqrt(1 + np.sign(e) * gamma) / abs(y)) / (e * np.vdot(r, projection @ r))
            w = w - step * e * y.conj() * (projection @ r)
        gamma, nu = (1 - rho) * gamma + rho * target, (1 - rho) * nu + rho * abs(np.vdot(A, r) - y) ** 2


@pytest.mark.parametrize("loading", [0, 0.5])
def test_mvdr_applies_each_blocks_solution_to_the_next(loading):
    out = RIVALS["mvdr"](loading=loading).process(X)
    w = A
    for block, y in zip(X.astype(complex).reshape(-1, 500, M), out.y.reshape(-1, 500), strict=True):
        assert y == pytest.approx(block @ w.conj(), abs=1e-4)
        w = np.linalg.inv(block.T @ block.conj() / 500 + loading * np.mean(abs(block) ** 2) * np.eye(M)) @ A
        w /= A.conj() @ w
    assert np.flatnonzero(out.updated).tolist() == list(range(499, 3000, 500))


def test_delay_and_sum_is_a_fixed_beam_that_can_be_steered():
    beamformer = RIVALS["delay-and-sum"]()
    beamformer.steer(100)
    out = beamformer.process(X)
    assert out.y == pytest.approx(X @ ULA(M).steering(100).conj(), abs=1e-5)
    assert not out.updated.any()


@every_rival
@given(cuts=st.lists(st.integers(0, 5) | st.integers(495, 505) | st.integers(0, len(X)), max_size=12))
def test_output_is_the_same_across_cuts_and_saved_states(make, cuts):
    pieces, state = [], make().get_state()
    for piece in np.split(X, sorted(cuts)):
        beamformer = make()
        beamformer.set_state(state)
        pieces.append(beamformer.process(piece))
        state = beamformer.get_state()
    for parts, whole in zip(zip(*pieces, strict=True), make().process(X), strict=True):
        assert np.array_equal(np.concatenate(parts), whole)


@every_rival
def test_copy_continues_and_reset_starts_again(make):
    beamformer, whole = make(), make().process(X).y
    beamformer.process(X[:700])
    assert np.array_equal(beamformer.copy().process(X[700:]).y, whole[700:])
    beamformer.reset()
    assert np.array_equal(beamformer.process(X).y, whole)


@every_rival
def test_frozen_weights_stay(make):
    beamformer = make()
    beamformer.process(X[:700])
    weights, beamformer.frozen = beamformer.weights, True
    out = beamformer.process(X)
    assert out.y == pytest.approx(X @ weights.conj(), abs=1e-5)
    assert not out.updated.any()


@every_rival
@pytest.mark.filterwarnings("error")
def test_bad_snapshots_and_silence_are_survived(make):
    x = X.copy()
    x[[10, 20, 2900], [0, 3, 6]] = np.nan, np.inf, 3e38
    x[400:1100] = 0
    beamformer, clean = make(), make()
    y = beamformer.process(x).y
    clean.process(X)
    assert np.isfinite(y).all()
    assert not y[[10, 20, 2900]].any()
    assert beamformer.status.bad_samples == 3
    assert weights_sinr_db(SCENE, beamformer.weights) > weights_sinr_db(SCENE, clean.weights) - 1


@pytest.mark.parametrize("name", ["cm-gsc", "mv-gsc"])
def test_divergence_is_reported_once_and_the_output_stays_finite(name, caplog):
    beamformer = RIVALS[name]()
    for _ in range(2):
        assert np.isfinite(beamformer.process(100 * X).y).all()
    assert [record.getMessage().count("diverged") for record in caplog.records] == [1]
    assert beamformer.status.bad_samples == 0


@pytest.mark.parametrize(("name", "warns"), [("sm-cm-dfp", True), ("cm-gsc", True), ("mv-gsc", False)])
def test_a_constant_modulus_cost_warns_where_it_is_not_convex(name, warns, caplog):
    RIVALS[name](v=0.5**0.5)
    assert not caplog.records
    RIVALS[name](v=0.7)
    assert ("v² ≥ 1/2" in caplog.text) == warns


def test_a_state_from_another_algorithm_is_refused():
    with pytest.raises(InputError, match="another algorithm"):
        RIVALS["cm-gsc"]().set_state(RIVALS["mv-gsc"]().get_state())


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("sm-cm-dfp", "noise_power", -1),
        ("cm-gsc", "step", 0),
        ("mv-gsc", "v", -1),
        ("mvdr", "loading", -1),
        ("mvdr", "block", 3),
        ("mvdr", "block", 99.5),
    ],
)
def test_a_wrong_parameter_is_named(name, key, value):
    with pytest.raises(SettingError, match=f"{key} must be .* got {value}"):
        RIVALS[name](**{key: value})
