"""The settings of ``smstream separate``."""

from dataclasses import dataclass
from pathlib import Path

from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.flow.outputs.settings import AudioSettings
from smstream.settings import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class SeparateSettings(ArraySettings, FrontEndSettings, PlaybackSettings):
    title = "Output"

    output: str = setting(
        REQUIRED, "Gets emitter-1.sigmf-meta and so on, strongest first.", metavar="FOLDER", short="-o"
    )
    json: bool = setting(False, "Print the result as JSON.")
    plot: Path | None = setting(
        None, "Draw spectrograms of the input and of each emitter, such as emitters.png.", metavar="FILE"
    )
    force: bool = setting(False, "Replace the emitters that are in the folder, and the plot.")
    array: str | None = setting(
        None,
        "Layout, which is needed only for directions: ula (a line), uca (a circle), "
        "or kraken (a KrakenSDR circle, sized in metres). Default: what the recording says.",
        choices=("ula", "uca", "kraken"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.output in ("", "-") or "://" in self.output:
            raise SettingError(
                f"must be a folder, as each emitter gets a file, got {self.output!r}", "output"
            )


@dataclass(frozen=True, kw_only=True)
class StationSettings(SeparateSettings, AudioSettings):
    """Those of the command. A batch has only the ones above."""

    title = "Output"

    whole_band: bool = setting(
        False, "Give each station of the band a narrow file. They may then outnumber the antennas."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.demod and not self.whole_band:
            raise SettingError("needs --whole-band, which finds each station's frequency", "demod")
        if self.plot and self.whole_band:
            raise SettingError("draws one channel; 'smstream scan --whole-band --plot' draws a band", "plot")
