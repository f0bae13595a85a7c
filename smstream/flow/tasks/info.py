"""Measures the start of any input: what `smstream info` prints."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smstream.array_types import Reals
from smstream.errors import InputError
from smstream.flow.blocks.inputs import InputSettings
from smstream.settings import setting
from smstream.stream.frame import Frame, Reader

LISTEN_S = 2.0
SILENCE_S = 15.0

_FRAME_SIZE = 16_384
_CHANCE_REPEATS = 8


@dataclass(frozen=True, kw_only=True)
class InfoSettings(InputSettings):
    needs_signal = False

    samples: int = setting(
        4_000_000,
        f"Measure at most this many snapshots. A radio is heard for at most {LISTEN_S:g} s.",
        metavar="N",
        at_least=1,
    )


class ChannelMeter:
    """One channel's statistics, over its finite samples."""

    def __init__(self, full_scale: float | None) -> None:
        self._full_scale = full_scale or np.inf
        self._count = self._at_full_scale = 0
        self._sum, self._energy = 0j, 0.0
        self._top_sizes: Counter[float] = Counter()
        """How many samples have the largest size of I or Q, and how many the next largest."""
        self.not_finite = 0

    def add(self, i: Reals, q: Reals) -> None:
        sizes = np.maximum(np.abs(i), np.abs(q))
        if not (finite := np.isfinite(sizes)).all():
            i, q, sizes = i[finite], q[finite], sizes[finite]
        self.not_finite += len(finite) - len(sizes)
        self._count += len(sizes)
        self._sum += complex(i.sum(), q.sum())
        self._energy += float(i @ i + q @ q)
        self._at_full_scale += int(np.count_nonzero(sizes >= self._full_scale))
        for _ in range(2):
            if len(sizes):
                below = sizes[sizes < (top := float(sizes.max()))]
                self._top_sizes[top] += len(sizes) - len(below)
                sizes = below
        self._top_sizes = Counter(dict(sorted(self._top_sizes.items())[-2:]))

    @property
    def power(self) -> float:
        return self._energy / max(self._count, 1)

    @property
    def dc_power(self) -> float:
        return abs(self._sum / max(self._count, 1)) ** 2

    @property
    def peak(self) -> float:
        """The largest size of I or Q."""
        return max(self._top_sizes, default=0.0)

    @property
    def clipped_share(self) -> float:
        """Samples at full scale, or piled up at the peak.

        Floats have no full scale, and a 12-bit converter never reaches that of a 16-bit file. But only
        clipping makes the largest value much more common than the next.
        """
        counts = [count for _, count in sorted(self._top_sizes.items())]
        piled = len(counts) == 2 and counts[1] > 2 * counts[0] + _CHANCE_REPEATS
        return max(self._at_full_scale, counts[1] if piled else 0) / max(self._count, 1)


@dataclass
class InputSummary:
    first: Frame
    meters: list[ChannelMeter]
    measured: int = 0
    whole: bool = False
    """All of the input was measured."""
    gaps: int = 0
    lost: int = 0
    overdriven: frozenset[int] = frozenset()


def summarise(reader: Reader, settings: InfoSettings) -> InputSummary:
    found, next_sample, ended = None, 0, False
    for frame in excerpt(reader, settings.inputs[0]):
        if found is None:
            found = InputSummary(frame, [ChannelMeter(reader.full_scale) for _ in range(frame.channels)])
        elif frame.channels != found.first.channels:
            break
        elif frame.gap or frame.first_sample != next_sample:
            found.gaps += 1
            found.lost += max(0, frame.first_sample - next_sample)
        samples = frame.samples[: settings.samples - found.measured]
        with np.errstate(invalid="ignore"):  # a signalling NaN
            parts = np.array(samples.view(np.float32).T, np.float64, order="C")
        for meter, i, q in zip(found.meters, parts[::2], parts[1::2], strict=True):
            meter.add(i, q)
        found.measured += len(samples)
        found.overdriven |= set(frame.overdriven)
        next_sample = frame.next_sample
        if found.measured == settings.samples:
            break
    else:
        ended = not reader.live
    assert found is not None
    found.whole = ended or found.measured == reader.length
    return found


def excerpt(reader: Reader, name: str) -> Iterator[Frame]:
    """At least one frame: all of a recording, or a moment of a radio."""
    deadline, heard = time.monotonic() + SILENCE_S, False
    for frame in reader.frames(_FRAME_SIZE):
        if frame is not None:
            if not heard:
                deadline, heard = time.monotonic() + LISTEN_S, True
            yield frame
        if reader.live and time.monotonic() > deadline:
            break
    if not heard:
        raise InputError(f"{name} gave no samples; check that it is running, and its address")
