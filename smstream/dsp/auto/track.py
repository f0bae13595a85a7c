"""All that auto mode has learnt, and the estimates that follow from it."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.envelope import Envelope, noise_from_ripple
from smstream.dsp.auto.sector import POINTING_SLACK_DEG, Sector, overlap, sector_at
from smstream.dsp.auto.statistics import Statistics, signal_power
from smstream.dsp.interface import STATES
from smstream.dsp.spatial.geometry import AntennaArray

ACQUIRING, LOCKED, FALLBACK, NO_SIGNAL = STATES

_MISADJUSTMENT = 0.02  # share of the output's noise that may come from fitting too few snapshots
_MEMORY = (2048, 49152)  # least and most snapshots in the statistics
_CONFIRMING_WINDOWS = 3
_MODULATED = 3.0  # times the ripple that the noise floor explains
_FOLLOWING_SLACK_DEG = 1.5
_STILL, _STILL_DEG = 0.998, 0.4  # a source has moved once its overlap falls to this, or its angle grows

Choice = TypeVar("Choice")


@dataclass
class Track:
    weights: Complexes
    """Where the fast loop rests. They bring the signal to unit power."""
    steering: Complexes
    """The signal's measured steering vector, of unit norm: the GSC's a."""
    statistics: Statistics
    look_deg: float
    """The user's angle."""
    direction_deg: float
    """The measured angle."""
    still_deg: float
    """The measured angle when it last moved."""
    state: str = ACQUIRING
    calm: int = 0
    """Snapshots since the scene last changed."""
    windows: int = 0
    """Windows seen since the last lock began."""
    had_signal: bool = False
    """Whether ``weights`` and ``steering`` belong to a signal, even if it is silent now."""
    locked_windows: int = 0
    """Windows, in a row or not, in which this signal has shown a constant modulus."""
    off_beam: bool = False
    """Whether the signal was first found outside the beam, so that one inside would displace it."""
    unsure: bool = False
    """Whether the last window was too short for its narrow signals, and no lock has held since."""
    adapting: bool = False
    """Whether the fast loop may update. With no signal to hold, it would raise a jammer to unit modulus."""
    power: float = 1.0
    ripple: float = 1.0
    roughness: float = 1.0
    """These three are recent means of the `Envelope` fields."""
    noise_power: float = np.nan
    """Per antenna, or NaN if unknown."""

    @classmethod
    def start(cls, array: AntennaArray, look_deg: float) -> "Track":
        a, m = array.steering(look_deg), len(array)
        nothing = Statistics(np.zeros((m, m), complex), np.zeros(m, complex), 0.0)
        return cls(a, a, nothing, look_deg, direction_deg=look_deg, still_deg=look_deg)

    @property
    def confirmed(self) -> bool:
        """Whether the lock is no accident. From then on ``steering`` identifies the signal."""
        return self.locked_windows >= _CONFIRMING_WINDOWS

    @property
    def noise_share(self) -> float:
        """The share of the output that is noise and interference, or NaN if there is no telling."""
        from_floor = self.noise_power / (signal_power(self.weights) * self.power)
        if self.state != LOCKED:
            return from_floor
        # The modulus shows interference too, but far more ripple than the floor explains is modulation.
        from_ripple = noise_from_ripple(self.ripple)
        return from_floor if _MODULATED * from_floor < from_ripple else from_ripple

    @property
    def is_shaped(self) -> bool:
        """Whether the ripple is mostly modulation, and not noise."""
        return self.state == LOCKED and self.noise_share < noise_from_ripple(self.ripple)

    @property
    def memory(self) -> float:
        """Snapshots that the fit needs. A rough envelope at a high SINR needs the most."""
        needed = len(self.weights) * self.roughness / (2 * self.noise_share * _MISADJUSTMENT)
        return min(max(needed, _MEMORY[0]), _MEMORY[1]) if self.state == LOCKED else _MEMORY[1]

    def home_sector(self, array: AntennaArray) -> Sector:
        """Around the user's angle. It narrows to the beam once the signal is known."""
        return sector_at(array, self.look_deg, 0.0 if self.confirmed else POINTING_SLACK_DEG)

    def following_sector(self, array: AntennaArray) -> Sector:
        """Around the measured angle, rounded so that a still source reuses its sector."""
        return sector_at(array, round(2 * self.direction_deg) / 2, _FOLLOWING_SLACK_DEG)

    def explains(self, envelope: Envelope) -> bool:
        """Whether an output is within 3 dB of what it has been."""
        if self.state == ACQUIRING or not 0.5 < envelope.power / self.power < 2:
            return False
        return self.state != LOCKED or envelope.ripple < 2 * self.ripple

    def preferred_first(self, at_look: Choice, as_before: Choice) -> list[Choice]:
        """A signal keeps its place against one at the user's angle, unless it was found off the beam."""
        return [at_look, as_before] if self.off_beam else [as_before, at_look]

    def move_to(self, array: AntennaArray, direction_deg: float) -> None:
        """Take a new measurement of the direction. While the source moves, old snapshots mislead."""
        before, after = array.steering([self.still_deg, direction_deg])
        if overlap(before, after) < _STILL or abs(direction_deg - self.still_deg) > _STILL_DEG:
            self.still_deg = direction_deg
            self.unsettle()
        self.direction_deg = direction_deg

    def unsettle(self) -> None:
        """Look more often, and halve the weight of the past."""
        old = self.statistics
        self.calm = min(self.calm // 4, _MEMORY[1])
        self.statistics = Statistics(old.covariance, old.cross, old.count / 2)

    def normalise(self, power: float) -> None:
        """Bring an output of this power to 1."""
        gain = 1 / np.sqrt(power)
        self.weights, self.statistics, self.power = gain * self.weights, self.statistics.scaled(gain), 1.0
