"""Just after an alarm: new weights from the few snapshots since, too few to separate."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto import interference
from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.separation.window import Window, as_complex

_PRIOR = 256  # snapshots that the old weights count for
_LOADING = 0.02  # signal powers; keeps the signal from cancelling itself
_ITERATIONS = 6
_PRESENT = 0.3  # of the signal's power
_MOST_DISPERSION = 0.6  # of an envelope that is worth fitting
_SAME = 0.7  # likeness to the signal


def repair(estimate: Estimate, window: Window, adapted: Complexes) -> tuple[Complexes, bool]:
    """Null what is new in ``window``. ``adapted`` is where the paper's loop has taken the weights.

    The old covariance holds the weights still in every direction where the window has nothing to
    say. The first step is minimum variance, which cannot be drawn to a jammer. A modulus is trusted
    only if that step leaves a signal. Also returns whether the new weights give a constant modulus.
    """
    old, count, covariance = estimate.settled, len(window), window.covariance
    loading = _LOADING / np.vdot(old, old).real * np.eye(len(old))
    prior = (estimate.covariance + estimate.recurring + loading) * (_PRIOR / count)
    inverse = np.linalg.inv(prior + covariance)
    quietest = interference.nearest_weights(inverse, prior @ old, estimate)
    before, after = (float(np.vdot(w, covariance @ w).real) for w in (old, quietest))
    # What a fit with this many free weights takes off any output by chance, with a margin of three.
    chance = min(
        3 * (np.trace(inverse @ covariance).real + 1) * estimate.character.correlation_time / count, 1
    )
    helps = before - after > chance * after and not _is_the_signal(
        estimate, covariance @ (old - quietest), before
    )
    best, usual = quietest if helps else old, estimate.character.envelope.dispersion
    # Over very few snapshots a narrow jammer can cancel most of a narrow signal, but not down to the noise.
    is_present = after > min(_PRESENT, 5 * estimate.noise_share if count < 100 else 1)
    if not (is_present and usual < _MOST_DISPERSION):
        return best, False

    x = as_complex(window.planes)

    def settled(weights: Complexes) -> tuple[float, Complexes]:
        best = np.inf, weights
        for _ in range(_ITERATIONS):
            error, target = _towards_modulus(weights.conj() @ x, estimate.character.is_real_valued)
            if error > 0.98 * best[0]:
                break
            best = error, weights
            weights = interference.nearest_weights(inverse, prior @ old + x @ target.conj() / count, estimate)
        return best

    error, weights = settled(quietest)
    if error > 2 * usual:
        error, weights = min((error, weights), settled(adapted), key=lambda result: result[0])
    unchanged = _towards_modulus(old.conj() @ x, estimate.character.is_real_valued)[0]
    if unchanged < error * (1 + chance) and not helps:
        return old, unchanged < 3 * usual
    return weights, error < 3 * usual


def _towards_modulus(y: Complexes, is_real_valued: bool) -> tuple[float, Complexes]:
    """How far ``y`` is from a modulus of 1, and the target of a Newton step on its fourth-order cumulant."""
    powers = y.real**2 + y.imag**2
    power = powers.mean()
    kurtosis = powers @ powers / (len(y) * power**2)
    square = y @ y / (len(y) * power) if is_real_valued else 0.0
    target = ((2 - powers / power) * y + square * y.conj()) / max(2 - kurtosis + abs(square) ** 2, 0.25)
    return kurtosis - 1 + (power - 1) ** 2, target / np.sqrt(power)


def _is_the_signal(estimate: Estimate, removed: Complexes, power: float) -> bool:
    """Whether what a step takes off is the signal itself, from a little way off its steering vector."""
    if power > 2 * estimate.character.envelope.peak:
        return False
    blocked = interference.without_signal(estimate.covariance, estimate)
    pair = np.column_stack([estimate.steering, removed])
    gram = pair.T.conj() @ np.linalg.solve(blocked + estimate.noise_power * np.eye(len(blocked)), pair)
    return bool(abs(gram[0, 1]) ** 2 > _SAME * gram[0, 0].real * gram[1, 1].real)
