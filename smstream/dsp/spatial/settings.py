"""The settings that describe an antenna array."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.spatial.geometry import ANGLE_CONVENTIONS, UCA, ULA, AntennaArray
from smstream.dsp.spatial.lengths import without_units
from smstream.errors import SettingError
from smstream.settings import Settings, setting

_WIDEST_SPACING, _SMALLEST_SPAN = 2.0, 0.04  # in wavelengths


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Settings):
    title = "Array"

    array: str | None = setting(
        None,
        "Layout: ula (a line), uca (a circle), or kraken (a KrakenSDR circle, sized in metres). "
        "Default: what the recording says, or else a half-wavelength line.",
        choices=("ula", "uca", "kraken"),
    )
    spacing: float | None = setting(
        None, "Distance between a line's antennas, such as 30cm.", metavar="LENGTH", above=0
    )
    radius: float | None = setting(
        None, "Radius of a circle of antennas, such as 25cm.", metavar="LENGTH", above=0
    )
    positions: tuple[tuple[float, ...], ...] | str | None = setting(
        None, "Any other layout, as 'x,y;x,y;...' with x forward and y to the left.", metavar="POINTS"
    )
    units: str | None = setting(
        None,
        "Unit of lengths that name none: wavelengths (the default) or metres.",
        choices=("wavelengths", "metres"),
    )
    carrier: float | None = setting(
        None, "Frequency that turns metres into wavelengths. Default: the stream's.", metavar="HZ", above=0
    )
    angles: str | None = setting(
        None,
        "Angle convention: axis (0 to 180 from the line; its default), broadside (-90 to 90), "
        "or kraken (counter-clockwise from forward; the default for other layouts).",
        choices=tuple(ANGLE_CONVENTIONS),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", _split_points(self.positions))
        for name in ("spacing", "radius", "positions"):
            value, units = without_units(name, getattr(self, name))
            if units and str(self.units or units).strip().lower() != units:
                raise SettingError(f"is {self.units}, but {name} names another unit; drop one", "units")
            object.__setattr__(self, name, value)
            object.__setattr__(self, "units", units or self.units)
        super().__post_init__()
        if isinstance(self.positions, str):
            raise SettingError(f"must look like '0,0;0,-0.5;0,-1', got {self.positions!r}", "positions")
        if self.positions is not None and (self.array or self.spacing or self.radius):
            raise SettingError("describes the whole layout; drop array, spacing and radius", "positions")
        if self.radius and (self.spacing or self.array == "ula"):
            raise SettingError("is for a circle and spacing is for a line; give only one layout", "radius")
        if self.spacing and self.array in ("uca", "kraken"):
            raise SettingError("is for a line; size a circle with radius", "spacing")
        if self.array == "kraken" and not self.radius:
            raise SettingError("is needed for a KrakenSDR circle: give it in metres", "radius")
        if self.units == "metres" and not (self.spacing or self.radius or self.positions):
            raise SettingError("is metres, but no spacing, radius or positions are given", "units")

    @property
    def has_layout(self) -> bool:
        return bool(self.array or self.spacing or self.radius or self.positions)

    def sizing_frequency(self, frequency_hz: float | None, recorded_m: Reals | None) -> float | None:
        """What turns the array's metres into wavelengths, or None if it is not sized in metres."""
        in_metres = self.units == "metres" or (self.array == "kraken" and not self.units)
        if not in_metres and (recorded_m is None or self.has_layout):
            return None
        if not (carrier_hz := self.carrier or frequency_hz):
            problem = "is needed: the array is sized in metres and the input gives no frequency"
            raise SettingError(problem, "carrier")
        return carrier_hz

    def array_doubts(
        self, channels: int, frequency_hz: float | None = None, recorded_m: Reals | None = None
    ) -> Iterator[str]:
        """Warnings for an array that can be built, but is unlikely to be the one that was meant."""
        array = self.build_array(channels, frequency_hz, recorded_m)
        carrier_hz = self.sizing_frequency(frequency_hz, recorded_m)
        apart = np.where(array.distances > 0, array.distances, np.inf)
        advice = "give lengths their unit, as in 25cm" + (", and check the frequency" if carrier_hz else "")
        wrong = f"the geometry cannot be right: it is {array.describe(carrier_hz)}"
        if apart.min() > _WIDEST_SPACING:
            yield f"{wrong}, so many directions look alike; {advice}"
        elif array.distances.max() < _SMALLEST_SPAN:
            yield f"{wrong}, so all directions look alike; {advice}"
        if self.carrier and not carrier_hz:
            yield "--carrier has no effect, as the array is in wavelengths; for metres, write 0.3m or 30cm"
        if self.units and not (self.spacing or self.radius or self.positions):
            yield "--units has no effect without --spacing, --radius or --positions"
        if self.has_layout and recorded_m is not None and (recorded_hz := self.carrier or frequency_hz):
            recorded = AntennaArray(recorded_m, carrier_hz=recorded_hz)
            if np.abs(recorded.distances - array.distances).max() > 0.02:
                yield f"the flags replace the recording's own array, {recorded.describe(recorded_hz)}"

    def build_array(
        self, channels: int, frequency_hz: float | None = None, recorded_m: Reals | None = None
    ) -> AntennaArray:
        """The array for a stream with these channels, centre frequency and recorded positions in metres."""
        if channels < 2:
            raise SettingError(f"beamforming needs at least 2 channels, but the input has {channels}")
        positions = self.positions if self.has_layout else recorded_m
        carrier_hz = self.sizing_frequency(frequency_hz, recorded_m)
        if positions is not None:
            if len(positions) != channels:
                problem = f"lists {len(positions)} antennas, but the input has {channels} channels"
                raise SettingError(problem, "positions")
            return AntennaArray(positions, carrier_hz=carrier_hz, angles=self.angles)
        if self.radius or self.array == "uca":
            return UCA(channels, self.radius, carrier_hz=carrier_hz, angles=self.angles)
        return ULA(channels, self.spacing or 0.5, carrier_hz=carrier_hz, angles=self.angles)


def _split_points(positions: object) -> object:
    """'x,y;x,y' as one text per point. Without a semicolon, each number is a distance along a line."""
    if not isinstance(positions, str):
        return positions
    points = [point for point in positions.split(";" if ";" in positions else ",") if point.strip()]
    rows = [
        re.sub(r"\s+(?=[^\W\d])", "", point).replace(",", " ").split() for point in points
    ]  # "25 cm" is one
    return rows if all(re.match(r"[-+]?\.?\d", number) for row in rows for number in row) else positions
