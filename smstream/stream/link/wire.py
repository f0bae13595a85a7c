"""The two messages of a data link: a frame going down, and a request coming back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smstream.errors import InputError, SmstreamError
from smstream.stream.frame import MAX_CHANNELS, Frame
from smstream.stream.link import messages
from smstream.stream.link.messages import (
    BYTES,
    COUNT,
    FINITE,
    FLAG,
    MAP,
    POSITIVE,
    TEXT,
    TIME,
    Kind,
    optional,
)

SAMPLE_TYPE = "cf32_le"
WINDOW_FRAMES, WINDOW_BYTES = 16, 64 * 2**20
"""How much a producer sends beyond what a consumer has confirmed."""
MAX_NAME = 300

_PLAIN = {
    "stream_id": TEXT,
    "first_sample": COUNT,
    "rate_hz": optional(POSITIVE),
    "frequency_hz": optional(FINITE),
    "time_ns": optional(TIME),
    "gap": FLAG,
    "end": FLAG,
    "live": FLAG,
    "unpaced": FLAG,
    "sent_ns": optional(TIME),
    "full_scale": optional(POSITIVE),
    "overdriven": messages.list_of(COUNT),
    "origin": TEXT,
    "fault": TEXT,
    "beamformer": Kind("a map of plain values", lambda value: MAP.accepts(value) and _is_plain(value)),
}
_HEADER = {
    **_PLAIN,
    "sender": TEXT,
    "sequence": COUNT,
    "shape": Kind(
        f"[snapshots, channels] with 1 to {MAX_CHANNELS} channels",
        lambda v: (
            type(v) is tuple and len(v) == 2 and all(map(COUNT.accepts, v)) and 0 < v[1] <= MAX_CHANNELS
        ),
    ),
    "type": Kind(repr(SAMPLE_TYPE), lambda value: value == SAMPLE_TYPE),
    "positions_m": BYTES,
}
_REQUIRED = ("sender", "sequence", "stream_id", "first_sample", "shape", "type")
_NAME = Kind(
    f"text of up to {MAX_NAME} characters", lambda value: TEXT.accepts(value) and len(value) <= MAX_NAME
)
_REQUEST = {"sender": optional(TEXT), "next": COUNT, "consumer": TEXT, "name": _NAME, "leaving": FLAG}


class Numbered(NamedTuple):
    """A frame, and its place on one link."""

    frame: Frame
    sender: str
    """Changes when the producing block restarts."""
    sequence: int


class Request(NamedTuple):
    """A consumer has dealt with the frames of ``sender`` before ``next``, and wants more."""

    sender: str | None = None
    next: int = 0
    consumer: str = ""
    """Any unique text. It lets a consumer carry on after its connection broke."""
    name: str = "a consumer"
    leaving: bool = False


class RefusedError(SmstreamError):
    """The producer will not serve us."""


def encode_frame(frame: Frame, sender: str, sequence: int) -> list[Any]:
    """The header, and the samples without a copy."""
    if frame.samples.nbytes > messages.MAX_PAYLOAD_BYTES:
        size = f"{len(frame):,} snapshots of {frame.channels} channels"
        raise InputError(
            f"a frame of {size} is over {messages.MAX_PAYLOAD_BYTES >> 20} MiB; lower --frame-size"
        )
    header = {name: getattr(frame, name) for name in _PLAIN}
    header.update(sender=sender, sequence=sequence, shape=frame.samples.shape, type=SAMPLE_TYPE)
    if frame.positions_m is not None:
        header["positions_m"] = messages.as_bytes(frame.positions_m, "<f8")
    return [messages.pack(header), np.ascontiguousarray(frame.samples, "<c8")]


def decode_frame(parts: Sequence[bytes | memoryview]) -> Numbered:
    message = messages.unpack(parts[0])
    if TEXT.accepts(message.get("refused")):
        raise RefusedError(message["refused"])
    if len(parts) != 2:
        raise InputError(f"expected a header and a payload, received {len(parts)} part(s)")
    header = messages.checked_fields(message, _HEADER, _REQUIRED)
    del header["type"]
    shape, sender, sequence = header.pop("shape"), header.pop("sender"), header.pop("sequence")
    if "positions_m" in header:
        header["positions_m"] = messages.as_array(header["positions_m"], "<f8", (shape[1], 3), "positions")
    return Numbered(
        Frame(samples=messages.as_array(parts[1], "<c8", shape, "samples"), **header), sender, sequence
    )


def encode_refusal(reason: str) -> bytes:
    return messages.pack({"refused": reason})


def encode_request(request: Request) -> bytes:
    return messages.pack(request._asdict())


def decode_request(raw: bytes) -> Request:
    return Request(**messages.checked_fields(messages.unpack(raw), _REQUEST, required=["next"]))


def _is_plain(value: Any) -> bool:
    """Whether a recording's JSON metadata can hold ``value``."""
    if type(value) is dict:
        return all(type(key) is str and _is_plain(item) for key, item in value.items())
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (str, bool, int) or FINITE.accepts(value)
