"""The paper's operation counts and its section 5, exactly as printed. `steady_state` predicts better."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.bounds import Bound
from smstream.settings import Limits
from smstream.sim.paper_model import PaperModel
from smstream.sim.scene import Scene


class Operations(NamedTuple):
    """Complex operations per snapshot, with the CSS blocking matrix."""

    multiplications: float
    additions: float


def cm_gsc_operations(elements: int) -> Operations:
    return Operations(3 * elements, 3 * elements - 1)


def sm_cm_gsc_operations(elements: int, update_rate: float) -> Operations:
    Limits(at_least=0, at_most=1).check("update_rate", update_rate)
    return Operations((2 + update_rate) * elements, 2 * (elements - 1) + update_rate * (elements + 1))


@dataclass(frozen=True)
class PrintedTheory:
    """What the printed formulas give. An impossible value is None, and `problems` says why."""

    max_step: float
    """The mean weights are stable while 0 <= E[μ] < this: 2 over the largest |eigenvalue| of R_dr."""
    gamma: float
    """E[γ] in the steady state."""
    update_probability: float
    minimum_mse: float
    step_mean: float | None
    step_mean_square: float | None
    excess_mse: float | None
    simplified_excess_mse: float | None
    """The form that neglects the residual interference."""
    problems: tuple[str, ...]


def printed_theory(scene: Scene, bound: Bound, v: float = 1.0) -> PrintedTheory:
    """Evaluate the paper's steady-state analysis for a scene from `paper_scene`."""
    model = PaperModel(scene)
    weights = model.optimum_weights(v)
    noise = model.noise_power * float(np.vdot(weights, weights).real)
    interference = float(
        np.sum(np.abs(np.delete(model.responses, scene.wanted_index, 0) @ weights.conj()) ** 2)
    )
    gamma = steady_bound(bound, noise, model.output_power(v * model.steering - weights))
    probability = math.erfc(gamma / math.sqrt(2 * noise))
    known = (_max_step(model, weights), gamma, probability, model.mse(weights))
    if gamma == 0:
        return PrintedTheory(
            *known, None, None, None, None, ("the step-size moments divide by γ, which is 0",)
        )

    power, power_squared = _blocked_moments(model)
    mean, mean_square = (
        gamma * probability + (1 - probability) / (gamma * p) for p in (power, power_squared)
    )
    excess, simplified = (_excess_mse(mean, mean_square * power, noise, i) for i in (interference, 0.0))
    problems = []

    def possible(value: float, least: float, problem: str) -> float | None:
        if value >= least:
            return value
        problems.append(problem)
        return None

    checked = (
        possible(mean_square, mean**2, "E[μ²] is below E[μ]², which would make the variance of μ negative"),
        possible(excess, 0, "the excess MSE, a mean square, comes out negative"),
        possible(simplified, 0, "the simplified excess MSE, a mean square, comes out negative"),
    )
    return PrintedTheory(*known, mean, *checked, tuple(problems))


def steady_bound(bound: Bound, output_noise: float, auxiliary_power: float) -> float:
    """E[γ] = √(ψ E[ν]) + √(λ σ² ‖w̃‖²), or the value of a fixed bound."""
    rho, lambda_, psi, gamma, _ = bound.recursion()
    return math.sqrt(psi * auxiliary_power) + math.sqrt(lambda_ * output_noise) if rho else gamma


def _excess_mse(step_mean: float, step_energy: float, noise: float, interference: float) -> float:
    """``step_energy`` is E[μ²] E[‖B r‖²]. The printed K₁ and K₂ are gathered into powers of a sum."""
    residual = interference + noise
    k1 = 3 + 3 * residual**2
    k2 = residual**3 + residual**2 + 4 * noise + 2 * interference + 2
    return step_energy * k2 / (2 * step_mean * residual - step_energy * k1)


def _blocked_moments(model: PaperModel) -> tuple[float, float]:
    """E[‖B r‖²] and E[‖B r‖⁴]. Given the symbols, ‖B r‖² is a non-central χ²."""
    means = model.blocked_powers
    variances = model.noise_power * (2 * means - model.blocked_noise_power)
    return float(means.mean()), float(np.mean(means**2 + variances))


def _max_step(model: PaperModel, weights: Complexes) -> float:
    """From R_dr = E[e Bᴴ B r rᴴ], whose fourth moments are the Gaussian ones plus BPSK's cumulant, -2."""
    users, covariance = model.responses, model.covariance
    gains = users @ weights.conj()
    with_output, with_conjugate = covariance @ weights, users.T @ gains
    moment = (
        (model.output_power(weights) - 1) * covariance
        + np.outer(with_output, with_output.conj())
        + np.outer(with_conjugate, with_conjugate.conj())
        - 2 * (users.T * np.abs(gains) ** 2) @ users.conj()
    )
    return float(2 / np.abs(np.linalg.eigvals(model.projection @ moment)).max())
