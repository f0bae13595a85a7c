"""Where paper mode settles, derived from its update with no fitted constant.

The update is w ← w - f(y)* B r / ‖B r‖², where f(y) is how far y lies outside the ring
1 - γ <= |y|² <= 1 + γ. Write w as a mean w̄ plus a jitter of variance κ in each of the m - 1 free
dimensions, independent of the present snapshot. Given the symbols b, take ‖B r‖² at its mean N, and
y as Gaussian about w̄ᴴ A b with variance σ² ‖w̄‖² + κ N. With f' = ∂f/∂y, Stein's lemma turns "the
mean stays" and "the jitter's energy stays" into::

    E[(f* B A b + σ² f' B w̄) / N] = 0        2 κ E[f'] = E[|f|² / N]

These are solved together with the steady bound. The MSE is that of w̄, plus κ E[N].
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from smstream.array_types import Complexes, Reals
from smstream.dsp.bounds import Bound
from smstream.errors import SettingError
from smstream.sim.paper_model import PaperModel
from smstream.sim.printed_theory import steady_bound
from smstream.sim.scene import Scene

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
_TAIL = 6.0  # standard deviations of y that the integrals cover
_FEWEST_UPDATES = 0.1  # with fewer, the weights come to rest long before they settle


class SteadyState(NamedTuple):
    mse: float
    """E[|b₀ - y|²]."""
    update_rate: float
    gamma: float


def predict_steady_state(scene: Scene, bound: Bound, v: float = 1.0) -> SteadyState:
    """For a scene from `paper_scene` whose users lie outside each other's main lobes."""
    model = PaperModel(scene)
    blocked, powers = model.centres @ model.projection.T, model.blocked_powers
    # Only the blocked users push the mean, so it stays in their span.
    span = model.responses @ model.projection.T
    basis = np.linalg.svd(span, full_matrices=False)[2][: np.linalg.matrix_rank(span, tol=1e-9)]
    quiescent = v * model.steering

    def balance(unknowns: Reals) -> tuple[Reals, SteadyState]:
        """The errors of both equations, at log κ followed by the mean's coordinates."""
        jitter, adapted = np.exp(unknowns[0]), unknowns[1:].copy().view(complex) @ basis
        mean = quiescent + adapted
        noise, excess = model.noise_power * np.vdot(mean, mean).real, jitter * powers.mean()
        gamma = steady_bound(
            bound, noise + jitter * model.blocked_noise_power, model.output_power(adapted) + excess
        )
        f = _outside_ring(model.centres @ mean.conj(), noise + jitter * powers, gamma)
        drift = (f.mean.conj() / powers) @ blocked + model.noise_power * np.sum(f.slope / powers) * adapted
        growth = np.log(np.mean(f.energy / powers) / (2 * jitter * f.slope.mean()))
        errors = np.r_[growth, (basis.conj() @ drift / model.noise_power).view(float)]
        return errors, SteadyState(float(model.mse(mean) + excess), float(f.probability.mean()), gamma)

    start = np.r_[
        np.log(model.noise_power / powers.mean()), (basis.conj() @ model.optimum_weights(v)).view(float)
    ]
    with np.errstate(all="ignore"):
        errors, state = balance(optimize.root(lambda unknowns: balance(unknowns)[0], start, method="lm").x)
    if not (np.abs(errors).max() < 1e-6 and state.update_rate > _FEWEST_UPDATES):
        raise SettingError("the theory finds no steady state here; separate the users, or narrow the bound")
    return state


class _Outside(NamedTuple):
    """Pr[f ≠ 0], E[f], E[f'] and E[|f|²], for each pattern of symbols."""

    probability: Reals
    mean: Complexes
    slope: Reals
    energy: Reals


def _outside_ring(centres: Complexes, variances: Reals, gamma: float) -> _Outside:
    """Moments of f(y) for Gaussian y: integrals over the Rice density of |y|, on each side of the ring."""
    distance, variance = np.abs(centres)[:, np.newaxis], variances[:, np.newaxis]
    nearest, farthest = (
        np.maximum(distance - _TAIL * np.sqrt(variance), 0),
        distance + _TAIL * np.sqrt(variance),
    )
    inner, outer = np.sqrt(max(1 - gamma, 0)), np.sqrt(1 + gamma)
    sums = np.zeros((4, len(centres)))
    for edge, end in ((inner, nearest), (outer, farthest)):
        start = np.clip(edge, nearest, farthest)
        modulus = np.maximum(start + (end - start) * (_NODES + 1) / 2, 1e-12)
        bell = np.abs(end - start) * _NODE_WEIGHTS * modulus / variance
        bell *= np.exp(-((modulus - distance) ** 2) / variance)
        # i1e in place of i0e weighs by the cosine of y's angle from its centre.
        density, aligned = (
            bell * bessel(2 * modulus * distance / variance) for bessel in (special.i0e, special.i1e)
        )
        beyond = modulus - edge
        sums += np.sum(
            [density, aligned * beyond, density * (1 - edge / (2 * modulus)), density * beyond**2], axis=2
        )
    return _Outside(sums[0], sums[1] * np.exp(1j * np.angle(centres)), sums[2], sums[3])
