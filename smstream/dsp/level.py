"""The output's gain. A level that follows the signal is distortion, so it holds still."""

from typing import NamedTuple

import numpy as np

SETTLING = 16_000
"""Snapshots of a new signal after which its level is taken as known."""

_SETTLING_DB = 0.5
_LOUD_START_DB = 9.0  # for as long again, in case speech began in a lull
_INAUDIBLE_DB = 45.0
_FADE_IN, _ATTACK, _RELEASE = 16, 256, 2048  # snapshots


class Tolerance(NamedTuple):
    """The level is corrected when it has been this far off, for this many snapshots."""

    error_db: float
    lasting: int
    too_loud_db: float
    """A level this much too high is corrected at once."""


CONSTANT, STEADY, VARYING = Tolerance(1, 2048, 10), Tolerance(2.5, 32_768, 12), Tolerance(10, 262_144, 25)


class Gain(NamedTuple):
    gain: float = 1e-12
    """From an output of unit power to the user's. It starts muted, as nothing is known of the input."""
    ramp: int = 0
    """Snapshots over which the last decision reaches the output."""
    heard: int = 0
    off_for: int = 0
    """Snapshots for which the level has been off, in one direction."""
    nearest: float = 1.0
    """The least correction that any window in that time asked for."""
    reversals: int = 0
    """Times that a signal came back loud after its gain was raised. Each makes the next rise wait longer."""
    raised: bool = False

    def scaled(self, factor: float) -> "Gain":
        """The same level, for an output that has been divided by ``factor``."""
        return self._replace(gain=self.gain * factor, ramp=0)

    def afresh(self) -> "Gain":
        """So that the next window sets the gain outright."""
        return self._replace(heard=0)

    def settled(self) -> "Gain":
        return self._replace(heard=2 * SETTLING)

    def ramp_from(self, present: float, left: int) -> tuple[float, float, int]:
        """The first and last gain of the ramp, and its length. An earlier one may have snapshots ``left``."""
        if not (self.ramp or left):
            return self.gain, self.gain, 0
        highest = self.gain * {_FADE_IN: 1, _ATTACK: 4}.get(self.ramp, 10)
        return min(max(present, self.gain / 1000), highest), self.gain, self.ramp or left

    def after(self, wanted: float, count: int, elapsed: int, tolerance: Tolerance | None) -> "Gain":
        """After a window with ``count`` new snapshots has asked for the gain ``wanted``.

        It ends ``elapsed`` after the last. With no ``tolerance`` the level is taken as still settling.
        """
        correction, heard = wanted / self.gain, self.heard + (elapsed if self.heard else count)
        error_db = 20 * np.log10(correction)
        if not self.heard:
            return Gain(wanted, _FADE_IN, heard)
        if error_db > _INAUDIBLE_DB:
            return Gain(wanted, _ATTACK, heard)
        if heard <= SETTLING or tolerance is None:
            # Loud windows count for more, so that a pause at the start does not set the level.
            weight = count / (count + self.heard * correction**2)
            correction = (1 - weight + weight / correction**2) ** -0.5
            changes = abs(20 * np.log10(correction)) > _SETTLING_DB
            return Gain(self.gain * correction, _ATTACK, heard) if changes else self._replace(heard=heard)
        reversals = min(self.reversals + self.raised, 3)
        if error_db < -(tolerance.too_loud_db if heard > 2 * SETTLING else _LOUD_START_DB):
            return Gain(wanted, _ATTACK, heard, reversals=reversals)
        if abs(error_db) <= tolerance.error_db:
            return self._replace(heard=heard, off_for=0, nearest=1.0)
        if self.raised and correction < 1:  # the fade has ended, which needs no proof that it lasts
            return Gain(wanted, _RELEASE, heard, reversals=reversals)
        if not self.off_for or (self.nearest > 1) != (correction > 1):
            return self._replace(heard=heard, off_for=count, nearest=correction)
        nearest = min(self.nearest, correction, key=lambda factor: abs(np.log(factor)))
        if self.off_for + count < tolerance.lasting * 4**self.reversals:
            return self._replace(heard=heard, off_for=self.off_for + count, nearest=nearest)
        return Gain(self.gain * nearest, _RELEASE, heard, reversals=self.reversals, raised=nearest > 1)
