"""Commands to a running beamformer: what they can say, the socket that takes them, and the client."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from smstream.dsp.beamformers.settings import LOOKS, NULLS, STRONGEST, BoundSettings
from smstream.errors import InputError, SettingError, SmstreamError
from smstream.settings import setting
from smstream.stream.link import messages
from smstream.stream.link.messages import COUNT, FINITE, FLAG, MAP, REAL, TEXT, list_of, optional
from smstream.stream.link.sockets import Client, Server, wait_for_any

MAX_NULLS = 64

_MEND_EVERY_S = 0.02
_STATUS = {
    **dict.fromkeys(("beam", "state", "algorithm", "angles"), TEXT),
    "sample": COUNT,
    **dict.fromkeys(("look_deg", "direction_deg"), optional(FINITE)),
    "sinr_db": optional(REAL),
    "frozen": FLAG,
    "bound": MAP,
}
_EMITTER = {"direction_deg": FINITE, "power_db": REAL, "chosen": FLAG}
_ADDED = {  # which the first beamformers of this protocol version do not send
    "look": TEXT,
    "null_deg": list_of(FINITE),
    "null_words": list_of(TEXT),
    "emitters": list_of(MAP),
    "advice": list_of(TEXT),
    **dict.fromkeys(("tune_hz", "bandwidth_hz"), optional(FINITE)),
}


@dataclass(frozen=True, kw_only=True)
class Command(BoundSettings):
    """Changes that take effect together, or not at all. An empty command only asks for the status."""

    title = "Changes"

    look: float | str | None = setting(
        None, "Start afresh in this direction, or with this word.", metavar="DEG", choices=LOOKS
    )
    null: tuple[float | str, ...] = setting(
        (), "This direction or emitter is not the signal. May be repeated.", metavar="DEG", choices=NULLS
    )
    clear_nulls: bool = setting(False, "Forget every earlier --null.")
    tune: float | None = setting(
        None, "Move to another channel: an offset from the centre (300k), or its frequency.", metavar="HZ"
    )
    bandwidth: float | None = setting(
        None, "Keep a channel this wide, within what the output's rate allows.", metavar="HZ", above=0
    )
    freeze: bool = setting(False, "Hold the weights as they are.")
    resume: bool = setting(False, "Let the weights adapt again.")
    reset: bool = setting(False, "Forget all that was learnt.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.freeze and self.resume:
            raise SettingError("undoes freeze; give only one of them", "resume")
        if self.look == STRONGEST:
            raise SettingError("cannot be strongest in a command; give emitter-1", "look")
        if self.look in self.null:
            raise SettingError("rules out the direction of look; give only one of them", "null")


def decode_command(raw: bytes) -> Command:
    # Unknown keys are refused here, unlike in other messages: a misspelt change must not pass for done.
    message = messages.unpack(raw)
    if not all(type(key) is str for key in message):
        raise InputError("expected text keys, received binary ones")
    return Command.from_table(message, "command")


class ControlServer(Server):
    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        super().__init__(zmq.ROUTER, endpoint, keys)

    def serve(self, obey: Callable[[Command], dict[str, Any]]) -> None:
        """Answer waiting commands with the status that ``obey`` returns, or with the error that it raises."""
        for parts in self.waiting():
            *return_address, request = (part.bytes for part in parts)
            try:
                reply: dict[str, Any] = {"status": obey(decode_command(request))}
            except SmstreamError as error:
                reply = {"error": str(error)[: messages.MAX_TEXT]}
            self.send([*return_address, messages.pack(reply)])


def send_command(
    endpoint: str, command: Command, keys: Path | None = None, timeout_s: float = 5.0
) -> dict[str, Any]:
    """The beamformer's status after ``command``. Its "sample" is the first that the command affects."""
    deadline = time.monotonic() + timeout_s
    with Client(zmq.DEALER, endpoint, keys) as link:
        sent = False
        while not (parts := link.receive()):
            link.mend()
            if link.connected and not sent:  # never queued earlier, lest it arrive after we gave up
                sent = link.send([messages.pack(command.to_table())])
            if time.monotonic() > deadline:
                advice = "is a beamformer running with this --control endpoint?"
                raise SmstreamError(f"no answer from {link.endpoint} within {timeout_s:g} s; {advice}")
            wait_for_any([link.socket], _MEND_EVERY_S)
    reply = messages.checked_fields(messages.unpack(parts[0].bytes), {"status": MAP, "error": TEXT})
    if "status" not in reply:
        raise SmstreamError(f"{link.endpoint} refused: {reply.get('error', 'it is not a control endpoint')}")
    status = messages.checked_fields(reply["status"], _STATUS | _ADDED, _STATUS)
    status["emitters"] = tuple(
        {"number": 0} | messages.checked_fields(each, _EMITTER | {"number": COUNT}, _EMITTER)
        for each in status.get("emitters", ())
    )
    absent = {"null_deg": (), "null_words": (), "advice": (), "tune_hz": None, "bandwidth_hz": None}
    return {"look": "", **absent, **status}
