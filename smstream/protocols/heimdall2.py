"""The packets and control messages of Heimdall v2, the KrakenSDR Suite's server.

A packet is a big-endian header, each tuner's frequency and gain as little-endian floats, and then unsigned
8-bit I and Q, one whole channel after another. It holds no rate, no time and no count.
"""

import json
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.errors import InputError
from smstream.protocols import expect
from smstream.protocols.heimdall import MAX_CHANNELS
from smstream.stream.frame import ByteCoding

MAGIC = b"MCHQ"
START_BYTES = 32
MAX_PAYLOAD_BYTES = 16 * 2**20  # a hundred times the usual
MAX_LINE_BYTES = 2**16
MAX_HERTZ = 1e12

_START = struct.Struct(">4s7I")
_TUNER_BYTES = 8
_CALIBRATED = 4
_STALE_BIT = 1 << 9
_SEPARATE_TUNERS_BITS = 0b11 << 10  # a wideband scan, or independent receivers


@dataclass(frozen=True, kw_only=True)
class Header:
    channels: int
    length: int
    """Samples per channel."""
    frequency_hz: float
    gains_db: tuple[float, ...]
    """Negative is automatic."""
    hops: int
    """Counts the scanner's retunes."""
    stale: bool
    """A KerberosSDR's settings have changed since it was calibrated by hand."""
    obstacle: str
    """Why the samples must not be beamformed. Empty if they may."""

    @property
    def payload_bytes(self) -> int:
        return 2 * self.channels * self.length


def header_bytes(start: bytes) -> int:
    """The size of the header whose first `START_BYTES` these are. Raises `InputError`."""
    expect(len(start) >= START_BYTES, f"a header of at least {START_BYTES} bytes", len(start))
    magic, channels, length, *_ = _START.unpack_from(start)
    expect(magic == MAGIC, f"a packet that starts with {MAGIC!r}", magic)
    expect(1 <= channels <= MAX_CHANNELS, f"1 to {MAX_CHANNELS} channels", channels)
    size = 2 * channels * length
    expect(size <= MAX_PAYLOAD_BYTES, f"at most {MAX_PAYLOAD_BYTES} bytes of samples", size)
    return START_BYTES + _TUNER_BYTES * channels


def parse_header(raw: bytes) -> Header:
    size = header_bytes(raw)
    expect(len(raw) == size, f"a header of {size} bytes", len(raw))
    _, channels, length, state, noise_on, hops, _, retuning = _START.unpack_from(raw)
    frequencies, gains = zip(*struct.iter_unpack("<2f", raw[START_BYTES:]), strict=True)
    expect(all(0 <= hertz < MAX_HERTZ for hertz in frequencies), "a frequency for each tuner", frequencies)
    expect(all(abs(gain) < 1000 for gain in gains), "a gain for each tuner", gains)
    if state & _SEPARATE_TUNERS_BITS or len(set(frequencies)) > 1:
        obstacle = "its tuners are not on one frequency; put it in coherent mode"
    elif retuning:
        obstacle = "it retunes"
    elif noise_on or state & 0xFF != _CALIBRATED:
        obstacle = "it calibrates"
    else:
        obstacle = ""
    return Header(
        channels=channels,
        length=length,
        # The shortest decimal that gives this float32 is, as a rule, the one that was typed.
        frequency_hz=float(np.format_float_scientific(np.float32(frequencies[0]))),
        gains_db=gains,
        hops=hops,
        stale=bool(state & _STALE_BIT),
        obstacle=obstacle,
    )


def coding_of(payload: NDArray[np.uint8]) -> ByteCoding:
    """Releases write 127 x + 128 or 127.5 x + 127.5, and do not say which.

    The wrong zero would put the same DC on every channel, which looks like an emitter.
    """
    zero = 127.5 if abs(payload.mean() - 127.5) < 0.25 else 128.0
    return ByteCoding(signed=False, zero=zero, scale=255 - zero)


def interleave(payload: NDArray[np.uint8], channels: int) -> NDArray[Any]:
    """(n, m) pairs of bytes, for `ByteCoding.decode`."""
    return np.stack(tuple(payload.view(np.uint16).reshape(channels, -1)), axis=1)


@dataclass(frozen=True, kw_only=True)
class TunerStatus:
    """What the control port broadcasts twice a second."""

    rate_hz: float
    frequency_hz: float
    gain_db: float


@dataclass(frozen=True)
class Answer:
    refusal: str | None
    """None means success."""


def command(name: str, **arguments: float) -> bytes:
    """Heimdall searches the text for ``"key":`` and does not parse it, so there are no spaces."""
    return json.dumps({"command": name, **arguments}, separators=(",", ":")).encode() + b"\n"


def parse_line(line: bytes) -> TunerStatus | Answer | None:
    """One line from the control port. None is a kind of message that we have no use for."""
    expect(len(line) <= MAX_LINE_BYTES, f"a line of at most {MAX_LINE_BYTES} bytes", "more")
    try:
        message = json.loads(line.decode(errors="replace"))
    except (ValueError, RecursionError):
        raise InputError(f"expected a line of JSON, received {line[:40]!r}") from None
    match message:
        case {"status": "success"}:
            return Answer(None)
        case {"status": "error"}:
            return Answer(str(message.get("message", "no reason given"))[:200])
        case {"settings": dict(settings)}:
            return TunerStatus(
                rate_hz=_number(settings, "sample_rate", 1),
                frequency_hz=_number(settings, "center_freq", 0),
                gain_db=_number(settings, "gain", -1000),
            )
    return None


def _number(settings: dict[str, Any], key: str, lowest: float) -> float:
    value: Any = settings.get(key)
    expect(type(value) in (int, float) and lowest <= value < MAX_HERTZ, f"a {key}", repr(value)[:40])
    return float(value)
