"""The settings of the beamformer's stage."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from smstream.array_types import Reals
from smstream.dsp.beamformers.catalogue import refuse_unused
from smstream.dsp.beamformers.one_antenna import OneAntenna
from smstream.dsp.beamformers.settings import BeamSettings
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.interface import ANY
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.settings import setting


@dataclass(frozen=True, kw_only=True)
class BeamStageSettings(BeamSettings, ArraySettings, FrontEndSettings):
    """All that shapes a beamformer's output."""

    title = "Beamformer"

    state: Path | None = setting(
        None, "Continue from this file if it exists, and keep what is learnt in it.", metavar="FILE"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_unused(self)

    def build_array(
        self, channels: int, frequency_hz: float | None = None, recorded_m: Reals | None = None
    ) -> AntennaArray:
        if channels > 1:
            return super().build_array(channels, frequency_hz, recorded_m)
        if self.look != ANY or self.null:
            problem = "beamforming needs at least 2 channels, but the input has 1"
            raise SettingError(f"{problem}; to only tune or demodulate it, use --look any and no --null")
        return OneAntenna()

    def array_doubts(
        self, channels: int, frequency_hz: float | None = None, recorded_m: Reals | None = None
    ) -> Iterator[str]:
        yield from super().array_doubts(channels, frequency_hz, recorded_m) if channels > 1 else ()
