"""The settings that describe an antenna array."""

from dataclasses import dataclass

from smstream.array_types import Reals
from smstream.dsp.spatial.geometry import ANGLE_CONVENTIONS, UCA, ULA, AntennaArray
from smstream.errors import SettingError
from smstream.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Settings):
    title = "Array"

    array: str | None = setting(
        None,
        "Layout: ula (a line), uca (a circle), or kraken (a KrakenSDR circle, sized in metres). "
        "Default: what the recording says, or else a half-wavelength line.",
        choices=("ula", "uca", "kraken"),
    )
    spacing: float | None = setting(None, "Distance between a line's antennas.", metavar="LENGTH", above=0)
    radius: float | None = setting(None, "Radius of a circle of antennas.", metavar="LENGTH", above=0)
    positions: tuple[tuple[float, ...], ...] | str | None = setting(
        None, "Any other layout, as 'x,y;x,y;...' with x forward and y to the left.", metavar="POINTS"
    )
    units: str | None = setting(
        None,
        "Unit of spacing, radius and positions: wavelengths (the default) or metres.",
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

    def build_array(
        self, channels: int, frequency_hz: float | None = None, recorded_m: Reals | None = None
    ) -> AntennaArray:
        """The array for a stream with these channels, centre frequency and recorded positions in metres."""
        if channels < 2:
            raise SettingError(f"beamforming needs at least 2 channels, but the input has {channels}")
        described = self.array or self.spacing or self.radius or self.positions
        positions = self.positions if described else recorded_m
        in_metres = self.units == "metres" or (self.array == "kraken" and not self.units)
        carrier_hz = None
        if in_metres or (recorded_m is not None and not described):
            carrier_hz = self.carrier or frequency_hz
            if not carrier_hz:
                problem = "is needed: the array is sized in metres and the input gives no frequency"
                raise SettingError(problem, "carrier")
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
    try:
        return [[float(number) for number in point.replace(",", " ").split()] for point in points]
    except ValueError:
        return positions
