"""The UDP packets of openHPSDR protocol 1, for two receivers and no transmitter.

A data packet is a header of 8 bytes and two blocks of 512. A block is three sync bytes, the control bytes
C0 to C4, and samples. Towards the radio, C0 names a register and C1 to C4 are its value.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.protocols import expect

DEFAULT_PORT = 1024
RATES_HZ = (48_000, 96_000, 192_000, 384_000)
MAX_FREQUENCY_HZ = 61_440_000  # half the converters' rate
MAX_ATTENUATION_DB = 31
PACKET_BYTES, PACKET_SNAPSHOTS = 1032, 72

DISCOVER = b"\xef\xfe\x02" + bytes(60)
START, STOP = (b"\xef\xfe\x04" + flag + bytes(60) for flag in (b"\1", b"\0"))

_TO_RADIO, _FROM_RADIO, _SYNC = b"\xef\xfe\x01\x02", b"\xef\xfe\x01\x06", b"\x7f" * 3
_BLOCK_STARTS = (8, 520)
_TWO_CONVERTERS = (4, 5, 10, 100, 101)  # Angelia, Orion, Orion MkII, and two kinds of Red Pitaya
_RED_PITAYA_MAC = bytes.fromhex("002632")


class Board(NamedTuple):
    number: int
    has_two_converters: bool
    busy: bool
    """It is streaming to some program."""


def parse_board(reply: bytes) -> Board | None:
    """The answer to `DISCOVER`, or None if this is not one."""
    if len(reply) < 11 or reply[:3] not in (b"\xef\xfe\x02", b"\xef\xfe\x03"):
        return None
    # Most of a Red Pitaya's programs claim to be a Hermes, which has one converter.
    is_red_pitaya = reply[3:6] == _RED_PITAYA_MAC or reply[11:19] == b"R_PITAYA"
    return Board(reply[10], reply[10] in _TWO_CONVERTERS or is_red_pitaya, busy=reply[2] == 3)


def registers(rate_hz: int, frequency_hz: int, attenuation_db: int) -> list[bytes]:
    """C0 to C4 of each register that we set. Bit 0 of C0 would key the transmitter, so every C0 is even."""
    frequency, attenuator = struct.pack(">I", frequency_hz), 0x20 | attenuation_db
    return [
        bytes([0x00, RATES_HZ.index(rate_hz), 0, 0, 0x8C]),  # duplex, two receivers, one oscillator for both
        bytes([0x1C, 0x04, 0, 0, 0]),  # the second receiver is on the second converter
        b"\x02" + frequency,  # the transmitter's frequency selects the low-pass filter, also on receive
        b"\x04" + frequency,
        b"\x06" + frequency,
        bytes([0x12, 0, 0, 0, 0]),  # no drive, and automatic band filters
        bytes([0x14, 0x40, 0, 0, attenuator]),  # the microphone's PTT is off
        bytes([0x16, attenuator, 0, 0, 0]),
        bytes([0x1E, 0, 0, 0, 0]),  # the CW keyer is off
    ]


def control_packet(counter: int, settings: Sequence[bytes]) -> bytes:
    """Each packet carries the next two of the `registers`, and zeros as the transmitter's samples."""
    blocks = (_SYNC + settings[(2 * counter + k) % len(settings)] + bytes(504) for k in range(2))
    return _TO_RADIO + struct.pack(">I", counter % 2**32) + b"".join(blocks)


def parse_packet(packet: bytes) -> tuple[int, bool]:
    """A data packet's counter, and whether it reports an overloaded converter. Raises `InputError`."""
    expect(len(packet) == PACKET_BYTES, f"a packet of {PACKET_BYTES} bytes", len(packet))
    marks = packet[:4] + packet[8:11] + packet[520:523]
    expect(marks == _FROM_RADIO + 2 * _SYNC, "a packet of samples with two sync marks", marks)
    overloaded = any(packet[start + 3] < 8 and packet[start + 4] & 1 for start in _BLOCK_STARTS)
    return int.from_bytes(packet[4:8]), overloaded


def snapshots(packets: Sequence[bytes]) -> Samples:
    """(n, 2). A time step is two 24-bit numbers for each receiver, Q first, and 16 bits of microphone."""
    blocks = np.frombuffer(b"".join(packets), np.uint8).reshape(-1, PACKET_BYTES)[:, 8:].reshape(-1, 512)
    numbers = blocks[:, 8:].reshape(-1, 14)[:, :12].reshape(-1, 2, 2, 3)
    widened = np.zeros((len(numbers), 2, 2, 4), np.uint8)
    widened[..., :3] = numbers[:, :, ::-1]
    return (widened.view(">i4").reshape(-1, 4).astype(np.float32) / 2**31).view(np.complex64)
