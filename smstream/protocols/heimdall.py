"""The frames of Heimdall v1, the KrakenSDR's firmware, as it serves them and as .iqf files hold them.

A frame is a 1024-byte header and then complex64 samples, one whole channel after another.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smstream.array_types import Samples
from smstream.protocols import expect
from smstream.stream.frame import Frame

HEADER_BYTES = 1024
SYNC_WORD = 0x2BF7B95A
MAGIC = SYNC_WORD.to_bytes(4, "little")
VERSION = 7
MAX_CHANNELS = 32  # the header has room for this many gains and overdrive flags
MAX_PAYLOAD_BYTES = 512 * 2**20  # Heimdall's longest frame is 320 MiB with five channels

_FIELDS = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128sII4xI768xI")
_SAMPLE = np.dtype("<c8")
_DATA_FRAME = 0
_MAX_STAMP_MS = 2**63 // 10**6


@dataclass(frozen=True, kw_only=True)
class Header:
    channels: int
    length: int
    """Samples per channel."""
    index: int
    """Counts frames of every type."""
    rate_hz: float | None
    frequency_hz: float | None
    time_ns: int | None
    """Roughly when the frame began, by the clock of the radio's computer."""
    gains: tuple[int, ...]
    """In tenths of a dB."""
    overdriven: tuple[int, ...]
    usable: bool
    """It holds antenna signals, aligned and calibrated, with the noise source off."""

    @property
    def payload_bytes(self) -> int:
        return self.channels * self.length * _SAMPLE.itemsize

    @property
    def tuning(self) -> tuple[object, ...]:
        """What cannot change without changing the channels' phases."""
        return self.rate_hz, self.frequency_hz, self.gains


def parse_header(raw: bytes | bytearray) -> Header:
    """Raises `InputError`, with what was expected and what was received."""
    expect(len(raw) == HEADER_BYTES, f"a header of {HEADER_BYTES} bytes", len(raw))
    (sync, kind, channels, frequency, rate, length, stamp_ms, index, bits, clipped, gains,
     aligned, calibrated, noise_on, version) = _FIELDS.unpack(raw)  # fmt: skip
    expect(sync == SYNC_WORD, f"the sync word {SYNC_WORD:#x}", hex(sync))
    expect(version == VERSION, f"header version {VERSION}", f"version {version}")
    expect(bool(length) <= channels <= MAX_CHANNELS, f"1 to {MAX_CHANNELS} channels", channels)
    expect(bits == 32 or not length, "32-bit samples", f"{bits}-bit")
    began_ns = stamp_ms * 10**6 - length * 10**9 // rate if rate and stamp_ms < _MAX_STAMP_MS else 0
    header = Header(
        channels=channels,
        length=length,
        index=index,
        rate_hz=float(rate) or None,
        frequency_hz=float(frequency) or None,
        time_ns=began_ns if began_ns > 0 else None,
        gains=struct.unpack_from(f"<{channels}I", gains),
        overdriven=tuple(channel for channel in range(channels) if clipped >> channel & 1),
        usable=bool(kind == _DATA_FRAME and length and aligned and calibrated and not noise_on),
    )
    size = header.payload_bytes
    expect(size <= MAX_PAYLOAD_BYTES, f"at most {MAX_PAYLOAD_BYTES} bytes of samples", size)
    return header


class FrameCutter:
    """Turns a series of Heimdall's frames into a stream of short ones.

    A frame that is unusable leaves a gap. One that never came also counts as lost samples.
    """

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._last: Header | None = None
        self._start: tuple[Header, int] | None = None
        """The frame that began the present unbroken run, and the index of its first sample."""
        self._next_sample = 0

    def interrupt(self) -> None:
        """The next frame does not continue the last, whatever its index says."""
        self._start = None

    def cut(self, header: Header, planar: Samples, frame_size: int) -> Iterator[Frame]:
        """Take each frame in turn, usable or not. ``planar`` is its payload as (channels, samples)."""
        self._follow(header)
        if not header.usable:
            self.interrupt()
            return
        gap = self._start is None and self._next_sample > 0
        start, start_sample = self._start = self._start or (header, self._next_sample)
        for at in range(0, planar.shape[1], frame_size):
            # Time is counted in samples along a run, because Heimdall's stamps jitter.
            elapsed_ns = round((self._next_sample - start_sample) * 1e9 / (start.rate_hz or 1))
            frame = Frame(
                samples=np.array(planar[:, at : at + frame_size].T, np.complex64, order="C"),
                first_sample=self._next_sample,
                rate_hz=header.rate_hz,
                frequency_hz=header.frequency_hz,
                time_ns=start.time_ns and start.time_ns + elapsed_ns,
                gap=gap and at == 0,
                overdriven=header.overdriven,
                origin=self._origin,
            )
            self._next_sample = frame.next_sample
            yield frame

    def _follow(self, header: Header) -> None:
        last, self._last = self._last, header
        if last is None:
            return
        step = (header.index - last.index) % 2**32
        if step != 1 or header.tuning != last.tuning:
            self.interrupt()
        # A step backwards is a restart of the firmware, which leaves nothing to count by.
        if 1 < step < 2**31 and self._next_sample and (last.usable or header.usable):
            self._next_sample += (step - 1) * (last if last.usable else header).length
