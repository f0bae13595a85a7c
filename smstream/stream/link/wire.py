"""The two messages of a data link: a frame going down, and a request coming back."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smstream.errors import InputError, SmstreamError
from smstream.stream.frame import MAX_CHANNELS, ByteCoding, Frame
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
BYTE_TYPES = ("cu8", "ci8")
"""Unsigned and signed, for a consumer that asks for them."""
WINDOW_FRAMES, WINDOW_BYTES = 16, 64 * 2**20
"""How much a producer sends beyond what a consumer has confirmed."""
MAX_NAME = 300

_MOVING = {"sequence": COUNT, "first_sample": COUNT, "time_ns": optional(TIME), "sent_ns": optional(TIME)}
_STEADY = {
    "stream_id": TEXT,
    "rate_hz": optional(POSITIVE),
    "frequency_hz": optional(FINITE),
    "gap": FLAG,
    "end": FLAG,
    "live": FLAG,
    "unpaced": FLAG,
    "full_scale": optional(POSITIVE),
    "overdriven": messages.list_of(COUNT),
    "origin": TEXT,
    "fault": TEXT,
    "beamformer": Kind("a map of plain values", lambda value: MAP.accepts(value) and _is_plain(value)),
    "sender": TEXT,
    "shape": Kind(
        f"[snapshots, channels] with 1 to {MAX_CHANNELS} channels",
        lambda v: (
            type(v) is tuple and len(v) == 2 and all(map(COUNT.accepts, v)) and 0 < v[1] <= MAX_CHANNELS
        ),
    ),
    "type": Kind(repr(SAMPLE_TYPE), lambda value: value == SAMPLE_TYPE),
    "positions_m": BYTES,
}
_CODING = {"zero": FINITE, "scale": POSITIVE}
_NAME = Kind(
    f"text of up to {MAX_NAME} characters", lambda value: TEXT.accepts(value) and len(value) <= MAX_NAME
)
_REQUEST = {
    "sender": optional(TEXT),
    "next": COUNT,
    "consumer": TEXT,
    "name": _NAME,
    "leaving": FLAG,
    "takes_bytes": FLAG,
    "takes_long_frames": FLAG,
}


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
    takes_bytes: bool = False
    """It converts 8-bit samples itself."""
    takes_long_frames: bool = False
    """It does not mind where a recording is cut into frames."""


class RefusedError(SmstreamError):
    """The producer will not serve us."""


def encode_frame(frame: Frame, sender: str, sequence: int) -> list[Any]:
    """The header, and the samples without a copy."""
    if frame.decoded_bytes > messages.MAX_PAYLOAD_BYTES:
        size = f"{len(frame):,} snapshots of {frame.channels} channels"
        raise InputError(
            f"a frame of {size} is over {messages.MAX_PAYLOAD_BYTES >> 20} MiB; lower --frame-size"
        )
    header = {**vars(frame), "sender": sender, "sequence": sequence, "type": SAMPLE_TYPE}
    header["shape"] = header.pop("samples").shape
    if (positions_m := header.pop("positions_m")) is not None:
        header["positions_m"] = messages.as_bytes(positions_m, "<f8")
    if coding := header.pop("coding"):
        header.update(type=BYTE_TYPES[coding.signed], zero=coding.zero, scale=coding.scale)
        return [messages.pack(header), np.ascontiguousarray(frame.samples)]
    return [messages.pack(header), np.ascontiguousarray(frame.samples, "<c8")]


class FrameDecoder:
    """Checks the fields that stay the same from frame to frame only when they change."""

    def __init__(self) -> None:
        self._steady: dict[str, Any] | None = None
        self._template = Frame(samples=np.empty((0, 1), np.complex64))
        self._sender, self._shape = "", (0, 1)
        self._coding: ByteCoding | None = None

    def decode(self, parts: Sequence[bytes | memoryview]) -> Numbered:
        message = messages.unpack(parts[0])
        if "refused" in message and TEXT.accepts(message["refused"]):
            raise RefusedError(message["refused"])
        if len(parts) != 2:
            raise InputError(f"expected a header and a payload, received {len(parts)} part(s)")
        moving = messages.checked_fields(message, _MOVING, ("sequence", "first_sample"))
        for name in moving:
            del message[name]
        if message != self._steady:
            self._adopt(message)
        sequence = moving.pop("sequence")
        samples = messages.as_array(parts[1], "u2" if self._coding else "<c8", self._shape, "samples")
        if self._coding:
            samples = self._coding.decode(samples)
        return Numbered(self._template.but(samples=samples, **moving), self._sender, sequence)

    def _adopt(self, steady: dict[str, Any]) -> None:
        coding, fields = None, steady
        if steady.get("type") in BYTE_TYPES:
            signed = steady["type"] == BYTE_TYPES[True]
            coding = ByteCoding(signed, **messages.checked_fields(steady, _CODING, _CODING))
            fields = steady | {"type": SAMPLE_TYPE}
        header = messages.checked_fields(fields, _STEADY, ("sender", "stream_id", "shape", "type"))
        del header["type"]
        shape, sender = header.pop("shape"), header.pop("sender")
        if coding and 8 * math.prod(shape) > messages.MAX_PAYLOAD_BYTES:
            raise InputError(
                f"expected at most {messages.MAX_PAYLOAD_BYTES >> 20} MiB as floats, received {shape}"
            )
        if "positions_m" in header:
            header["positions_m"] = messages.as_array(
                header["positions_m"], "<f8", (shape[1], 3), "positions"
            )
        self._template = Frame(samples=self._template.samples, **header)
        self._steady, self._sender, self._shape, self._coding = steady, sender, shape, coding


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
