"""How the per-sample loop is set for what is known: its bound, its alarms and its limiter."""

import numpy as np

from smstream.dsp.auto.character import Character
from smstream.dsp.auto.envelope import BOUND_SIGMAS
from smstream.dsp.auto.estimate import NO_SIGNAL, Estimate
from smstream.dsp.auto.level import VARYING
from smstream.dsp.auto.timetable import Timetable
from smstream.dsp.compiled.auto_kernel import TICK
from smstream.dsp.compiled.kernels import HUGE_POWER

_OFF = float(HUGE_POWER)
HELD: dict[str, float] = {
    "adapts": False,
    "countdown": 0,
    "ramp_left": 0,
    "floor": 0,
    "ceiling": _OFF,
    "limit": _OFF,
}
"""Fixed weights and a fixed gain."""

_PATIENCE = 128  # snapshots after which a lone update, most likely caused by noise, is undone
_TRACKING_SIGMAS = 2.0  # the bound while the loop must follow a drift by itself
_LIMIT = 16.0  # of |y|², at the least: no burst passes while a change is being understood
_WIDE = 16.0  # snapshots of coherence time
_NOISE_PEAK = 12.0  # times its mean power
_VIOLATIONS = 6.0  # beyond four times the usual rate, that raise an alarm
_NOVELTY = 24.0  # the threshold of the guard's CUSUM, which noise passes about once in 10⁹ looks
_LEAST_DISPERSION = 1e-10  # what single precision leaves


def guard_settings(estimate: Estimate, table: Timetable) -> dict[str, float]:
    return {
        "novelty": 0,
        "novelty_limit": _NOVELTY * table.margin if _is_watched(estimate, table) else np.inf,
    }


def loop_settings(estimate: Estimate, table: Timetable) -> dict[str, float]:
    envelope, adapts = estimate.character.envelope, estimate.adapts
    follows_drift = adapts and table.is_nonstationary
    narrowing = _TRACKING_SIGMAS / BOUND_SIGMAS if follows_drift else 1
    dispersion = min(max(envelope.dispersion, _LEAST_DISPERSION), 1) * narrowing**2
    covariance, look = estimate.covariance + estimate.recurring, estimate.steering
    blocked = (covariance.trace() - np.vdot(look, covariance @ look) / np.vdot(look, look)).real
    return {
        # The noise power that would explain the dispersion, since var(|y|²) = 2 ‖w‖² σ².
        "noise_power": dispersion / (2 * np.vdot(estimate.weights, estimate.weights).real),
        "adapts": adapts,
        # A step is inverse to ‖p‖. Between a jammer's pulses it would be huge, and let the next one in.
        "least_blocked": blocked / 2,
        "patience": 0 if follows_drift else _PATIENCE,
        "countdown": 0,
        "ceiling": _ceiling(estimate),
        "floor": _floor(estimate),
        "limit": max(_LIMIT, 4 * envelope.peak),
        "violations": 0,
        "violations_drain": 4 * TICK * max(envelope.outliers * adapts, 1e-3),
        "violations_limit": _VIOLATIONS * min(table.margin, 4) if _is_watched(estimate, table) else np.inf,
    }


def _is_watched(estimate: Estimate, table: Timetable) -> bool:
    """While the loop follows a drift, alarms would never stop."""
    return table.takes_alarms and not (estimate.adapts and table.is_nonstationary)


def _is_predictable(character: Character) -> bool:
    """A window has seen the highs and lows of a steady signal. Those of speech may be yet to come."""
    return character.tolerance is not VARYING and (character.has_modulus or character.coherence_time < _WIDE)


def _ceiling(estimate: Estimate) -> float:
    """Weights from a silence may not be the best for the signal, so its return raises an alarm too."""
    above_signal = estimate.character.envelope.peak * (1 if _is_predictable(estimate.character) else 2)
    above_noise = max(_NOISE_PEAK * estimate.noise_share, 0.2)
    return min(above_noise, above_signal) if estimate.state == NO_SIGNAL else above_signal


def _floor(estimate: Estimate) -> float:
    """Where noise or modulation takes |y|² to zero, no bound can show that the signal has faded."""
    if estimate.state == NO_SIGNAL or not _is_predictable(estimate.character):
        return 0.0
    return max(1 - np.sqrt(estimate.character.envelope.dispersion), 0.1) / 2
