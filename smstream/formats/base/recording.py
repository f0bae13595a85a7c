"""A parsed recording, and the reader that turns it into frames."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from smstream.array_types import Reals, Samples
from smstream.errors import InputError
from smstream.formats.base.snapshots import SideBySide, Snapshots, check_channels
from smstream.formats.base.storage import MAX_PARTS, Files, check_count
from smstream.stream.frame import Frame, Reader

log = logging.getLogger(__name__)

MAX_LOST = 2**48
"""A longer jump is a clock that was set, and is not counted as lost snapshots."""

BATCH_HINT = "to process several whole captures, use 'smstream batch'"

_YEAR_2000_NS = 946_684_800 * 10**9
_SAME_START_NS = 60 * 10**9


def is_date(time_ns: int) -> bool:
    """Whether this is Unix time, and not a radio's own clock, which counts from when it was switched on."""
    return time_ns >= _YEAR_2000_NS


@dataclass(frozen=True, slots=True, kw_only=True)
class Capture:
    """What holds from stored snapshot ``start`` until the next capture. Most fields are `Frame`'s."""

    start: int = 0
    gap: bool = False
    lost: int = 0
    """Snapshots missing just before this capture, where the file lets us count them."""
    rate_hz: float | None = None
    frequency_hz: float | None = None
    time_ns: int | None = None
    calibration: bool = False
    """The receiver heard a calibration source, and not the air."""
    skipped: bool = False
    overdriven: tuple[int, ...] = ()
    positions_m: Reals | None = None
    beamformer: Mapping[str, Any] = field(default_factory=dict)

    def time_at(self, position: int) -> int | None:
        """When the stored snapshot ``position`` was taken, if that is known and fits in 64 bits."""
        if self.time_ns is None or (position != self.start and not self.rate_hz):
            return None
        elapsed_ns = (position - self.start) * 1e9 / (self.rate_hz or 1)
        return self.time_ns + round(elapsed_ns) if abs(self.time_ns + elapsed_ns) < 9e18 else None

    def following(self, last: "Capture", skipped: int = 0) -> "Capture":
        """This capture, as a gap if the radio was retuned or its counter ``skipped`` since ``last``."""
        tuning = ((self.rate_hz, last.rate_hz), (self.frequency_hz, last.frequency_hz))
        retuned = any(None not in pair and pair[0] != pair[1] for pair in tuning)
        lost = skipped if 0 < skipped < MAX_LOST else 0
        return replace(self, gap=self.gap or retuned or skipped != 0, lost=lost)


@dataclass(frozen=True)
class Recording:
    snapshots: Snapshots
    layout: str
    """One line for people, as `Reader.layout`."""
    captures: Sequence[Capture] = (Capture(),)
    """In order, and the first starts at 0."""

    def spans(self) -> Iterator[tuple[Capture, int]]:
        """Each capture, and how many stored snapshots it has."""
        length = self.snapshots.length
        ends = [min(capture.start, length) for capture in self.captures[1:]] + [length]
        return ((c, max(0, end - c.start)) for c, end in zip(self.captures, ends, strict=True))

    def capture_at(self, position: int) -> Capture:
        """The capture that holds ``position``, cut so that it starts there."""
        capture = self.captures[bisect_right(self.captures, position, key=lambda c: c.start) - 1]
        if capture.start == position:
            return capture
        return replace(capture, start=position, gap=False, lost=0, time_ns=capture.time_at(position))


