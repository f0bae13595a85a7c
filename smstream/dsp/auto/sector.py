"""Decides whether a signal comes from the look direction, and measures where exactly."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.auto.statistics import Statistics, signal_power
from smstream.dsp.spatial.geometry import AntennaArray

POINTING_SLACK_DEG = 4.0
"""How wrong the user's angle may be, however narrow the beam."""
LEAST_MATCH = 0.55
"""Uncalibrated arrays match their ideal steering vectors by about 0.75."""

OFF_BEAM = 0.4
"""A signal that matches the user's angle less than this is there only by the pointing slack."""

_BEAM_EDGE = 0.7  # the sector covers the beam down to this power
_CERTAIN_MATCH = 0.8  # at the centre, which then needs no peak
_LEAN = 0.15  # how strongly a match is tilted towards the centre
_STEPS = 32  # on each side of the centre
_WIDTHS_DEG = np.geomspace(0.02, 40, 128)

# A measured signature also holds a share of every other source's power: 1/n of it, many times that if
# the signals are oversampled, and most of it if they are so narrow that they keep step for a window.
_OVERSAMPLING, _KEEPING_STEP = 128.0, 4.0


def overlap(a: Complexes, b: Complexes) -> float:
    """The squared cosine between two vectors."""
    return float(abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real))


class Sighting(NamedTuple):
    angle_deg: float
    match: float
    merit: float
    """From 0 to 1: higher for a better match, and nearer the centre."""


class Sector:
    """The directions that count as ``centre_deg``: the top of its beam, and at least ``slack_deg``."""

    def __init__(self, array: AntennaArray, centre_deg: float, slack_deg: float = 0.0) -> None:
        self.centre_deg = centre_deg
        self.centre = array.steering(centre_deg)
        sides = []
        for sign in (-1, 1):
            beam = np.abs(array.steering(centre_deg + sign * _WIDTHS_DEG) @ self.centre.conj()) ** 2
            sides.append(_WIDTHS_DEG[np.argmax(beam < _BEAM_EDGE) if beam.min() < _BEAM_EDGE else -1])
        # Towards the ends of a line the beam is lopsided, so each side has its own width.
        steps = np.linspace(-1, 1, 2 * _STEPS + 1)
        self.angles = centre_deg + steps * np.maximum(np.where(steps < 0, *sides), slack_deg)
        self.steering = array.steering(self.angles)
        self.beam = np.abs(self.steering @ self.centre.conj()) ** 2

    def find(self, matches: Reals) -> Sighting | None:
        """The source nearest the centre, given how well each of ``steering`` matches.

        A source outside also raises the matches, but leaves no peak inside.
        """
        inner = matches[1:-1]
        peaks = 1 + np.flatnonzero((inner >= LEAST_MATCH) & (inner > matches[:-2]) & (inner >= matches[2:]))
        if not len(peaks):
            centre = float(matches[_STEPS])
            return Sighting(self.centre_deg, centre, centre / 2) if centre >= _CERTAIN_MATCH else None
        peak = peaks[np.argmin(np.abs(peaks - _STEPS))]
        angles, heights = self.angles[peak - 1 : peak + 2], matches[peak - 1 : peak + 2]
        # The slope of a parabola is a line, and crosses zero at its top.
        slopes, middles = np.diff(heights) / np.diff(angles), (angles[1:] + angles[:-1]) / 2
        top = middles[0] + (middles[1] - middles[0]) * slopes[0] / (slopes[0] - slopes[1])
        match = float(heights[1])
        return Sighting(float(top), match, match * (1 - 0.5 * abs(peak - _STEPS) / _STEPS))


sector_at = lru_cache(maxsize=32)(Sector)


class Signature:
    """The array's measured response to the signal that some weights recover.

    Beside a jammer 40 dB up, the jammer's crosstalk in a measurement is as large as the signal
    itself. Comparisons therefore discount each direction by the crosstalk to expect there.
    """

    def __init__(self, statistics: Statistics, weights: Complexes, persistence: float) -> None:
        cross = statistics.cross
        own_power = np.vdot(cross, np.linalg.solve(statistics.loaded(0), cross)).real
        others = statistics.covariance - np.outer(cross, cross.conj()) / own_power
        share = max(_OVERSAMPLING / statistics.count, _KEEPING_STEP * persistence)
        crosstalk = others * (share / signal_power(weights))
        self._trust = np.linalg.inv(np.eye(len(weights)) + crosstalk)
        self._cross = statistics.cross

    def match(self, steering: Complexes) -> Reals:
        """The squared cosine between the signature and each of the vectors (..., m)."""
        trusted = steering.conj() @ self._trust
        own = np.vdot(self._cross, self._trust @ self._cross).real
        return np.abs(trusted @ self._cross) ** 2 / (own * np.sum(trusted * steering, axis=-1).real)

    def sight_in(self, sector: Sector) -> Sighting | None:
        return sector.find(self._leaning_matches(sector))

    def direction_in(self, sector: Sector) -> float:
        """The best angle for a signal that is known to be there, however poorly it matches."""
        matches = self._leaning_matches(sector)
        lifted = matches * ((LEAST_MATCH + _CERTAIN_MATCH) / 2 / matches.max())  # so that only a peak counts
        sighting = sector.find(lifted)
        return sighting.angle_deg if sighting else float(sector.angles[np.argmax(matches)])

    def _leaning_matches(self, sector: Sector) -> Reals:
        """Where a jammer leaves too few dimensions to tell angles apart, the centre wins."""
        return self.match(sector.steering) * (1 - _LEAN * (1 - sector.beam))

    def cleaned(self, nominal: Complexes) -> Complexes:
        """The signature as a unit vector, taken from ``nominal`` where crosstalk hides it."""
        trusted = nominal.conj() @ self._trust
        expected = nominal * (trusted @ self._cross) / (trusted @ nominal)
        estimate = expected + self._trust @ (self._cross - expected)
        return estimate / np.linalg.norm(estimate)


def in_view(array: AntennaArray, angle_deg: float, look_deg: float) -> float:
    """The name that a user who gave ``look_deg`` would have for a direction that has crossed an edge."""
    low, high = array.field_of_view
    if not low <= look_deg <= high or low <= angle_deg <= high:
        return angle_deg
    if high - low == 360:
        return low + (angle_deg - low) % 360
    return high - abs((angle_deg - low) % 360 - 180)  # a line sees a source and its mirror image alike
