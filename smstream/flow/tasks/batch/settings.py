"""The settings of a batch: those of ``process``, and where to run."""

from dataclasses import dataclass
from pathlib import Path

from smstream.errors import SettingError
from smstream.flow.tasks.process import ProcessSettings
from smstream.radios import is_radio
from smstream.settings import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class BatchSettings(ProcessSettings):
    title = "Batch"
    repeatable = tuple(name for name in ProcessSettings.repeatable if name != "output")  # type: ignore[assignment]

    inputs: tuple[str, ...] = setting(
        REQUIRED, "Recordings or scenes. Each is a capture of its own.", metavar="INPUT...", positional=True
    )
    output: str = setting(
        REQUIRED,
        "x.npy gives FOLDER/x.sigmf-meta, and a row in FOLDER/batch.csv.",
        metavar="FOLDER",
        short="-o",
    )
    jobs: int | None = setting(
        None,
        "Workers to start on this machine. Default: one for each core.",
        metavar="N",
        at_least=1,
        at_most=1024,
    )
    scheduler: str | None = setting(
        None, "Use this Dask cluster, whose workers see the same files at the same paths.", metavar="ADDRESS"
    )
    force: bool = setting(False, "Do every capture again, and overwrite files that exist.")
    trace: Path | None = setting(
        None, "Save each capture's update flags and γ(i), as x-NAME.", metavar="NAME"
    )
    plot: Path | None = setting(None, "Draw a report of each capture, as x-NAME.", metavar="NAME")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jobs and self.scheduler:
            raise SettingError("starts local workers, and --scheduler has its own; drop one", "jobs")
        if self.loop:
            raise SettingError("would never finish a capture; drop it", "loop")
        if self.state:
            raise SettingError("would make each result depend on the captures before it; drop it", "state")
        for key in ("trace", "plot"):
            if (path := getattr(self, key)) and path.parent != Path():
                raise SettingError(f"goes beside each output; give only a name, such as {path.name}", key)
        for key, name in (*(("inputs", name) for name in self.inputs), ("output", self.output)):
            if name == "-" or is_radio(name):
                raise SettingError(f"cannot be {name}: a batch reads and writes only files", key)
