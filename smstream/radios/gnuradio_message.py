"""The messages of GNU Radio's ZeroMQ stream blocks: whole items, after a header if tags are passed.

An item is one snapshot. Nothing on the wire says how many channels it has.
"""

import struct
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError, SettingError
from smstream.protocols import pmt
from smstream.radios.gnuradio_tags import Tags
from smstream.radios.settings import split_address
from smstream.settings import Settings, setting

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_TAGS = 20_000

_MAGIC, _VERSION = 0x5FF0, 1
_HEADER, _TAG_INDEX = "<HBQQ", "<Q"
_SAMPLE_BYTES = 8


@dataclass(frozen=True, kw_only=True)
class LinkOptions(Settings):
    """What may follow the question mark of a ``gr+tcp://`` address."""

    socket: str | None = setting(None, "The pair of ZeroMQ blocks.", choices=("pushpull", "pubsub"))
    key: str = setting("", "The Filter Key of the PUB and SUB blocks.")
    tags: bool | None = setting(None, "The blocks' Pass Tags.")

    @property
    def pubsub(self) -> bool:
        return self.socket == "pubsub" or bool(self.key)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.key and self.socket == "pushpull":
            raise SettingError("is only for PUB and SUB blocks; drop it, or give socket=pubsub", "key")


def split_link(address: str) -> tuple[str, LinkOptions]:
    """A ``gr+tcp://`` address as ZeroMQ's endpoint and its options."""
    host, port, options = split_address(address, LinkOptions)
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}", options


class Message(NamedTuple):
    samples: Samples
    offset: int | None = None
    """Index of the first item in GNU Radio's stream. None means that there is no header."""
    tags: Tags = MappingProxyType({})


def decode(data: bytes, channels: int, tagged: bool | None = None) -> Message:
    """Raises `InputError` unless the message is whole. ``tagged`` is what is known of the link so far."""
    if tagged or data.startswith(_MAGIC.to_bytes(2, "little")):
        try:
            return _decode_tagged(data, channels)
        except InputError:
            # Samples begin with the magic number now and then, and in a long run with the version too.
            likely_header = tagged is None and data[2:3] == bytes([_VERSION])
            if tagged or likely_header or len(data) % (channels * _SAMPLE_BYTES):
                raise
    return Message(_snapshots(data, 0, channels))


def encode(message: Message) -> bytes:
    parts = []
    if message.offset is not None:
        tags = [(at, name, value) for at, named in message.tags.items() for name, value in named.items()]
        parts.append(struct.pack(_HEADER, _MAGIC, _VERSION, message.offset, len(tags)))
        for at, name, value in tags:
            parts.append(struct.pack(_TAG_INDEX, message.offset + at))
            parts.extend(map(pmt.serialise, (name, value, "smstream")))
    return b"".join([*parts, message.samples.tobytes()])


def _decode_tagged(data: bytes, channels: int) -> Message:
    parser = pmt.Parser(data)
    magic, version, offset, count = parser.unpack(_HEADER)
    if magic != _MAGIC:
        raise InputError(f"expected a tag header, which starts with {_MAGIC:#06x}, received {magic:#06x}")
    if version != _VERSION:
        raise InputError(f"expected tag header version {_VERSION}, received version {version}")
    if count > MAX_TAGS:
        raise InputError(f"expected at most {MAX_TAGS} tags, received {count}")
    tags: dict[int, dict[str, Any]] = {}
    for _ in range(count):
        (index,), name, value, _source = (
            parser.unpack(_TAG_INDEX),
            parser.value(),
            parser.value(),
            parser.value(),
        )
        if isinstance(name, str):
            tags.setdefault(index - offset, {})[name] = value
    samples = _snapshots(data, parser.offset, channels)
    return Message(samples, offset, {at: named for at, named in tags.items() if 0 <= at < len(samples)})


def _snapshots(data: bytes, start: int, channels: int) -> Samples:
    size, item_bytes = len(data) - start, channels * _SAMPLE_BYTES
    if size % item_bytes:
        raise InputError(
            f"expected a multiple of {item_bytes} bytes for {channels} complex channels, received {size}; "
            "check the ZMQ block's IO Type and Vector Length"
        )
    return np.frombuffer(data, np.complex64, offset=start).reshape(-1, channels)
