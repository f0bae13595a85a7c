"""The emitters that a beamformer has separated, as a list to choose from."""

from typing import Any, NamedTuple

from smstream.dsp.spatial.geometry import ANGLE_CONVENTIONS
from smstream.stream.telemetry import Telemetry

_NULL_REACH_DEG = 10.0


class Compass(NamedTuple):
    """Between an array's angles and bearings, which run clockwise from north."""

    north_deg: float
    """The array's angle that points north."""
    turn: float
    """1 if its angles run clockwise too, and else -1."""

    @classmethod
    def of(cls, angles: str, heading_deg: float) -> "Compass":
        offset, sign = ANGLE_CONVENTIONS[angles]
        return cls(sign * (heading_deg - offset), -sign)

    def bearing(self, angle_deg: Any) -> Any:
        return self.turn * (angle_deg - self.north_deg) % 360

    def spelt(self, angle_deg: float) -> str:
        """Three digits and no degree sign, so that a bearing is not taken for an angle."""
        return f"{round(self.bearing(angle_deg)) % 360:03}"


class EmitterRow(NamedTuple):
    direction_deg: float
    direction: str
    bearing: str
    """Empty for a line of antennas, which cannot tell front from back."""
    power: str
    role: str
    """One of "chosen", "nulled" (by the user) and ""."""
    listen: dict[str, Any]
    """The command that makes it the output."""


def emitter_rows(report: Telemetry | None, compass: Compass | None) -> list[EmitterRow]:
    """By direction, so that a row keeps its place while the powers change."""
    if report is None or not report.emitters:
        return []
    directions = [emitter.direction_deg for emitter in report.emitters]
    nearest = {null: min(directions, key=lambda at: apart_deg(at, null)) for null in report.null_deg}
    nulled = {null: at for null, at in nearest.items() if apart_deg(at, null) <= _NULL_REACH_DEG}
    rows = []
    for emitter in sorted(report.emitters, key=lambda each: each.direction_deg):
        at = emitter.direction_deg
        listen: dict[str, Any] = {"look": round(at, 1)}
        if at in nulled.values():
            listen |= {
                "clear_nulls": True,
                "null": [null for null in report.null_deg if nulled.get(null) != at],
            }
        role = "chosen" if emitter.chosen else "nulled" if at in nulled.values() else ""
        bearing = compass.spelt(at) if compass else ""
        rows.append(
            EmitterRow(round(at, 1), f"{at:z.0f}°", bearing, f"{emitter.power_db:z.0f} dB", role, listen)
        )
    return rows


def apart_deg(a: float, b: float) -> float:
    return abs((a - b + 180) % 360 - 180)
