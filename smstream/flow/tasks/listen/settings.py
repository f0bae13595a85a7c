"""Where a receiver starts. Importing this does not load Numba."""

from dataclasses import dataclass, replace
from typing import Self

from smstream.dsp.backend.demodulators import MODES
from smstream.dsp.looks import ANY
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.flow.outputs.settings import AudioSettings
from smstream.formats.pipes import is_pipe
from smstream.settings import declarations, setting

_LOOK = next(declared for declared in declarations(BeamStageSettings) if declared.key == "look")


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(AudioSettings, BeamStageSettings, PlaybackSettings):
    title = "Start"

    look: float | str = setting(ANY, _LOOK.help, metavar=_LOOK.metavar, choices=_LOOK.choices)
    demod: str | None = setting(None, "The mode to start in. Default: a guess.", choices=tuple(MODES))

    def _check_mode(self) -> None:
        """The page can change the mode, so squelch and de-emphasis need none at the start."""

    def paced(self) -> Self:
        """A recording or a scene loops in real time. A radio or a pipe has its own pace."""
        is_stored = self.files and not any(map(is_pipe, self.files))
        return replace(self, realtime=True, loop=True) if is_stored else self
