import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from smstream.cli.messages import say
from smstream.settings import REQUIRED, setting
from smstream.stream.control import Command, send_command
from smstream.stream.link.keys import KeySettings
from smstream.text import with_prefix


@dataclass(frozen=True, kw_only=True)
class ControlSettings(Command, KeySettings):
    endpoint: str = setting(REQUIRED, "The beamformer's --control endpoint.", positional=True)
    json: bool = setting(False, "Print the status as one JSON object.")
    timeout: float = setting(5.0, "How long to wait for an answer.", metavar="SECONDS", above=0)


def control(settings: ControlSettings) -> None:
    """Steer, tune, freeze or reset a running beamformer, and print its status."""
    command = Command.from_table(settings.to_table(Command), "command")
    status = send_command(settings.endpoint, command, settings.keys, settings.timeout)
    say(*([json.dumps(status, default=repr)] if settings.json else _lines(status)))


def _lines(status: dict[str, Any]) -> Iterator[str]:
    def number(key: str, unit: str) -> str:
        return "not known" if status[key] is None else f"{status[key]:.1f}{unit}"

    def hertz(key: str) -> str:
        return with_prefix(status[key], "Hz", 10) if status[key] else ""

    rows = {
        "beam": f"{status['beam']} ({status['algorithm']})",
        "state": status["state"] + (", frozen" if status["frozen"] else ""),
        "look": f"{status['look'] or number('look_deg', '°')} ({status['angles']} angles)",
        "nulls": ", ".join([*(f"{angle:g}°" for angle in status["null_deg"]), *status["null_words"]]),
        "tune": hertz("tune_hz"),
        "bandwidth": hertz("bandwidth_hz"),
        "signal at": number("direction_deg", "°"),
        "SINR": number("sinr_db", " dB, estimated"),
        "bound": ", ".join(f"{key} {value}" for key, value in status["bound"].items()).removeprefix("bound ")
        or "default",
        "from sample": f"{status['sample']:,}",
    }
    yield from (f"{label:<12}{text}" for label, text in rows.items() if text)
    for each in status["emitters"]:
        chosen = ", chosen" if each["chosen"] else ""
        name = f"emitter-{each['number']}" if each["number"] else "emitter"
        yield f"{name:<12}{each['direction_deg']:.1f}°, {each['power_db']:z.1f} dB{chosen}"
    yield from (f"{'advice':<12}{text}" for text in status["advice"])
