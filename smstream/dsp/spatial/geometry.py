"""Where the antennas are, and what a plane wave looks like to them.

Positions use the axes that SigMF and KrakenSDR share: x forward, y to the left, z up. Seen from above::

                   +x   axis 90, broadside 0, kraken 0
                    |
    axis 0          |            axis 180
    broadside -90   0  1  2  3   broadside 90      a line of antennas runs along -y
    kraken 90                    kraken -90
"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Complexes, Reals
from smstream.errors import SettingError
from smstream.settings import Limits
from smstream.text import suggestion, with_prefix

SPEED_OF_LIGHT = 299_792_458.0
MAX_ELEMENTS = 256

# Each convention as (offset, sign): the angle counter-clockwise from +x is offset + sign * angle.
ANGLE_CONVENTIONS = {"axis": (90.0, -1.0), "broadside": (0.0, -1.0), "kraken": (0.0, 1.0)}
_USUAL_RANGES = {"axis": "0 to 180", "broadside": "-90 to 90", "kraken": "0 to 360"}


def wavelength_m(carrier_hz: float) -> float:
    Limits(above=0).check("carrier_hz", carrier_hz)
    return SPEED_OF_LIGHT / carrier_hz


class AntennaArray:
    """Antennas at any positions.

    Args:
        positions: One row per channel: (x, y) or (x, y, z), or one distance each along a line.
        carrier_hz: If given, positions are in metres. Otherwise they are in wavelengths.
        angles: "axis", "broadside" or "kraken". The default is "axis" for antennas in a line
            along y, and "kraken" for any other layout, which has no such axis.
    """

    def __init__(
        self, positions: ArrayLike, *, carrier_hz: float | None = None, angles: str | None = None
    ) -> None:
        self.positions = _as_points(positions) / (1.0 if carrier_hz is None else wavelength_m(carrier_hz))
        """(m, 3), in wavelengths."""
        self.positions.flags.writeable = False
        self._along_y = bool(np.ptp(self.positions[:, 0]) < 1e-9)
        self.angles = angles or ("axis" if self._along_y else "kraken")
        if self.angles not in ANGLE_CONVENTIONS:
            raise SettingError(
                f"cannot be {angles!r}; {suggestion(str(angles), ANGLE_CONVENTIONS)}", "angles"
            )

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} elements, {self.angles} angles>"

    def describe(self, carrier_hz: float | None = None) -> str:
        """The layout in words. With the frequency that sized it, that includes metres."""
        steps = np.diff(self.positions, axis=0)
        gaps = np.linalg.norm(steps, axis=1)
        radii = np.linalg.norm(self.positions - self.positions.mean(axis=0), axis=1)
        if np.allclose(steps, steps[0], atol=1e-3 * gaps[0]):
            shape, size = f"a line of {len(self)} antennas with a spacing of", gaps[0]
        elif np.allclose(radii, radii[0], rtol=1e-3) and np.allclose(gaps, gaps[0], rtol=1e-3):
            shape, size = f"a circle of {len(self)} antennas with a radius of", radii[0]
        else:
            shape, size = f"{len(self)} antennas at given positions that span", self.distances.max()
        if not carrier_hz:
            return f"{shape} {size:.3g} wavelengths"
        metres = size * wavelength_m(carrier_hz)
        length = f"{100 * metres:.3g} cm" if metres < 1 else f"{metres:.4g} m"
        return f"{shape} {length}, which is {size:.3g} wavelengths at {with_prefix(carrier_hz, 'Hz')}"

    @property
    def distances(self) -> Reals:
        """(m, m) between antennas, in wavelengths."""
        return np.linalg.norm(self.positions[:, np.newaxis] - self.positions, axis=-1)

    @property
    def field_of_view(self) -> tuple[float, float]:
        """The range of angles that the array tells apart. A line cannot tell front from back."""
        if not self._along_y:
            return (-180.0, 180.0) if self.angles == "broadside" else (0.0, 360.0)
        return (0.0, 180.0) if self.angles == "axis" else (-90.0, 90.0)

    def check_angle(self, name: str, angle_deg: float) -> None:
        """Refuse an angle that most likely belongs to another convention."""
        # KrakenSDR software reports 0 to 360 degrees for a line of antennas too.
        one_sided = self._along_y and self.angles != "kraken"
        low, high = self.field_of_view if one_sided else (-360.0, 360.0)
        try:
            Limits(at_least=low, at_most=high).check(name, angle_deg)
        except SettingError as error:
            others = " or ".join(
                f"{other} ({span})" for other, span in _USUAL_RANGES.items() if other != self.angles
            )
            hint = f"these are '{self.angles}' angles in degrees, so you may want to set angles to {others}"
            raise SettingError(f"{error.problem}; {hint}", name) from None

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
        """The unit-norm steering vector a(θ): (m,) for one direction, (..., m) for arrays of them.

        The elevation is above the x-y plane. The two angles broadcast against each other.
        """
        offset, sign = ANGLE_CONVENTIONS[self.angles]
        azimuth = np.deg2rad(offset + sign * np.asarray(angle_deg, dtype=float))[..., np.newaxis]
        elevation = np.deg2rad(np.asarray(elevation_deg, dtype=float))[..., np.newaxis]
        x, y, z = self.positions.T
        path = (x * np.cos(azimuth) + y * np.sin(azimuth)) * np.cos(elevation) + z * np.sin(elevation)
        return np.exp(2j * np.pi * path) / np.sqrt(len(self))


class ULA(AntennaArray):
    """A uniform line: a_k = exp(-j 2π k d cos θ) / √m in the paper's "axis" angles.

    ``spacing`` is in wavelengths, or in metres if ``carrier_hz`` is given.
    """

    def __init__(
        self,
        elements: int,
        spacing: float = 0.5,
        *,
        carrier_hz: float | None = None,
        angles: str | None = None,
    ) -> None:
        Limits(above=0).check("spacing", spacing)
        super().__init__(spacing * _element_numbers(elements), carrier_hz=carrier_hz, angles=angles)


class UCA(AntennaArray):
    """A uniform circle, numbered as KrakenSDR does: element 0 on +x, the rest clockwise from above.

    ``radius`` is in wavelengths, or in metres if ``carrier_hz`` is given. The default radius puts
    neighbours half a wavelength apart.
    """

    def __init__(
        self,
        elements: int,
        radius: float | None = None,
        *,
        carrier_hz: float | None = None,
        angles: str | None = None,
    ) -> None:
        turn = 2 * np.pi * _element_numbers(elements) / elements
        if radius is None:
            radius, carrier_hz = 0.25 / float(np.sin(np.pi / elements)), None
        Limits(above=0).check("radius", radius)
        points = radius * np.column_stack([np.cos(turn), -np.sin(turn)])
        super().__init__(points, carrier_hz=carrier_hz, angles=angles)


def _element_numbers(elements: int) -> Reals:
    if not isinstance(elements, Integral) or not 2 <= elements <= MAX_ELEMENTS:
        raise SettingError(f"must be a whole number from 2 to {MAX_ELEMENTS}, got {elements!r}", "elements")
    return np.arange(elements, dtype=float)


def _as_points(positions: ArrayLike) -> Reals:
    try:
        given = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        raise SettingError("must be numbers, with the same count for every antenna", "positions") from None
    if given.ndim == 2 and given.shape[1] == 1:
        given = given[:, 0]
    if given.ndim == 1:
        given = np.column_stack([np.zeros_like(given), -given])
    if given.ndim != 2 or given.shape[1] not in (2, 3) or not 2 <= len(given) <= MAX_ELEMENTS:
        problem = f"must be 2 to {MAX_ELEMENTS} rows of (x, y) or (x, y, z), got shape {given.shape}"
        raise SettingError(problem, "positions")
    if not (np.abs(given) < 1e12).all() or not np.ptp(given, axis=0).any():
        raise SettingError("must be finite, below 1e12, and not all the same point", "positions")
    return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
