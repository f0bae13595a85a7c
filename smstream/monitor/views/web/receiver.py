"""What the page needs of a chain in its own process, to play its sound and list its stations."""

import struct
from typing import Any, Protocol

MAX_LISTENERS = 8

_UNKNOWN_BYTES = 2**32 - 1  # as a size, it makes a player read until the stream ends


class SoundSource(Protocol):
    """Its methods are called from the server's threads."""

    audio_hz: int

    def steer(self, table: dict[str, Any]) -> dict[str, Any]:
        """Apply a control command, which may also have the sound's settings, and return the status."""

    def describe(self) -> dict[str, Any]:
        """The channel, the sound's settings and the stations, as strict JSON."""

    def sound_since(self, position: int | None) -> tuple[bytes, int]:
        """16-bit mono after ``position``, or from now, and the position to ask for next. Never waits."""


def endless_wav_header(rate_hz: int) -> bytes:
    pcm_mono_16_bit = struct.pack("<IHHIIHH", 16, 1, 1, rate_hz, 2 * rate_hz, 2, 16)
    size = struct.pack("<I", _UNKNOWN_BYTES)
    return b"RIFF" + size + b"WAVEfmt " + pcm_mono_16_bit + b"data" + size
