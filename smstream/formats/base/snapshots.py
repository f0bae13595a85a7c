"""Stored samples as one (n, m) matrix that is read a few rows at a time."""

import itertools
import logging
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.base.sample_formats import SampleFormat
from smstream.formats.base.storage import Extent
from smstream.stream.frame import MAX_CHANNELS, ByteCoding

log = logging.getLogger(__name__)


class Snapshots(ABC):
    length: int
    channels: int
    full_scale: float | None = None
    coding: ByteCoding | None = None
    """Set where `read_coded` leaves 8-bit samples as they are."""

    @abstractmethod
    def read(self, start: int, count: int) -> Samples:
        """A new C-contiguous (count, channels) array. All the rows exist, and there is at least one."""

    def read_coded(self, start: int, count: int) -> NDArray[Any]:
        return self.read(start, count)


@dataclass(frozen=True, slots=True)
class Grid:
    """A matrix of ``rows`` by ``channels`` cells in a file that may end early."""

    data: Extent
    cell: np.dtype[Any]
    rows: int
    channels: int
    planar: bool = False

    @property
    def whole_rows(self) -> int:
        cells = self.data.size // self.cell.itemsize
        present = cells - (self.channels - 1) * self.rows if self.planar else cells // self.channels
        return max(0, min(self.rows, present))

    def read(self, start: int, count: int) -> NDArray[Any]:
        if not self.planar:
            rows = np.empty((count, self.channels), self.cell)
            self.data.fill(start * self.channels * self.cell.itemsize, rows)
            return rows
        planes = np.empty((self.channels, count), self.cell)
        for channel, plane in enumerate(planes):
            self.data.fill((channel * self.rows + start) * self.cell.itemsize, plane)
        return np.ascontiguousarray(planes.T)


class Stored(Snapshots):
    """Samples of one format. Without ``length``, they fill ``data``."""

    def __init__(
        self,
        data: Extent,
        sample_format: SampleFormat,
        channels: int,
        length: int | None = None,
        *,
        planar: bool = False,
    ) -> None:
        check_channels(data.name, channels)
        cell = sample_format.cell
        rows, spare = divmod(data.size, channels * cell.itemsize) if length is None else (length, 0)
        self._grid = Grid(data, cell, rows, channels, planar)
        self._decode = sample_format.decode
        self.length, self.channels = self._grid.whole_rows, channels
        self.full_scale, self.coding = sample_format.full_scale, sample_format.coding
        warn_if_cut(data.name, self.length, rows)
        warn_if_unread(data, data.size - rows * channels * cell.itemsize, "follow the samples it announces")
        if spare:
            log.warning(
                f"{data.name} ends in the middle of a snapshot: reading {rows} whole snapshots "
                f"of {channels} channels, and ignoring the last {spare} bytes"
            )

    def read(self, start: int, count: int) -> Samples:
        return self._decode(self._grid.read(start, count))

    def read_coded(self, start: int, count: int) -> NDArray[Any]:
        return self._grid.read(start, count) if self.coding else self.read(start, count)


def end_to_end(parts: Sequence[Snapshots]) -> Snapshots:
    """Parts that follow each other in time."""
    return parts[0] if len(parts) == 1 else _EndToEnd(parts)


class _EndToEnd(Snapshots):
    def __init__(self, parts: Sequence[Snapshots]) -> None:
        self._parts = parts
        *self._starts, self.length = itertools.accumulate((part.length for part in parts), initial=0)
        self.channels, self.full_scale = parts[0].channels, parts[0].full_scale

    def read(self, start: int, count: int) -> Samples:
        pieces = []
        while count:
            index = bisect_right(self._starts, start) - 1
            part, within = self._parts[index], start - self._starts[index]
            pieces.append(part.read(within, taken := min(count, part.length - within)))
            start, count = start + taken, count - taken
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class SideBySide(Snapshots):
    """Parts that hold different channels, for as long as all of them last."""

    def __init__(self, parts: Sequence[Snapshots]) -> None:
        self._parts = parts
        self.length = min(part.length for part in parts)
        self.channels = sum(part.channels for part in parts)
        self.full_scale = parts[0].full_scale if len({part.full_scale for part in parts}) == 1 else None
        self.coding = parts[0].coding if len({part.coding for part in parts}) == 1 else None

    def read(self, start: int, count: int) -> Samples:
        return np.hstack([part.read(start, count) for part in self._parts])

    def read_coded(self, start: int, count: int) -> NDArray[Any]:
        if not self.coding:
            return self.read(start, count)
        return np.hstack([part.read_coded(start, count) for part in self._parts])


class Corrected(Snapshots):
    """Stored samples after ``correct``, which is given them and the index of the first."""

    def __init__(self, stored: Snapshots, correct: Callable[[Samples, int], Samples]) -> None:
        self._stored, self._correct = stored, correct
        self.length, self.channels, self.full_scale = stored.length, stored.channels, stored.full_scale

    def read(self, start: int, count: int) -> Samples:
        return self._correct(self._stored.read(start, count), start)


def swap_iq(samples: Samples, start: int = 0) -> Samples:
    swapped = np.empty_like(samples)
    swapped.real, swapped.imag = samples.imag, samples.real
    return swapped


def check_channels(name: str, channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{name} has {channels} channels, but smstream takes 1 to {MAX_CHANNELS}")


def warn_if_cut(name: str, whole: int, announced: int) -> None:
    if whole < announced:
        log.warning(f"{name} is cut off: reading {whole} whole snapshots of the {announced} it announces")


def warn_if_unread(data: Extent, unread_bytes: int, reason: str) -> None:
    """Padding and tags stay within a page or a hundredth of a file. More than that may be samples."""
    if unread_bytes > max(4096, data.size // 100):
        log.warning(f"{data.name}: ignoring {unread_bytes:,} of its {data.size:,} bytes, which {reason}")


def real_valued(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} is real-valued ({kind}), and smstream needs complex (IQ) samples; "
        "record I and Q, or combine them as I + jQ"
    )
