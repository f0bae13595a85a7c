"""Joins a window's weights to those before: the same gain and phase, and an average where nothing changed."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.auto.interference import invertible
from smstream.dsp.choice.bearings import CALIBRATION, PlaneWaves

_CHANCE = 5.0  # times the expected distance between two sets of weights
_MATTERS = 0.05  # share of the noise that is 0.2 dB
_ABRUPT = 10.0  # times the noise: a change after which the past is no guide
_MEMORY = 2**17  # snapshots, at the most
_MISSED = 0.1  # share of the output


def signal_size(before: Estimate, weights: Complexes, steering: Complexes, gain: float) -> float:
    """The factor by which the new output continues the old, whose weights had ``gain`` towards it."""
    size, strength = max(gain, 1e-6), float(np.linalg.norm(steering) / np.linalg.norm(before.steering))
    # Old weights that missed the signal say nothing of its level, but its strength does.
    difference = before.power_of(before.weights - size * weights) / min(size, strength) ** 2
    return strength if before.has_heard and min(difference, abs(np.log(size / strength))) > _MISSED else size


def averaged(before: Estimate, now: Estimate, size: float, extends: bool, turn: float = 0.0) -> Estimate:
    """A Kalman step: the old weights count for their accuracy, less what they have measurably lost.

    Each set counts most where its own windows had power, so the result nulls the path of a moving jammer.
    ``turn`` is what the signal's movement has cost them, which errors towards jammers would hide.
    """
    old, old_error = before.weights / size, max(before.error / size**2, now.error * now.snapshots / _MEMORY)

    def lost_by(weights: Complexes) -> float:
        return max(now.power_of(now.weights - weights) - _CHANCE * (old_error + now.error), 0)

    stale = lost_by(before.settled / np.vdot(now.steering, before.settled)) / now.noise_share
    is_replaced = (extends and now.error < old_error) or turn > _MATTERS / 10 or stale > _ABRUPT
    share = 1.0 if is_replaced else 1 / (1 + now.error / (old_error + lost_by(old)))
    remembered = share * now.covariance + (1 - share) * size**2 * before.remembered
    weights = old + np.linalg.solve(invertible(remembered), share * now.covariance @ (now.weights - old))
    steering = now.steering + (1 - share) * (size * before.steering - now.steering)
    return now._replace(
        weights=weights,
        remembered=remembered,
        aimed_deg=now.aimed_deg + (1 - share) * ((before.aimed_deg - now.aimed_deg + 180) % 360 - 180),
        steering=steering / np.vdot(weights, steering),
        error=share * now.error,
        outdated=bool(max(stale, turn) > _MATTERS),
    )


def turn_since(old_deg: float, now: Estimate, waves: PlaneWaves, match: float) -> float:
    """The share of a plane wave that a beam on the old direction misses, beyond what noise explains.

    The direction of a poor ``match`` wanders by itself.
    """
    if now.emitters.size > len(now.weights) - 2:
        return 0.0  # in a full array, crosstalk moves the measured direction as much
    overlap = abs(np.vdot(waves.towards(old_deg), waves.towards(now.direction_deg))) ** 2
    return float(max(1 - overlap - 20 * now.noise_share / now.snapshots - max(1 - match - CALIBRATION, 0), 0))
