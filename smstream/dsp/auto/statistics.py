"""The sums behind the least-squares weights, and the weights that they give."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.window import Window, correlate

RIPPLE_LOADING = 0.1
"""Diagonal loading, in signal powers for each unit of ripple.

Without it the fit slowly flattens the envelope of a pulse-shaped signal, with noise and with the
delays between channels. A true constant modulus has no ripple but its noise, and so gets almost none.
"""

_LEAST_LOADING = 1e-14  # of the total power, for input without noise


@dataclass(frozen=True)
class Statistics:
    """C = <r rᴴ> and h = <r conj(target)>, as means over ``count`` snapshots."""

    covariance: Complexes
    cross: Complexes
    count: float

    @classmethod
    def of(cls, window: Window, envelope: Envelope) -> "Statistics":
        return cls(window.covariance, correlate(window.planes, envelope.target), float(len(window)))

    @property
    def total_power(self) -> float:
        return float(self.covariance.trace().real)

    def then(self, newer: "Statistics", memory: float) -> "Statistics":
        """These statistics followed by ``newer``, with the old faded so that ``memory`` snapshots count."""
        count = max(min(self.count + newer.count, memory), newer.count)
        share = newer.count / count
        return Statistics(
            (1 - share) * self.covariance + share * newer.covariance,
            (1 - share) * self.cross + share * newer.cross,
            count,
        )

    def scaled(self, gain: complex) -> "Statistics":
        """For weights that have been multiplied by ``gain``."""
        return Statistics(self.covariance, gain * self.cross, self.count)

    def loaded(self, loading: float) -> Complexes:
        """C + δI."""
        loaded = self.covariance.copy()
        loaded.flat[:: len(loaded) + 1] += loading + _LEAST_LOADING * self.total_power
        return loaded

    def fit(self, weights: Complexes, ripple: float, look: Complexes) -> Complexes:
        """(C + δI)⁻¹ h, at the gain that the present ``weights`` have towards ``look``."""
        loading = RIPPLE_LOADING * ripple * signal_power(weights)
        return with_gain_of(weights, np.linalg.solve(self.loaded(loading), self.cross), look)


def signal_power(weights: Complexes) -> float:
    """Of the signal that ``weights`` bring to unit power, summed over the array.

    This counts only what the jammers' nulls leave of it, and unlike ‖h‖² holds none of their crosstalk.
    """
    return float(1 / np.vdot(weights, weights).real)


def with_gain_of(old: Complexes, new: Complexes, look: Complexes) -> Complexes:
    """``new``, scaled so that the signal from ``look`` keeps its level and phase at the output."""
    gain = np.vdot(look, new)
    return new * (np.vdot(look, old) / gain) if abs(gain) > 0 else old
