"""The gain of new tapped weights, so that the signal keeps its level and phase in the output."""

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.spacetime.survey import Survey

_BLOCK = 64  # snapshots over which the output's power is taken
_MODULUS_TOLERANCE = 1.26  # in power: a decibel
_LOUDEST, _QUIETEST = 100.0, 0.1  # peak power of a signal with no modulus


def regression(y: Complexes, reference: Complexes) -> tuple[complex, float]:
    """The gain of ``reference`` in ``y``, and the share of y's power that it explains."""
    cross, powers = np.vdot(reference, y), [np.vdot(z, z).real + 1e-100 for z in (reference, y)]
    return complex(cross / powers[0]), float(abs(cross) ** 2 / powers[0] / powers[1])


def peak_power(y: Complexes) -> float:
    return float(_block_powers(y).max())


def settled_correction(y: Complexes) -> float:
    """The gain that gives ``y`` unit power while it is on: loud stretches count for more."""
    powers = _block_powers(y)
    return float(np.sqrt(powers.sum() / np.sum(powers**2))) if powers.any() else 1.0


def starting_gain(found: Survey, y: Complexes, weights: Complexes, *, unit_level: bool) -> complex:
    """That of the one-tap output ``y`` and its ``weights``, unless interference drowned the signal there."""
    ratio, coherence = regression(y, found.output)
    if coherence > 1 / 2:
        return ratio
    if not unit_level:
        level = 1 / np.sqrt(len(weights))
    elif found.has_signal:
        level = 1 / (found.modulus or np.sqrt(max(found.power, peak_power(found.output) / 2)))
    else:
        level = abs(np.vdot(weights, found.anchor))
    return complex(level * np.exp(1j * np.angle(ratio)))


def continuing_gain(found: Survey, steering: Complexes) -> complex | None:
    """That of the earlier weights, which had a gain of 1 for ``steering``. None if the signal is another."""
    ratio, coherence = regression(found.earlier_output, found.output)
    if coherence > 0.98:
        return complex(ratio / np.sqrt(coherence))
    # In a pause, or under a new jammer, only the steering vector tells.
    gain = np.vdot(found.beam, steering)
    return complex(1 / gain) if abs(gain) > np.linalg.norm(steering) / 4 else None


def unit_correction(found: Survey, gain: complex, peak: float) -> float:
    """1, unless the level is clearly off. ``peak`` is the recent highest power at that ``gain``."""
    if found.modulus:
        power = abs(gain * found.modulus) ** 2
        return power**-0.5 if max(power, 1 / power) > _MODULUS_TOLERANCE else 1.0
    is_off = peak > _LOUDEST or (0 < peak < _QUIETEST and found.sinr > 4)
    return peak**-0.5 if is_off else 1.0


def _block_powers(y: Complexes) -> Reals:
    return np.mean(np.abs(y[: len(y) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)) ** 2, axis=1)
