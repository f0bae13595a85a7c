import json
import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from smstream.cli.messages import say
from smstream.dsp.scan.directions import Arrival
from smstream.dsp.scan.ghosts import Ghost
from smstream.dsp.scan.whole_band import BandArrival
from smstream.flow.tasks.scan import Band, Scan, ScanSettings, scan_input
from smstream.text import with_prefix

_COLUMNS = "{:>9}  {:>8}  {:>6}  {:>4}"
_BAND_COLUMNS = "  {:>13}  {:>9}  {}"
_MARGIN = 1.2  # of a channel over the emitter that it holds
_GHOSTS = {
    "echo": "an echo of the emitter at {}",
    "trail": "the trail of the emitter at {}, which moves",
    "image": "the receiver's IQ image of the emitter at {}",
    "dc": "the receiver's DC offset, which --dc-block removes",
    "spur": "the receiver's own noise or a spur",
}


def scan(settings: ScanSettings) -> None:
    """List the directions and powers of the emitters, to find --look."""
    if settings.plot:
        from smstream.monitor.views.report import check_picture_path

        check_picture_path(settings.plot, settings.force)
    found = scan_input(settings)
    say(*([_as_json(found, settings)] if settings.json else _table(found, settings)))
    if settings.plot:
        from smstream.monitor.views.scan_picture import save_band_scan, save_scan

        if band := found.band:
            centre_hz = band.centre_hz + band.offset_hz
            save_band_scan(
                settings.plot, band.covariances, found.emitters, found.array, centre_hz, band.rate_hz
            )
        else:
            count = settings.emitters
            save_scan(settings.plot, found.spectra, found.emitters, count, found.array.angles)


def _table(found: Scan, settings: ScanSettings) -> Iterator[str]:
    if found.emitters:
        more = _BAND_COLUMNS.format("Frequency", "Bandwidth", "To extract it") if found.band else ""
        yield _COLUMNS.format("Direction", "Power dB", "SNR dB", "Fit") + more
    else:
        yield "No emitter stands out from the noise."
    for each in found.emitters:
        numbers = (f"{value:z.1f}" for value in (each.angle_deg, each.power_db, each.snr_db))
        row = _COLUMNS.format(*numbers, f"{each.fit:.2f}")
        if place := _place(each, found.band):
            row += _BAND_COLUMNS.format(
                _frequency(place), with_prefix(place["bandwidth_hz"], "Hz", 3), place["flags"]
            )
        yield f"{row}  {' '.join(f'or {angle:z.1f}' for angle in each.aliases_deg)}".rstrip()
    yield ""
    for ghost in found.ghosts:
        place, seen = _place(ghost.arrival, found.band), ghost.arrival
        where = f"{seen.angle_deg:z.1f}°" + (f" and {_frequency(place)}" if place else "")
        what = _GHOSTS[ghost.kind].format(ghost.of and f"{ghost.of.angle_deg:z.1f}°")
        yield f"Not an emitter: the {seen.power_db:z.1f} dB at {where} is {what}."
    low, high = found.array.field_of_view
    yield f"The array is taken to be {found.assumed}."
    yield f"Directions are {found.array.angles} angles, {low:g} to {high:g} degrees, as --look takes them."
    noise = "SNR is within each emitter's band" if found.band else f"Noise {found.spectra.noise_db:z.1f} dB"
    yield f"{noise}; {len(found.array)} antennas, {found.snapshots:,} snapshots, method {settings.method}."


def _place(arrival: Arrival, band: Band | None) -> dict[str, Any]:
    """Where in the band it is, and the flags that give it to `process`. Nothing for a plain scan."""
    if band is None or not isinstance(arrival, BandArrival):
        return {}
    offset_hz, width_hz = band.offset_of(arrival), arrival.width * band.rate_hz
    digits = 1 - math.floor(math.log10(width_hz))
    tune_hz = round(offset_hz, digits + 1)
    room_hz = band.rate_hz - 2 * abs(tune_hz - band.offset_hz)
    wanted_hz = _MARGIN * width_hz + 2 * band.rate_hz / len(band.covariances)
    channel_hz = min(round(wanted_hz, digits), math.floor(room_hz * 10**digits) / 10**digits)
    flags = f"--look {arrival.angle_deg:z.1f}"
    if 0 < channel_hz < 0.8 * band.rate_hz or (channel_hz > 0 and band.offset_hz):
        tune, channel = (with_prefix(hz + 0, "", 10).replace(" ", "") for hz in (tune_hz, channel_hz))
        flags = f"--tune {tune} --bandwidth {channel} {flags}"
    return {
        "frequency_hz": band.centre_hz + offset_hz,
        "offset_hz": offset_hz,
        "bandwidth_hz": width_hz,
        "flags": flags,
    }


def _frequency(place: dict[str, Any]) -> str:
    digits = 1 - math.floor(math.log10(place["bandwidth_hz"]))
    return with_prefix(round(place["frequency_hz"], digits) + 0, "Hz", 10)


def _as_json(found: Scan, settings: ScanSettings) -> str:
    def described(each: Arrival) -> dict[str, Any]:
        return {field.name: getattr(each, field.name) for field in fields(Arrival)} | _place(each, found.band)

    def explained(ghost: Ghost) -> dict[str, Any]:
        return described(ghost.arrival) | {"kind": ghost.kind, "of_deg": ghost.of and ghost.of.angle_deg}

    return json.dumps(
        {
            "emitters": [described(emitter) for emitter in found.emitters],
            "not_emitters": [explained(ghost) for ghost in found.ghosts],
            "noise_db": found.spectra.noise_db,
            "array": found.assumed,
            "positions": found.array.positions.tolist(),
            "angles": found.array.angles,
            "method": settings.method,
            "snapshots": found.snapshots,
        }
    )
