"""The settings of the beamformer's stage."""

from dataclasses import dataclass
from pathlib import Path

from smstream.dsp.beamformers.catalogue import refuse_unused
from smstream.dsp.beamformers.settings import BeamSettings
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.spatial.settings import ArraySettings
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
