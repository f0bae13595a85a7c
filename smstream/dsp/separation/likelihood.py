"""Refines a separation by maximum likelihood, with a score function fitted to each output.

JADE's outputs are exactly uncorrelated, and sources are that only to 1/√n, so it leaves crosstalk of
1/n however clean they are. Here each output is drawn towards whatever structure it has: a constant
modulus, a real value, or silences. The method is that of Pham and Garat, IEEE Trans. Signal
Processing 45, 1997.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.compiled import moments
from smstream.dsp.compiled.moments import SHARP_KNEE, SOFT_KNEE
from smstream.dsp.separation.modulus import constant_modulus
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import as_complex, combined

RESOLVED = 100.0
"""n times information, for which crosstalk is 20 dB down."""
STRUCTURED = 0.05
"""The information of an output that is more than a receiver's uneven noise."""

_MOST_STEPS = 10
_POLISH_SNAPSHOTS = 2048
_DISTINCT = 0.95  # correlation of two outputs
_LONGEST_STEP = 0.4
_CHANCE = 40.0
"""n times the information that the search finds in a Gaussian output, about once in four."""
_REAL_VALUED = 0.1  # |<y²>|² below which a signal counts as circular
_RIDGE = 1e-10  # the terms of the score are nearly alike on a constant modulus
# Where each of `moments.score_moments` goes in the Gram matrix of the score's five terms.
_GRAM = np.array(
    [[0, 1, 4, 7, 12], [1, 2, 5, 8, 13], [4, 5, 9, 10, 14], [7, 8, 10, 11, 15], [12, 13, 14, 15, 0]]
)


class Scores(NamedTuple):
    """ψ(y) = (c₀ + c₁|y|² + c₂/(|y|² + soft) + c₃/(|y|² + sharp)) y + c₄ <y²> y* for k outputs."""

    coefficients: Reals
    """(k, 5), less the part that a Gaussian signal would have."""
    squares: Complexes
    """<y²>."""
    information: Reals
    """Fisher information beyond a Gaussian's, in one snapshot. Zero where chance explains it."""
    dispersion: Reals
    """The variance of |y|²: 0 for a constant modulus, and 1 for a Gaussian signal."""
    correlation_time: Reals
    """Snapshots to one independent value."""


def fit_scores(outputs: Reals) -> Scores:
    """The least-squares fit of each unit-power output's score, by Stein's identity <ψ f*> = <∂f/∂y>."""
    count = outputs.shape[2]
    squares = moments.mean_squares(outputs)
    squares *= np.abs(squares) ** 2 > _REAL_VALUED
    means = moments.score_moments(outputs, squares)
    gram = means[:, _GRAM]
    gram[:, 4, 4] = np.maximum(np.abs(squares) ** 2, _REAL_VALUED)
    slopes = np.zeros((len(means), 5))
    slopes[:, :4] = means[:, [0, 0, 3, 6]] * [1, 2, SOFT_KNEE, SHARP_KNEE]
    gram = gram * (1 + _RIDGE * np.eye(5)) + 1e-30 * np.eye(5)  # an output may be all zeros
    coefficients = np.linalg.solve(gram, slopes[:, :, None])[:, :, 0]
    found = np.maximum((coefficients * slopes).sum(1) - 1, 1e-12)
    # For a spectrum of any ordinary shape, the first lag gives the width.
    time = np.minimum(1 / np.sqrt(np.maximum(1 - means[:, 16] ** 2, 1e-12)), max(count / 64, 1))
    information = np.maximum(found - _CHANCE * time / count, 0)
    coefficients[:, 0] -= 1
    return Scores(coefficients * (information / found)[:, None], squares, information, means[:, 1] - 1, time)


