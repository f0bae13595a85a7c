"""Paper mode against a plain transcription of the printed equations, with an explicit blocking matrix."""

import logging

import numpy as np
import pytest

from smstream import PDB, PIDB, ULA, FixedBound, SMCMGSCBeamformer
from smstream.sim.scores import output_sinr_db

LOOK, NOISE = 70, 0.0316


def steering(m, angle):
    return np.exp(-1j * np.pi * np.arange(m) * np.cos(np.radians(angle))) / np.sqrt(m)


def users(m, n, seed=0):
    rng = np.random.default_rng(seed)
    angles = [LOOK, 30, 120, 100, 145, 50][: max(2, m // 2)]
    symbols = rng.choice([-1.0, 1.0], (n, len(angles)))
    noise = rng.standard_normal((n, m, 2)) @ [1, 1j] * np.sqrt(NOISE / 2)
    return (symbols @ [steering(m, angle) for angle in angles] + noise).astype(np.complex64), symbols[:, 0]


def blocking(a, method):
    if method == "css":
        return np.eye(len(a)) - np.outer(a, a.conj())
    return np.linalg.svd(a.conj()[None, :])[2][1:]


def as_printed(x, a, b, bound, v):
    """Yields y(i), whether it updates, γ(i) and w̃(i+1)."""
    w = np.eye(len(b), dtype=complex)[0]
    gamma = bound.gamma if isinstance(bound, FixedBound) else bound.initial_gamma
    nu = getattr(bound, "initial_nu", 0)
    for r in x.astype(complex):
        overall = v * a - b.conj().T @ w
        y = overall.conj() @ r
        denominator = ((r.conj() @ b.conj().T * abs(y) ** 2 - r.conj() @ b.conj().T) @ b @ r).real
        mu = 0
        if abs(y) > np.sqrt(1 + gamma):
            mu = (1 - np.sqrt(1 + gamma) / abs(y)) / denominator
        elif gamma < 1 and abs(y) < np.sqrt(1 - gamma):
            mu = (1 - np.sqrt(1 - gamma) / abs(y)) / denominator
        auxiliary = w.conj() @ b @ r
        w = w - mu * (b @ r * y.conjugate() - abs(y) ** 2 * b @ r * y.conjugate())
        yield y, mu != 0, gamma, v * a - b.conj().T @ w
        if not isinstance(bound, FixedBound):
            noise_term = np.sqrt((bound.lambda_ or 2) * np.linalg.norm(overall) ** 2 * NOISE)
            interference_term = np.sqrt(bound.psi * nu) if isinstance(bound, PIDB) else 0
            gamma = (1 - bound.rho) * gamma + bound.rho * (interference_term + noise_term)
            nu = (1 - bound.rho) * nu + bound.rho * abs(auxiliary) ** 2


BOUNDS = [
    FixedBound(0.1),
    FixedBound(0.6),
    FixedBound(1.2),
    PDB(),
    PDB(rho=0.3, lambda_=20, initial_gamma=0.5),
    PIDB(),
    PIDB(rho=0.5, lambda_=3, psi=0.05, initial_gamma=0.2, initial_nu=1.5),
]


@pytest.mark.parametrize("bound", BOUNDS, ids=repr)
@pytest.mark.parametrize("method", ["svd", "css"])
@pytest.mark.parametrize(("m", "v"), [(4, 1), (7, 1), (16, 1), (16, 1.1), (21, 0.9)])
def test_every_sample_follows_the_printed_equations(m, v, method, bound):
    x, _ = users(m, 400)
    a = steering(m, LOOK)
    b = blocking(a, method)
    y, updated, gamma, weights = map(np.array, zip(*as_printed(x, a, b, bound, v), strict=True))
    start = {} if method == "css" else {"initial_weights": v * a - b.conj().T[:, 0]}
    beamformer = SMCMGSCBeamformer(ULA(m), LOOK, mode="paper", bound=bound, noise_power=NOISE, v=v, **start)

    out = beamformer.process(x)

    assert 0 < updated.sum() < len(x)
    clear = np.abs(np.abs(np.abs(y) ** 2 - 1) - gamma) > 1e-5  # single precision may settle a tie either way
    np.testing.assert_array_equal(out.updated[clear], updated[clear])
    np.testing.assert_allclose(out.y, y, atol=2e-3)
    np.testing.assert_allclose(out.gamma, gamma, atol=5e-4)
    np.testing.assert_allclose(beamformer.weights, weights[-1], atol=1e-3)


def test_it_recovers_the_wanted_user_and_keeps_its_constraint_over_a_million_snapshots():
    x, wanted = users(16, 50_000)
    beamformer = SMCMGSCBeamformer(ULA(16), LOOK, mode="paper", noise_power=NOISE)
    for _ in range(20):
        y = beamformer.process(x).y
    assert output_sinr_db(y, wanted) > 10
    assert np.vdot(beamformer.weights, steering(16, LOOK)) == pytest.approx(1, abs=1e-4)


def test_snapshots_with_nothing_to_project_on_leave_the_weights_alone():
    beamformer = SMCMGSCBeamformer(ULA(8), LOOK, mode="paper", bound=FixedBound(0.1))
    before = beamformer.weights
    out = beamformer.process(np.outer([0, 5, 0.2, 1e-30], steering(8, LOOK)))
    assert not out.updated.any()
    np.testing.assert_array_equal(beamformer.weights, before)


@pytest.mark.parametrize(("v", "warns"), [(0.7, True), (np.sqrt(0.5), False)])
def test_a_gain_that_loses_convexity_gets_a_warning(v, warns, caplog):
    with caplog.at_level(logging.WARNING):
        SMCMGSCBeamformer(ULA(4), LOOK, mode="paper", bound=FixedBound(0.6), v=v)
    assert ("convex" in caplog.text) == warns
