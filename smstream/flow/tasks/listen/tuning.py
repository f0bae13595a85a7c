"""What a receiver is tuned to, and the stations around it, in the words of the page."""

from typing import Any, NamedTuple

from smstream.flow.tasks.listen.stations import Band, Listed
from smstream.text import with_prefix


class Tuning(NamedTuple):
    band: Band | None
    offset_hz: float
    bandwidth_hz: float | None
    look: float | str

    def described(self, stations: list[Listed]) -> dict[str, Any]:
        width = with_prefix(self.bandwidth_hz, "Hz") if self.bandwidth_hz else "whole band"
        look = self.look if isinstance(self.look, str) else f"look {self.look:g}°"
        rows = [self._row(station, stations) for station in stations]
        return {"frequency": self._spelt(self.offset_hz), "detail": f"{width} · {look}", "stations": rows}

    def _row(self, station: Listed, stations: list[Listed]) -> dict[str, Any]:
        emitter, width = station.command["look"], with_prefix(station.bandwidth_hz, "Hz")
        is_shared = station.rank > 1 or sum(station.covers(each.offset_hz) for each in stations) > 1
        is_tuned = station.covers(self.offset_hz) and 0 < (self.bandwidth_hz or 0) < 2 * station.bandwidth_hz
        return {
            "frequency": self._spelt(station.offset_hz),
            "emitter": emitter if is_shared else "",
            "detail": f"{station.demod.upper()} · {width} · SNR {station.snr_db:z.0f} dB",
            "snr_db": station.snr_db,
            "quiet": station.is_quiet,
            "playing": is_tuned and (not is_shared or (self.look == emitter and not station.is_quiet)),
            "command": station.command,
        }

    def _spelt(self, offset_hz: float) -> str:
        centre_hz = self.band and self.band.centre_hz
        return with_prefix(centre_hz + offset_hz, "Hz", 9) if centre_hz else f"{offset_hz / 1e3:+z.7g} kHz"
