"""The monitor's views of a whole run, as one picture."""

from pathlib import Path

from smstream.errors import OutputError
from smstream.extras import require_extra
from smstream.files import refuse_overwrite
from smstream.monitor.model.beam_record import BeamRecord
from smstream.stream.telemetry import Telemetry

_SUFFIXES = (".png", ".svg", ".pdf")


def check_picture_path(path: Path, force: bool) -> None:
    """Fail before the work, not after it, if no picture can be saved there."""
    require_extra("plot", "--plot")
    if path.suffix.lower() not in _SUFFIXES:
        raise OutputError(f"cannot draw {path}: end its name with one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise OutputError(f"cannot write {path}: there is no folder {path.parent}")
    refuse_overwrite(path, force)


class Report:
    """Takes every report of a run, in bounded memory."""

    def __init__(self, path: Path, *, force: bool = False) -> None:
        check_picture_path(path, force)
        self._path = path
        self._beam = BeamRecord(whole_run=True)

    def add(self, report: Telemetry) -> None:
        self._beam.add(report)

    def save(self) -> None:
        """Histories cover the whole run. The other views show its end."""
        from smstream.monitor.charts.view import view_of
        from smstream.monitor.views.picture import save_view

        self._beam.ended = True
        save_view(view_of(self._beam), self._path)
