"""The settings of each block, for the command line and flowgraph files alike."""

from dataclasses import dataclass

from smstream.errors import SettingError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.blocks.inputs import InputSettings
from smstream.flow.outputs.settings import OUTPUT_HELP, OutputSettings
from smstream.settings import REQUIRED, setting
from smstream.stream.link.endpoints import checked_endpoint, is_local
from smstream.stream.link.keys import KeySettings
from smstream.stream.link.sender import MAX_CONSUMERS

_MAX_NAME = 64


@dataclass(frozen=True, kw_only=True)
class PlaybackSettings(InputSettings):
    title = "Playback"

    realtime: bool = setting(False, "Play a recording or a scene at its sample rate.")
    loop: bool = setting(False, "Repeat a recording or a scene until interrupted.")
    duration: float | None = setting(
        None, "End after this many seconds of signal.", metavar="SECONDS", above=0, at_most=1e9
    )
    frame_size: int = setting(
        16384,
        "Most snapshots in one frame, and 20 ms at most with --realtime.",
        metavar="N",
        at_least=1,
        at_most=2**22,
    )


@dataclass(frozen=True, kw_only=True)
class _LinkSettings(KeySettings):
    """Checks every endpoint of a block, so that a malformed one is refused before anything starts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        seen: dict[str, str] = {}
        for attribute in ("in_", "out", "telemetry", "control"):
            if (given := getattr(self, attribute, None)) is not None:
                key = attribute.rstrip("_")
                endpoint = checked_endpoint(given, key, connecting=key == "in")
                if seen.setdefault(endpoint, key) != key:
                    raise SettingError(
                        f"needs an endpoint of its own, but {endpoint} is '{seen[endpoint]}'", key
                    )
                object.__setattr__(self, attribute, endpoint)


@dataclass(frozen=True, kw_only=True)
class _ProducerSettings(_LinkSettings):
    title = "Links"

    consumers: int | None = setting(
        None,
        "How many blocks take the stream; each gets every sample. Default: 1, or any number when live.",
        metavar="N",
        at_least=1,
        at_most=MAX_CONSUMERS,
    )


@dataclass(frozen=True, kw_only=True)
class SourceSettings(_ProducerSettings, PlaybackSettings):
    title = "Links"

    out: str = setting(REQUIRED, "Offer the stream here, such as tcp://127.0.0.1:5550.", metavar="ENDPOINT")
    delivery: str | None = setting(
        None,
        "For the whole chain: lossless waits for slow blocks, and live drops their oldest frames. "
        "Default: live for a radio, and otherwise lossless.",
        choices=("lossless", "live"),
    )


@dataclass(frozen=True, kw_only=True)
class BeamformSettings(_ProducerSettings, BeamStageSettings):
    title = "Links"

    in_: str = setting(REQUIRED, "Take the stream from the source that has this --out.", metavar="ENDPOINT")
    out: str | None = setting(None, "Offer the beamformed signal here.", metavar="ENDPOINT")
    telemetry: str | None = setting(None, "Publish reports for monitors here.", metavar="ENDPOINT")
    control: str | None = setting(None, "Take commands from 'smstream control' here.", metavar="ENDPOINT")
    open_control: bool = setting(False, "Let anyone who can reach the control endpoint use it, without keys.")
    name: str = setting("beamform", "What monitors and messages call this block.", metavar="TEXT")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.out and not self.telemetry:
            raise SettingError("is needed, unless the block is only to be watched through telemetry", "out")
        if self.control and not (self.keys or self.open_control or is_local(self.control)):
            problem = (
                f"{self.control} would let other hosts steer; add --keys, or --open-control to allow that"
            )
            raise SettingError(problem, "control")
        if not 0 < len(self.name) <= _MAX_NAME:
            raise SettingError(f"must have 1 to {_MAX_NAME} characters, got {len(self.name)}", "name")

    @property
    def idle_flags(self) -> list[str]:
        """A warning for each flag that the others leave nothing to do."""
        reasons = {
            "--consumers has no effect without --out": self.consumers and not self.out,
            "--open-control has no effect without --control": self.open_control and not self.control,
            "--open-control has no effect with --keys, which every client needs": self.open_control
            and self.keys,
        }
        return [warning for warning, applies in reasons.items() if applies]


@dataclass(frozen=True, kw_only=True)
class SinkSettings(OutputSettings, _LinkSettings):
    title = "Links"

    in_: str = setting(REQUIRED, "Take the stream from the block that has this --out.", metavar="ENDPOINT")
    output: str = setting(REQUIRED, OUTPUT_HELP, positional=True)
