"""The settings of an output, for ``sink`` and ``process`` alike."""

from dataclasses import dataclass

from smstream.dsp.backend.demodulators import MODES
from smstream.errors import SettingError
from smstream.formats.base.encoding import WRITTEN_FORMATS
from smstream.settings import Settings, setting

OUTPUT_HELP = (
    "A .sigmf-meta, .npy, .wav, .cf32, .cs16, .cs8 or .cu8 file, - for standard output, a named pipe, "
    "rtltcp://HOST:PORT or gr+tcp://HOST:PORT."
)
AUDIO_HZ = 48_000


@dataclass(frozen=True, kw_only=True)
class AudioSettings(Settings):
    title = "Audio"

    demod: str | None = setting(
        None, "Demodulate to 16-bit mono audio, for a .wav file or a pipe.", choices=tuple(MODES)
    )
    squelch: float | None = setting(
        None,
        "Silence while the channel's power is below this. With --level unit the signal is at 0, so try -10.",
        metavar="DB",
        at_least=-200,
        at_most=200,
    )
    deemphasis: float | None = setting(
        None,
        "FM's de-emphasis in microseconds, or 0 for none. Default: 75 for wfm, and none for fm.",
        metavar="US",
        at_least=0,
        at_most=10_000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_mode()

    def _check_mode(self) -> None:
        if self.squelch is not None and not self.demod:
            raise SettingError("mutes audio; add --demod, or drop it", "squelch")
        if self.deemphasis is not None and not (self.demod and MODES[self.demod].is_fm):
            raise SettingError("is for --demod fm and wfm; add one of them, or drop it", "deemphasis")


@dataclass(frozen=True, kw_only=True)
class OutputSettings(AudioSettings):
    title = "Output"

    force: bool = setting(False, "Overwrite files that exist.")
    output_format: str | None = setting(
        None,
        "How each sample is stored. Default: what the extension names, or else cf32.",
        choices=WRITTEN_FORMATS,
    )
    output_rate: float | None = setting(
        None,
        f"Resample to exactly this rate. Default: the stream's own, and {AUDIO_HZ} for audio.",
        metavar="HZ",
        at_least=1,
        at_most=1e9,
    )
    rotate_seconds: float | None = setting(
        None, "Start another file after so much signal. Each is named by its time.", metavar="S", above=0
    )
    rotate_bytes: int | None = setting(
        None, "Start another file at this size, such as 500M.", metavar="N", at_least=10_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.demod and self.output_format:
            raise SettingError("is for IQ, and audio is always 16-bit mono; drop it", "output_format")

    @property
    def rotates(self) -> bool:
        return bool(self.rotate_seconds or self.rotate_bytes)
