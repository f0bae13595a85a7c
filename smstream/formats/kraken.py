"""KrakenSDR .iqf files: one Heimdall frame each, in a numbered sequence."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.format import Format
from smstream.formats.base.recording import Capture, Recording
from smstream.formats.base.sample_formats import CF32
from smstream.formats.base.snapshots import Grid, Snapshots, end_to_end, warn_if_cut, warn_if_unread
from smstream.formats.base.storage import MAX_PARTS, Extent, Files, at_most
from smstream.protocols.heimdall import HEADER_BYTES, MAGIC, FrameCutter, Header, parse_header

log = logging.getLogger(__name__)

_PADDING_BYTES = 262_144  # of zeros, which the stock recorder leaves after a frame


class _Payload(Snapshots):
    """Opens its file for each read, since a sequence can have more files than a process may hold open."""

    def __init__(self, path: Path, header: Header, data: Extent) -> None:
        self._path, self._offset, self.header = path, data.offset, header
        self.length, self.channels = self._grid(data).whole_rows if header.usable else 0, header.channels

    def _grid(self, data: Extent) -> Grid:
        return Grid(data, CF32.cell, self.header.length, self.header.channels, planar=True)

    def read(self, start: int, count: int) -> Samples:
        with Files() as files:
            return CF32.decode(self._grid(files.open(self._path).part(self._offset)).read(start, count))


def read_sequence(paths: Sequence[Path]) -> Recording:
    found = (payload for path in paths for payload in _payloads(path, may_be_cut=len(paths) > 1))
    payloads = list(at_most(MAX_PARTS, found, paths[0], "frames"))
    usable = [payload for payload in payloads if payload.header.usable]
    if not usable:
        raise InputError(
            f"{paths[0]}: none of the {len(payloads)} KrakenSDR frames holds synchronised antenna data; "
            "record again once calibration has finished"
        )
    if len(counts := {payload.channels for payload in usable}) > 1:
        raise InputError(
            f"{paths[0]} and the files after it mix {sorted(counts)} channels; give one recording"
        )
    if skipped := len(payloads) - len(usable):
        log.warning(
            f"skipping {skipped} of {len(payloads)} KrakenSDR frames: calibration, or not synchronised"
        )
    layout = f"KrakenSDR, {CF32.name}, planar, {len(usable)} frame{'s' * (len(usable) > 1)}"
    return Recording(end_to_end(usable), layout, list(_captures(payloads)))


def _payloads(path: Path, may_be_cut: bool) -> Iterator[_Payload]:
    """The stock recorder writes one frame to a file. A saved network stream has many."""
    with Files() as files:
        rest = whole = files.open(path)
        if may_be_cut and rest.size < HEADER_BYTES:
            log.warning(f"{path} is cut off: skipping its {rest.size} bytes")
            return
        while True:
            try:
                header = parse_header(rest.read(0, HEADER_BYTES))
            except InputError as error:
                raise InputError(f"{path} has no KrakenSDR frame at byte {rest.offset}: {error}") from None
            payload = _Payload(path, header, rest.part(HEADER_BYTES))
            warn_if_cut(str(path), payload.length, header.length * header.usable)
            yield payload
            rest = rest.part(HEADER_BYTES + header.payload_bytes)
            if rest.size < HEADER_BYTES or rest.read(0, len(MAGIC)) != MAGIC:
                if rest.size > _PADDING_BYTES or any(rest.read(0, HEADER_BYTES)):
                    warn_if_unread(whole, rest.size, "do not start with a KrakenSDR frame")
                return


def _captures(payloads: Sequence[_Payload]) -> Iterator[Capture]:
    """Gaps, loss and time follow the rules of the live radio, which need the headers but no samples."""
    cutter, start, expected = FrameCutter(""), 0, 0
    for payload in payloads:
        length = payload.header.length
        for frame in cutter.cut(payload.header, np.empty((0, length), np.complex64), length):
            yield Capture(
                start=start,
                gap=frame.gap or frame.first_sample != expected,
                lost=frame.first_sample - expected,
                rate_hz=frame.rate_hz,
                frequency_hz=frame.frequency_hz,
                time_ns=frame.time_ns,
                overdriven=frame.overdriven,
            )
            start, expected = start + payload.length, frame.first_sample + payload.length


FORMAT = Format(
    read=lambda path, settings, files: read_sequence([path]),
    suffixes=(".iqf",),
    recognise=lambda path, head: head.startswith(MAGIC),
    read_sequence=read_sequence,
)
