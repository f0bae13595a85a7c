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
        None, "Where the wanted signal is, as an offset from the centre frequency.", metavar="OFFSET_HZ"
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


def check_channel(rate_hz: float, offset_hz: float, bandwidth_hz: float | None) -> None:
    """Refuse a channel that does not lie within the band that was sampled."""
    rate = with_prefix(rate_hz, "S/s")
    if bandwidth_hz is not None and not rate_hz / 1e5 <= bandwidth_hz <= rate_hz:
        limits = f"{with_prefix(rate_hz / 1e5, 'Hz')} to {with_prefix(rate_hz, 'Hz')}"
        raise SettingError(f"must be {limits} at {rate}, got {with_prefix(bandwidth_hz, 'Hz')}", "bandwidth")
    reach = (rate_hz - (bandwidth_hz or 0)) / 2
    if not abs(offset_hz) <= reach:
        problem = f"must be within ±{with_prefix(reach, 'Hz')} at {rate}, got {with_prefix(offset_hz, 'Hz')}"
        raise SettingError(f"{problem}; give the offset from the centre frequency", "tune")