def side_by_side(parts: Sequence[Recording], names: Sequence[str], what: str = "files") -> Recording:
    """One recording from several that hold different channels of the same moments."""
    if len(parts) == 1:
        return parts[0]
    snapshots = SideBySide([part.snapshots for part in parts])
    check_channels(f"{names[0]} with the files beside it", snapshots.channels)
    lengths = [part.snapshots.length for part in parts]
    if len(set(lengths)) > 1:
        counts = ", ".join(f"{name} has {length}" for name, length in zip(names, lengths, strict=True))
        log.warning(
            f"channels differ in length: {counts}; reading the first {snapshots.length} snapshots. "
            f"Several inputs are the channels of one array; {BATCH_HINT}"
        )
    times = [time_ns for part in parts if (time_ns := part.captures[0].time_ns) and is_date(time_ns)]
    if times and (apart_ns := max(times) - min(times)) > _SAME_START_NS:
        log.warning(
            f"{names[0]} and the files beside it began {apart_ns / 1e9:.0f} s apart, "
            f"but are taken as the channels of one array; {BATCH_HINT}"
        )
    for key in ("rate_hz", "frequency_hz"):
        values = {getattr(part.captures[0], key): name for part, name in zip(parts, names, strict=True)}
        if len(values.keys() - {None}) > 1:
            found = ", ".join(f"{name} has {value:.10g} Hz" for value, name in values.items() if value)
            raise InputError(
                f"the channels of one array need one {key.removesuffix('_hz')}, but {found}; {BATCH_HINT}"
            )
    if len({tuple((c.start, c.lost) for c in part.captures if c.lost) for part in parts}) > 1:
        log.warning("the channel files lost different samples, so they are out of step after their gaps")
    starts = sorted({capture.start for part in parts for capture in part.captures})
    check_count(MAX_PARTS, len(starts) * len(parts), f"{names[0]} with the files beside it", "captures")
    captures = [_merged([part.capture_at(start) for part in parts]) for start in starts]
    return Recording(snapshots, f"{len(parts)} {what} side by side: {parts[0].layout}", captures)


def _merged(captures: Sequence[Capture]) -> Capture:
    positions = [capture.positions_m for capture in captures if capture.positions_m is not None]
    return replace(
        captures[0],
        gap=any(capture.gap for capture in captures),
        calibration=any(capture.calibration for capture in captures),
        lost=max(capture.lost for capture in captures),
        positions_m=np.vstack(positions) if len(positions) == len(captures) else None,
    )


class RecordingReader(Reader):
    def __init__(self, recording: Recording, origin: str, files: Files) -> None:
        self._recording, self._origin, self._files = recording, origin, files
        self.length = sum(count for capture, count in recording.spans() if not capture.skipped)
        self.full_scale = recording.snapshots.full_scale
        self.layout = recording.layout

    def frames(self, frame_size: int) -> Iterator[Frame]:
        return self._frames(frame_size, self._recording.snapshots.read)

    def coded_frames(self, frame_size: int) -> Iterator[Frame]:
        snapshots = self._recording.snapshots
        frames = self._frames(frame_size, snapshots.read_coded)
        return (frame.but(coding=snapshots.coding) for frame in frames) if snapshots.coding else frames

    def _frames(self, frame_size: int, read: Callable[[int, int], Samples]) -> Iterator[Frame]:
        shift, gap, begun = 0, False, False
        for capture, count in self._recording.spans():
            if begun:  # nothing can be missing before the first snapshot
                shift, gap = shift + capture.lost, gap or capture.gap or (capture.skipped and count > 0)
            if capture.skipped:
                shift -= count
                continue
            end = capture.start + count
            for start in range(capture.start, end, frame_size):
                samples = read(start, min(frame_size, end - start))
                yield self._frame(samples, capture, start, shift, gap)
                gap, begun = False, True

    def _frame(self, samples: Samples, capture: Capture, start: int, shift: int, gap: bool) -> Frame:
        return Frame(
            samples=samples,
            first_sample=start + shift,
            rate_hz=capture.rate_hz,
            frequency_hz=capture.frequency_hz,
            time_ns=capture.time_at(start),
            gap=gap,
            overdriven=capture.overdriven,
            positions_m=capture.positions_m,
            origin=self._origin,
            beamformer=capture.beamformer,
        )

    def close(self) -> None:
        self._files.close()
