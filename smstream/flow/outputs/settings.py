"""The settings of an output, for ``sink`` and ``process`` alike."""

from dataclasses import dataclass

from smstream.settings import Settings, setting

OUTPUT_HELP = "A .sigmf-meta, .npy, .cf32 or .wav file, or gr+tcp://HOST:PORT."


@dataclass(frozen=True, kw_only=True)
class OutputSettings(Settings):
    title = "Output"

    force: bool = setting(False, "Overwrite files that exist.")

    @property
    def rotates(self) -> bool:
        return False
