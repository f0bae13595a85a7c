"""What to watch, and how to show it."""

from dataclasses import dataclass
from pathlib import Path

from smstream.errors import SettingError
from smstream.settings import REQUIRED, Settings, setting
from smstream.stream.link.endpoints import checked_endpoint
from smstream.stream.link.keys import KeySettings

MAX_BEAMS = 64


@dataclass(frozen=True, kw_only=True)
class PageSettings(Settings):
    title = "Web page"

    port: int | None = setting(
        None,
        "The page's port. Default: the first free one from 5006.",
        metavar="N",
        at_least=0,
        at_most=65535,
    )
    host: str | None = setting(
        None, "The address or name of this machine to serve the page on. Default: 127.0.0.1.", metavar="HOST"
    )


@dataclass(frozen=True, kw_only=True)
class WebSettings(PageSettings):
    title = "Web page"

    web: bool = setting(False, "Show the monitor as a web page.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("port", "host"):
            if getattr(self, name) is not None and not self.web:
                raise SettingError("belongs to the web monitor; add --web", name)


@dataclass(frozen=True, kw_only=True)
class MonitorSettings(WebSettings, KeySettings):
    title = "Monitor"

    sources: tuple[str, ...] = setting(
        REQUIRED,
        "The --telemetry endpoint of each beamformer, or one log to replay.",
        metavar="ENDPOINT|FILE",
        positional=True,
    )
    json: bool = setting(False, "Print every report as one line of JSON.")
    control: tuple[str, ...] = setting(
        (),
        "Let the monitor steer: the --control endpoint of each beamformer, in order, between commas.",
        metavar="ENDPOINT",
    )
    heading: float | None = setting(
        None,
        "The compass bearing of a circular array's antenna 0. The dial then has north at the top.",
        metavar="DEG",
        at_least=0,
        at_most=360,
    )
    record: Path | None = setting(None, "Also save the telemetry in a log.", metavar="FILE")
    force: bool = setting(False, "Overwrite the log if it exists.")
    speed: float | None = setting(
        None, "Replay a log this many times faster than it was recorded.", metavar="X", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.json and self.web:
            raise SettingError("and --web are two views; choose one, or run two monitors", "json")
        for name in ("control", "heading"):
            if self.json and getattr(self, name) not in (None, ()):
                raise SettingError("has no effect with --json; drop it", name)
        if self.force and not self.record:
            raise SettingError("has no effect without --record; drop it", "force")
        if self.replayed:
            for name in ("record", "control", "keys"):
                if getattr(self, name):
                    raise SettingError("needs a live endpoint, not a log", name)
            return
        if self.speed:
            raise SettingError("applies only to the replay of a log", "speed")
        if not 1 <= len(self.sources) <= MAX_BEAMS:
            raise SettingError(f"give 1 to {MAX_BEAMS} endpoints or one log, got {len(self.sources)}")
        sources = [checked_endpoint(source, connecting=True) for source in self.sources]
        control = [
            checked_endpoint(c, "control", connecting=True) for c in ",".join(self.control).split(",") if c
        ]
        if control and len(control) != len(sources):
            raise SettingError(
                f"needs an endpoint for each beam, between commas: {len(sources)}, not {len(control)}",
                "control",
            )
        object.__setattr__(self, "sources", tuple(sources))
        object.__setattr__(self, "control", tuple(control))

    @property
    def replayed(self) -> Path | None:
        """The log, if that is the source."""
        return Path(self.sources[0]) if len(self.sources) == 1 and "://" not in self.sources[0] else None
