import json
from collections.abc import Iterator
from dataclasses import asdict

from smstream.cli.messages import say
from smstream.flow.tasks.scan import Scan, ScanSettings, scan_input

_COLUMNS = "{:>9}  {:>8}  {:>6}  {:>4}  {}"


def scan(settings: ScanSettings) -> None:
    """List the directions and powers of the emitters, to find --look."""
    if settings.plot:
        from smstream.monitor.views.report import check_picture_path

        check_picture_path(settings.plot, settings.force)
    found = scan_input(settings)
    say(*([_as_json(found, settings)] if settings.json else _table(found, settings)))
    if settings.plot:
        from smstream.monitor.views.scan_picture import save_scan

        save_scan(settings.plot, found.spectra, found.emitters, settings.emitters, found.array.angles)


def _table(found: Scan, settings: ScanSettings) -> Iterator[str]:
    if found.emitters:
        yield _COLUMNS.format("Direction", "Power dB", "SNR dB", "Fit", "").rstrip()
    else:
        yield "No emitter stands out from the noise."
    for each in found.emitters:
        aliases = " ".join(f"or {angle:z.1f}" for angle in each.aliases_deg)
        numbers = (f"{value:z.1f}" for value in (each.angle_deg, each.power_db, each.snr_db))
        yield _COLUMNS.format(*numbers, f"{each.fit:.2f}", aliases).rstrip()
    low, high = found.array.field_of_view
    yield ""
    yield f"Directions are {found.array.angles} angles, {low:g} to {high:g} degrees, as --look takes them."
    yield (
        f"Noise {found.spectra.noise_db:z.1f} dB; {len(found.array)} antennas, "
        f"{found.snapshots:,} snapshots, method {settings.method}."
    )


def _as_json(found: Scan, settings: ScanSettings) -> str:
    return json.dumps(
        {
            "emitters": [asdict(emitter) for emitter in found.emitters],
            "noise_db": found.spectra.noise_db,
            "angles": found.array.angles,
            "method": settings.method,
            "snapshots": found.snapshots,
        }
    )
