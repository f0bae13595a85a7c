"""The settings of a batch: those of ``process`` or ``separate``, and where to run."""

from dataclasses import dataclass
from pathlib import Path

from smstream.dsp.beamformers.settings import LOOKS
from smstream.errors import SettingError
from smstream.flow.tasks.process import ProcessSettings
from smstream.flow.tasks.separate.settings import SeparateSettings
from smstream.radios import is_radio
from smstream.settings import REQUIRED, declarations, setting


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
    separate: bool = setting(
        False, "Run separate in place of process: x.npy gives FOLDER/x/emitter-1.sigmf-meta and so on."
    )
    look: float | str | None = setting(  # type: ignore[assignment]
        None, "As for process. Needed, unless --separate is given.", metavar="DEG", choices=LOOKS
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

    @property
    def of_job(self) -> type[ProcessSettings | SeparateSettings]:
        """The settings of the command that each capture goes through."""
        return SeparateSettings if self.separate else ProcessSettings

    def __post_init__(self) -> None:
        if self.separate:
            used = {"separate", "jobs", "scheduler", *(each.key for each in declarations(SeparateSettings))}
            for each in declarations(type(self)):
                if each.key not in used and each.convert(getattr(self, each.attribute)) != each.default:
                    raise SettingError("is for process, and has no effect with --separate; drop it", each.key)
        elif self.look is None:
            raise SettingError(
                "is needed: give an angle or a word such as strongest, or else add --separate", "look"
            )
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
