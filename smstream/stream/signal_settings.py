"""What a user may have to say about a signal, whether it comes from a file or from a radio."""

from dataclasses import dataclass

from smstream.settings import Settings, setting
from smstream.stream.frame import MAX_CHANNELS


@dataclass(frozen=True, kw_only=True)
class SignalSettings(Settings):
    title = "Input"

    channels: int | None = setting(
        None,
        "Number of channels, where the input does not say.",
        metavar="M",
        at_least=1,
        at_most=MAX_CHANNELS,
    )
    rate: float | None = setting(
        None, "Sample rate, such as 2.4M. Sets a radio's, and replaces a recording's.", metavar="HZ", above=0
    )
    frequency: float | None = setting(
        None,
        "Centre frequency, such as 433.92M. Tunes a radio, and replaces a recording's.",
        metavar="HZ",
        at_least=0,
    )
