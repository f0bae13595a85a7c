"""The emitters that a beamformer has separated, as a list to choose from."""

from typing import Any, NamedTuple

from smstream.dsp.interface import EmitterStatus
from smstream.dsp.spatial.geometry import ANGLE_CONVENTIONS
from smstream.stream.telemetry import Telemetry

_NULL_REACH_DEG = 10.0


class Compass(NamedTuple):
    """Where an array's angles lie on a dial that is seen from above."""

    top_deg: float
    """The angle at the top: north if the array has a heading, and else its forward direction."""
    turn: float
    """1 if its angles run clockwise, and else -1."""
    shows_north: bool = False

    @classmethod
    def of(cls, angles: str, heading_deg: float | None) -> "Compass":
        offset, sign = ANGLE_CONVENTIONS[angles]
        return cls(sign * ((heading_deg or 0.0) - offset), -sign, heading_deg is not None)

    def bearing(self, angle_deg: Any) -> Any:
        """Clockwise from the top."""
        return self.turn * (angle_deg - self.top_deg) % 360


class EmitterRow(NamedTuple):
    target: float | str
    """What ``look`` and ``null`` call it: its angle, or "emitter-N" where there is no geometry."""
    name: str
    detail: str
    role: str
    """One of "chosen", "nulled" (by the user) and ""."""
    listen: dict[str, Any]
    """The command that makes it the output."""


def emitter_rows(report: Telemetry | None, compass: Compass | None) -> list[EmitterRow]:
    """By angle or by number, so that a row keeps its place while the powers change."""
    if report is None:
        return []
    nulls = {null: _nulled_by(null, report.emitters) for null in report.nulls}
    rows = []
    for emitter in sorted(
        report.emitters, key=lambda e: e.direction_deg if report.has_geometry else e.number
    ):
        at, detail = emitter.direction_deg, f"{emitter.power_db:z.0f} dB"
        target, name = (round(at, 1), f"{at:z.0f}°") if report.has_geometry else 2 * (_word(emitter),)
        if compass and compass.shows_north:
            detail += f", bearing {round(compass.bearing(at)) % 360:03}"
        listen: dict[str, Any] = {"look": target}
        if is_nulled := emitter in nulls.values():
            listen |= {"clear_nulls": True, "null": [null for null in nulls if nulls[null] != emitter]}
        role = "chosen" if emitter.chosen else "nulled" if is_nulled else ""
        rows.append(EmitterRow(target, name, detail, role, listen))
    return rows


def apart_deg(a: float, b: float) -> float:
    return abs((a - b + 180) % 360 - 180)


def _word(emitter: EmitterStatus) -> str:
    return f"emitter-{emitter.number}"


def _nulled_by(null: float | str, emitters: tuple[EmitterStatus, ...]) -> EmitterStatus | None:
    if isinstance(null, str):
        return next((emitter for emitter in emitters if _word(emitter) == null), None)
    near = [emitter for emitter in emitters if apart_deg(emitter.direction_deg, null) <= _NULL_REACH_DEG]
    return min(near, key=lambda emitter: apart_deg(emitter.direction_deg, null), default=None)