def refine(whitened: Reals, unmixing: Complexes, subspace: Subspace) -> tuple[Complexes, Scores]:
    """Newton's method from ``unmixing``, whose unit columns are the weights of the outputs."""
    count = whitened.shape[2]
    for step in range(1, _MOST_STEPS + 1):
        outputs = combined(whitened, unmixing)
        scores = fit_scores(outputs)
        if len(unmixing) == 1 or not scores.information.any():
            break
        system = _PairEquations(outputs, scores, unmixing.T.conj() @ unmixing)
        leaks = system.solve(1.0)
        # A step no larger than its own uncertainty is the last.
        settled = (np.abs(leaks) ** 2 * (count * scores.information[:, None] + 1) < 10).all()
        if settled or step == _MOST_STEPS:
            # Noise that two outputs share correlates them, so the best ones are not quite uncorrelated.
            noise = np.minimum(1 / (1 + scores.information), subspace.noise_shares(unmixing))
            return _without(unmixing, system.solve(1 / (1 + 0.1 * count * np.outer(noise, noise)))), scores
        unmixing = _without(unmixing, leaks)
        if step == _MOST_STEPS // 2:
            unmixing = _polished(whitened, unmixing)
    return unmixing, scores


def step_within(whitened: Reals, unmixing: Complexes, is_free: Flags) -> tuple[Complexes, Scores]:
    """One more step, which takes output k out of output j only where ``is_free[j, k]``."""
    outputs = combined(whitened, unmixing)
    scores = fit_scores(outputs)
    is_free = is_free & (scores.information > 1)[:, None]
    if is_free.any():
        unmixing = _without(
            unmixing, is_free * _PairEquations(outputs, scores, unmixing.T.conj() @ unmixing).solve(1.0)
        )
    return unmixing, scores


def _polished(whitened: Reals, unmixing: Complexes) -> Complexes:
    """The pair equations crawl where sources are correlated, as an echo is. A modulus can still be fitted."""
    sample = np.ascontiguousarray(whitened[:, :, :: whitened.shape[2] // _POLISH_SNAPSHOTS | 1])
    before, z, polished = fit_scores(combined(sample, unmixing)), as_complex(sample), unmixing.copy()
    for k in np.flatnonzero((before.dispersion < 0.5) & (before.information > 0)):
        polished[:, k] = constant_modulus(z, unmixing[:, k])
    after = fit_scores(combined(sample, polished)).information
    result = unmixing.copy()
    for k in np.argsort(-before.information):
        others = np.delete(result, k, axis=1)
        if (
            after[k] > 1.5 * before.information[k]
            and np.abs(polished[:, k].conj() @ others).max() < _DISTINCT
        ):
            result[:, k] = polished[:, k]
    return result


class _PairEquations:
    """Three measurements of what two outputs hold of each other: the score of each, and their correlation."""

    def __init__(self, outputs: Reals, scores: Scores, correlation: Complexes) -> None:
        size = len(correlation)
        self._gradient, curvature = np.zeros((size, size), complex), np.zeros((size, size))
        moments.add_score_gradients(outputs, scores.coefficients, scores.squares, self._gradient, curvature)
        # Between two real-valued signals, one quadrature is up to twice as steep as the mean.
        steepness = 1 + np.outer(np.abs(scores.squares), np.abs(scores.squares)) / 4
        self._curvature = np.maximum(curvature, scores.information[:, None]) * steepness + 1e-9
        # This grows without limit as two outputs become one, as the likelihood's determinant does.
        self._correlation = correlation / np.maximum(1 - np.abs(correlation) ** 2, 1e-3)

    def solve(self, trust: float | Reals) -> Complexes:
        """[j, k] is how much of output k is in output j. ``trust`` weighs their being uncorrelated."""
        own, other = self._curvature, self._curvature.T
        pull = self._gradient + trust * self._correlation
        leaks = ((other + trust) * pull - trust * pull.T.conj()) / (own * other + trust * (own + other))
        np.fill_diagonal(leaks, 0)
        return leaks / np.maximum(np.linalg.norm(leaks, axis=1, keepdims=True) / _LONGEST_STEP, 1)


def _without(unmixing: Complexes, leaks: Complexes) -> Complexes:
    cleaner = unmixing - unmixing @ leaks.T.conj()
    return cleaner / np.linalg.norm(cleaner, axis=0)
