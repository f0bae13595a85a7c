"""The settings of what comes before a beamformer. Importing them does not load Numba."""

from dataclasses import dataclass
from pathlib import Path

from smstream.errors import SettingError
from smstream.settings import Settings, setting
from smstream.text import with_prefix


@dataclass(frozen=True, kw_only=True)
class SelectionSettings(Settings):
    """Which channels of the input to use, and which part of its band."""

    title = "Front end"

    channel_map: tuple[int, ...] | None = setting(
        None,
        "The input channel of each antenna in turn, counted from 0, such as 3,2,1,0. Others are left out.",
        metavar="LIST",
        at_least=0,
    )
    tune: float | None = setting(
        None,
        "Where the wanted signal is: an offset from the centre (300k), or its frequency (433.92M).",
        metavar="HZ",
    )
    bandwidth: float | None = setting(
        None, "Keep a channel this wide, such as 25k, and filter out the rest.", metavar="HZ", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.channel_map is not None and not 0 < len(set(self.channel_map)) == len(self.channel_map):
            problem = f"must name each channel that it uses once, got {list(self.channel_map)}"
            raise SettingError(problem, "channel_map")

    def selected_channels(self, channels: int) -> list[int]:
        """The input channel of each antenna, for an input with this many."""
        if self.channel_map and max(self.channel_map) >= channels:
            problem = f"names channel {max(self.channel_map)}, but the input has channels 0 to {channels - 1}"
            raise SettingError(problem, "channel_map")
        return list(self.channel_map or range(channels))

    def needed_rate(self, rate_hz: float | None) -> float:
        """The input's rate, which tuning cannot do without."""
        if not rate_hz:
            raise SettingError("is needed for tuning, and the input does not give it", "rate")
        return rate_hz


@dataclass(frozen=True, kw_only=True)
class FrontEndSettings(SelectionSettings):
    title = "Front end"

    calibration: Path | None = setting(
        None, "Correct the channels with this file from 'smstream calibrate'.", metavar="FILE"
    )
    dc_block: bool = setting(False, "Remove each channel's DC offset.")
    no_align: bool = setting(False, "Neither look for channels that are out of step nor align them.")


def channel_offset(
    tune_hz: float, bandwidth_hz: float | None, rate_hz: float, centre_hz: float | None = None
) -> float:
    """A channel's offset from the centre. ``tune_hz`` is a frequency only if it is too large for an offset.

    A channel that does not lie within the band that was sampled is refused.
    """
    rate = with_prefix(rate_hz, "S/s")
    if bandwidth_hz is not None and not rate_hz / 1e5 <= bandwidth_hz <= rate_hz:
        limits = f"{with_prefix(rate_hz / 1e5, 'Hz')} to {with_prefix(rate_hz, 'Hz')}"
        raise SettingError(f"must be {limits} at {rate}, got {with_prefix(bandwidth_hz, 'Hz')}", "bandwidth")
    reach = (rate_hz - (bandwidth_hz or 0)) / 2
    offset_hz = tune_hz - centre_hz if centre_hz and abs(tune_hz) > rate_hz / 2 else tune_hz
    if abs(offset_hz) <= reach:
        return offset_hz
    allowed, given = f"within ±{with_prefix(reach, 'Hz')} at {rate}", with_prefix(tune_hz, "Hz", 10)
    if not centre_hz:
        hint = "give the offset from the centre frequency, or that frequency with --frequency"
        raise SettingError(f"must be {allowed}, got {given}; {hint}", "tune")
    low, high = (with_prefix(centre_hz + side * reach, "Hz", 10) for side in (-1, 1))
    raise SettingError(f"must be {allowed}, or a frequency from {low} to {high}, got {given}", "tune")
