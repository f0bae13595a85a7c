import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from smstream.cli import messages
from smstream.cli.progress import progress_bar
from smstream.flow.tasks.separate.folder import file_name
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import StationSettings
from smstream.text import with_prefix

_COLUMNS = "{:>7}  {:>8}  {:>7}  {:>9}  {:>13}  {:>9}  {:>6}  {}"


def separate(settings: StationSettings) -> int:
    """Write every emitter to its own file, with no angle, geometry or calibration."""
    from smstream.flow.tasks.separate.run import separate_input  # loads Numba, which --help must not
    from smstream.monitor.views.report import check_picture_path

    folder = Path(settings.output)
    if settings.plot:
        # It may go into the folder, which need not exist yet.
        is_inside = not folder.exists() and settings.plot.parent.resolve() == folder.resolve()
        check_picture_path(
            Path(settings.plot.name) if is_inside else settings.plot, settings.force or is_inside
        )
    with progress_bar("Separating") as show:
        found = separate_input(settings, show)
    messages.say(*([json.dumps(found.as_table(folder))] if settings.json else _table(found, folder)))
    if settings.plot:
        save_picture(settings.plot, found)
    if found.fault:
        messages.error(found.fault)
    return 1 if found.fault else 0


def save_picture(path: Path, found: Separated) -> None:
    from smstream.monitor.views.separation_picture import save_separation

    save_separation(path, found.spectrograms, found.emitters, found.snapshots, found.rate_hz, found.centre_hz)


def _table(found: Separated, folder: Path) -> Iterator[str]:
    if not found.emitters:
        yield "No emitter stands out from the noise, so nothing was written."
        yield "If one is narrow and weak, --tune and --bandwidth raise it above the noise."
        return
    centre = "Frequency" if found.centre_hz and found.rate_hz else "Offset"
    yield _COLUMNS.format("Emitter", "Power dB", "SINR dB", "Direction", centre, "Bandwidth", "Duty", "File")
    for number, each in enumerate(found.emitters, 1):
        direction = "-" if each.direction_deg is None else f"{each.direction_deg:z.1f}"
        levels = f"{each.power_db:z.1f}", f"{each.sinr_db:z.1f}"
        band, duty = _band(found.figures(each)), f"{each.duty_cycle:.1%}"
        yield _COLUMNS.format(
            number, *levels, direction, *band, duty, folder / file_name(number, found.suffix)
        )
    yield ""
    yield f"{found.snapshots:,} snapshots of {found.antennas} antennas. The SINR is an estimate."
    if found.is_full:
        yield "No antenna is to spare, so it is a rough one, and any further emitter lies hidden in these."
    if found.array:
        yield f"Directions are {found.array.angles} angles, as --look takes them."
    else:
        yield "For directions, give the array's layout, such as --array ula."
    if not found.rate_hz:
        yield "Offsets and bandwidths are shares of the sample rate; for hertz, give --rate."


def _band(figures: dict[str, Any]) -> tuple[str, str]:
    low, high = figures["band"]
    if (width_hz := figures["bandwidth_hz"]) is None:
        return f"{(low + high) / 2:z.3f}", f"{high - low:.3f}"
    centre_hz = round(figures["frequency_hz"], 1 - math.floor(math.log10(width_hz))) + 0
    return with_prefix(centre_hz, "Hz", 10), with_prefix(width_hz, "Hz", 3)
