"""How well a measured steering vector fits the plane waves near an angle.

No fixed threshold on the match works: the best plane wave may explain only a third of a real array's
response. So the best match near the angle is judged against the best match anywhere, strictly for an
emitter that fits some plane wave well, and loosely for one that fits none.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.separation.components import Component, Separation
from smstream.dsp.spatial.geometry import AntennaArray

POINTING_DEG = 3.0
"""The standard deviation of a user's angle. An emitter may be twice this far off."""
CALIBRATION = 0.03
"""The misfit that any array is allowed, as a share of the response: 10° rms of phase error."""

_LEAST_RATIO = 0.3
"""Of the two matches. Real captures give more at their own angle, and nine in ten less at 40° from it."""
_CROSSTALK_MARGIN = 10.0
_LEAST_UNKNOWN = 0.01
_MOST_WAVES = 20_000


class Fit(NamedTuple):
    direction_deg: float
    match: float
    """The share of the steering vector that the plane wave explains."""
    score: float
    """Log-likelihood that the emitter is the one meant by the angle. Minus infinity if it cannot be."""
    wave: Complexes
    closeness: float = 0.0
    """The score of the best match near the angle, even if the emitter fits far better elsewhere."""


class PlaneWaves:
    """An array's steering vectors over its whole field of view, finely enough to interpolate."""

    def __init__(self, array: AntennaArray, elevation_deg: float | None) -> None:
        self.array, self._elevation = array, elevation_deg or 0.0
        centred = array.positions - array.positions.mean(0)
        spread = np.linalg.svd(centred, compute_uv=False) / np.sqrt(len(array))
        beam_deg = np.degrees(0.25 / spread[0])
        low, high = array.field_of_view
        self._wraps = high - low == 360
        self.step_deg = (high - low) / np.ceil((high - low) / np.clip(beam_deg / 8, 0.05, 1 + self._wraps))
        self.azimuths = np.arange(low, high + (-0.5 if self._wraps else 0.5) * self.step_deg, self.step_deg)
        self.elevations = np.array([self._elevation])
        if elevation_deg is None and spread[1] > 1e-3 * spread[0]:  # a line has only the angle to its axis
            rings = min(int(np.ceil(40 * spread[0])), _MOST_WAVES // len(self.azimuths)) or 1
            self.elevations = np.degrees(np.arccos(1 - np.arange(rings) / rings))
        self.vectors = array.steering(self.azimuths, self.elevations[:, None]).reshape(-1, len(array))
        self.sky = self.vectors if elevation_deg is None else plane_waves(array).vectors
        """The same from every elevation. A jammer on the horizon is no poor fit to the zenith."""
        self.slack_deg = float(np.clip(beam_deg, 4, 2 * POINTING_DEG))

    def towards(self, angle_deg: float) -> Complexes:
        return self.array.steering(angle_deg, self._elevation)

    def apart_deg(self, angle_deg: float, other_deg: float) -> float:
        """Between bearings, as far as the array can tell: a line has no front and back."""
        return abs((self.in_view(angle_deg) - self.in_view(other_deg) + 180) % 360 - 180)

    def peak(self, matches: Reals, wave: int) -> float:
        """The bearing of the top of the parabola through ``wave`` and its neighbours."""
        ring, k = divmod(wave, len(self.azimuths))
        row = matches.reshape(len(self.elevations), -1)[ring]
        if not self._wraps and k in (0, len(row) - 1):
            return float(self.azimuths[k])
        left, middle, right = row[k - 1], row[k], row[(k + 1) % len(row)]
        shift = (left - right) / (2 * min(left - 2 * middle + right, -1e-15))
        return float(self.azimuths[k] + self.step_deg * min(max(shift, -1), 1))

    def direction_of(self, steering: Complexes, kept: Reals | float = 1.0) -> float:
        """Of the plane wave that fits best. ``kept`` is the share of each wave that nulls have left."""
        matches = np.abs(self.vectors @ steering.conj()) ** 2 / kept
        return self.in_view(self.peak(matches, int(matches.argmax())))

    def in_view(self, angle_deg: float) -> float:
        """The same direction, within the array's field of view. A line sees mirror images as one."""
        low = self.array.field_of_view[0]
        turned = (angle_deg - low) % 360
        return low + (turned if self._wraps else min(turned, 360 - turned))


@lru_cache(maxsize=8)
def plane_waves(array: AntennaArray, elevation_deg: float | None = None) -> PlaneWaves:
    return PlaneWaves(array, elevation_deg)


class Sector(NamedTuple):
    """The plane waves that an angle may mean."""

    vectors: Complexes
    azimuths: Reals
    penalties: Reals
    """Minus the log-likelihood of each one's distance from the angle."""


@lru_cache(maxsize=32)
def sector_of(waves: PlaneWaves, angle_deg: float) -> Sector:
    steps = int(np.clip(10 * waves.slack_deg / waves.step_deg / len(waves.elevations) ** 0.5, 4, 200))
    offsets = np.linspace(-waves.slack_deg, waves.slack_deg, 2 * steps + 1)
    # Bearings crowd together towards the zenith.
    azimuths = angle_deg + offsets / np.maximum(
        np.cos(np.radians(waves.elevations[:, None])), waves.slack_deg / 180
    )
    vectors = waves.array.steering(azimuths, waves.elevations[:, None]).reshape(-1, len(waves.array))
    return Sector(vectors, azimuths.ravel(), np.tile((offsets / POINTING_DEG) ** 2 / 2, len(azimuths)))


class Bearing:
    """One component against every plane wave.

    A jammer 40 dB up leaves chance crosstalk in a measured steering vector that is as large as the
    signal. So every comparison discounts the directions of the other components, by that much.
    """

    def __init__(self, component: Component, separation: Separation, waves: PlaneWaves) -> None:
        self._waves, self._steering = waves, component.response
        m, own_power = len(component.steering), 1 / np.vdot(component.weights, component.weights).real
        others = [each for each in separation.components if each is not component]
        steering = np.reshape([each.steering for each in others], (-1, m)).T
        # Where another output is clean, its chance correlation is measured, and `response` is free of it.
        unknown = np.array([max(1 / (1 + each.information), _LEAST_UNKNOWN) for each in others])
        shared = np.array([min(each.correlation_time, component.correlation_time) for each in others])
        variance = unknown * shared / separation.count
        columns = steering * np.sqrt(_CROSSTALK_MARGIN * m * variance / (CALIBRATION * own_power))
        # The discount is I - D Dᴴ, the inverse of I + columns columnsᴴ.
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        self._discount = basis * (sizes / np.sqrt(1 + sizes**2))
        self._kept = self._discounted(self._steering)
        matches = self._matches(waves.vectors)
        best = int(matches.argmax())
        match = matches[best] if waves.sky is waves.vectors else self._matches(waves.sky).max()
        self.anywhere = Fit(waves.in_view(waves.peak(matches, best)), match, -np.inf, waves.vectors[best])

    def near(self, angle_deg: float) -> Fit:
        """The fit within the slack of an angle, or `anywhere` if the emitter cannot be from there."""
        sector, m, best = sector_of(self._waves, angle_deg), len(self._steering), self.anywhere.match
        matches = self._matches(sector.vectors)
        # A misfit of δ moves the peak so far that the true direction loses δ / 2(m - 1) in the mean.
        misfit = 1 / best - 1
        allowed = max(4.5 * max(misfit, CALIBRATION) / (m - 1), 2 * misfit)
        weight = min(m - 1, 8)
        closeness = -weight * np.log(max(1 - matches.max(), 3 * CALIBRATION))
        if matches.max() < best * max(1 - allowed, _LEAST_RATIO):
            return self.anywhere._replace(closeness=closeness)
        likeliest = int(np.argmin(weight * np.log(1 - matches + CALIBRATION) + sector.penalties))
        # Any misfit that calibration or noise can explain counts the same.
        score = -weight * np.log(max(1 - matches[likeliest], 3 * CALIBRATION)) - sector.penalties[likeliest]
        k = int(np.argmax(matches * (_CROSSTALK_MARGIN * m / CALIBRATION) - sector.penalties))
        is_inside = sector.penalties[k] < sector.penalties.max()
        direction = (
            self._waves.in_view(float(sector.azimuths[k])) if is_inside else self.anywhere.direction_deg
        )
        # Where crosstalk hides the difference between directions, the likeliest one is the safest.
        return Fit(direction, matches.max(), score, sector.vectors[likeliest], closeness)

    def cleaned(self, fit: Fit) -> Complexes:
        """The steering vector, with the plane wave of ``fit`` standing in where crosstalk hides it."""
        wave = fit.wave * np.vdot(fit.wave, self._kept) / np.vdot(fit.wave, self._discounted(fit.wave)).real
        return wave + self._discounted(self._steering - wave)

    def _matches(self, waves: Complexes) -> Reals:
        products = np.abs(waves @ np.column_stack([self._kept, self._discount]).conj()) ** 2
        norms = np.maximum(1 - products[:, 1:].sum(1), 1e-12)
        return np.minimum(products[:, 0] / (norms * np.vdot(self._kept, self._steering).real), 1)

    def _discounted(self, vector: Complexes) -> Complexes:
        return vector - self._discount @ (vector @ self._discount.conj())
