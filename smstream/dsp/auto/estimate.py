"""All that auto mode has learnt."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.auto.character import FAINT, Character
from smstream.dsp.auto.level import Level
from smstream.dsp.choice.ranking import Identity
from smstream.dsp.compiled.kernels import HUGE_POWER, TINY_POWER
from smstream.dsp.interface import STATES
from smstream.dsp.separation.whitening import MOST_DIMENSIONS

ACQUIRING, LOCKED, FALLBACK, NO_SIGNAL = STATES


class Emitters(NamedTuple):
    """Those of the last window, strongest first. The arrays have a fixed size, so that they can be saved."""

    steering: Complexes
    """(MOST_DIMENSIONS, m)."""
    directions_deg: Reals
    size: int = 0
    chosen: int = -1
    alike: bool = False
    """Whether only its direction tells the chosen one from another."""

    @classmethod
    def of(
        cls, m: int, steering: list[Complexes], directions_deg: list[float], chosen: int = -1
    ) -> "Emitters":
        emitters = cls(
            np.zeros((MOST_DIMENSIONS, m), complex), np.zeros(MOST_DIMENSIONS), len(steering), chosen
        )
        emitters.steering[: len(steering)] = np.reshape(steering, (-1, m))
        emitters.directions_deg[: len(steering)] = directions_deg
        return emitters


class Estimate(NamedTuple):
    weights: Complexes
    """They give the signal unit power. Until one has been heard, they leave the noise well below that."""
    settled: Complexes
    """The weights as the last window left them, before any repair."""
    steering: Complexes
    """The signal's, or the look vector until one has been heard. The weights have a gain of 1 towards it."""
    covariance: Complexes
    """Of the last window."""
    remembered: Complexes
    """That of the windows behind the weights, each for its share in them."""
    seen: Complexes
    """The covariance of the interference around past alarms."""
    recurring: Complexes
    """That of jammers which come and go. They stay nulled while they are silent."""
    emitters: Emitters
    beside: Emitters
    """The emitters when the signal was last heard."""
    since_alarm: int = 0
    """Snapshots from the window after the last alarm."""
    return_time: int = 1024
    """How many the recurring jammers last took to come back."""
    state: str = ACQUIRING
    snapshots: int = 0
    """In the last window."""
    score: float = -np.inf
    """As `Identity.score`."""
    direction_deg: float = np.nan
    still_deg: float = np.nan
    """The direction when it last moved."""
    aimed_deg: float = np.nan
    """The mean direction in the windows behind the weights."""
    noise_share: float = 1.0
    error: float = np.inf
    """The expected share of the output that is due to errors of the weights."""
    window_error: float = np.inf
    """The same, for the weights of the last window alone."""
    character: Character = Character()
    level: Level = Level()
    outdated: bool = False
    """Whether the last window found the weights before it measurably wrong."""
    moved: bool = False
    stirred: bool = False
    """Whether the last alarm came from interference where there had been none."""

    @classmethod
    def start(cls, look: Complexes) -> "Estimate":
        m = len(look)
        nothing, nobody = np.zeros((m, m), complex), Emitters.of(m, [], [])
        return cls(look, look, look, nothing, nothing, nothing, nothing, nobody, nobody)

    @property
    def has_heard(self) -> bool:
        return self.score > -np.inf

    @property
    def adapts(self) -> bool:
        """Whether the paper's loop runs. On a faint signal its updates would only follow the noise."""
        return self.character.holds_modulus and self.noise_share < FAINT

    @property
    def is_usable(self) -> bool:
        """Whether it fits single precision."""
        sizes = (float(np.vdot(vector, vector).real) for vector in (self.weights, self.steering))
        return all(TINY_POWER < size < HUGE_POWER for size in (*sizes, self.level.gain**2, self.noise_share))

    @property
    def identity(self) -> Identity | None:
        if not self.has_heard:
            return None
        others = self.beside.steering[[k for k in range(self.beside.size) if k != self.beside.chosen]]
        return Identity(
            self.steering, self.settled, self.direction_deg, self.score, others, self.character.has_lapsed
        )

    def power_of(self, weights: Complexes) -> float:
        """Of their output in the last window."""
        return float(np.vdot(weights, self.covariance @ weights).real)

    @property
    def noise_power(self) -> float:
        """At one antenna."""
        return self.noise_share / np.vdot(self.weights, self.weights).real
