"""γ, update rate and SINR over a long time, in bounded memory."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.arrays import Reals
from smstream.stream.telemetry import Telemetry

MAX_BINS = 600


@dataclass(slots=True)
class Bin:
    """Totals over some reports. The extremes keep a brief upset visible however wide the bin grows."""

    position: float
    samples: int = 0
    gamma_sum: float = 0.0
    updates: float = 0.0
    peak_update_rate: float = 0.0
    sinr_count: int = 0
    sinr_sum: float = 0.0
    worst_sinr: float = math.inf

    @classmethod
    def of(cls, position: float, report: Telemetry) -> "Bin":
        n, rate = len(report.gamma), report.update_rate
        one = cls(position, n, float(report.gamma.sum()), rate * n, rate)
        if report.sinr_db is not None:
            one.sinr_count, one.sinr_sum, one.worst_sinr = 1, report.sinr_db, report.sinr_db
        return one

    def absorb(self, other: "Bin") -> None:
        self.samples += other.samples
        self.gamma_sum += other.gamma_sum
        self.updates += other.updates
        self.peak_update_rate = max(self.peak_update_rate, other.peak_update_rate)
        self.sinr_count += other.sinr_count
        self.sinr_sum += other.sinr_sum
        self.worst_sinr = min(self.worst_sinr, other.worst_sinr)


class Trends(NamedTuple):
    """One value per bin. NaN breaks the line where nothing is known."""

    position: Reals
    gamma: Reals
    update_rate: Reals
    peak_update_rate: Reals
    sinr_db: Reals
    worst_sinr_db: Reals


class History:
    """Bins along an axis that never runs backwards.

    When the bins run out, they double in width. At ``widest`` the oldest are dropped instead.
    A step of more than ``pause`` between two reports shows as a hole.
    """

    def __init__(self, width: float, widest: float = math.inf, pause: float = math.inf) -> None:
        self._width, self._widest, self._pause = width, widest, pause
        self._bins: deque[Bin] = deque()

    def add(self, position: float, report: Telemetry) -> None:
        if self._bins and position - self._bins[-1].position > self._pause:
            self._bins.append(Bin(self._bins[-1].position + self._pause / 2))
        self._append(Bin.of(position, report))
        while len(self._bins) > MAX_BINS and self._width < self._widest:
            self._width *= 2
            narrow, self._bins = self._bins, deque()
            for each in narrow:
                self._append(each)
        while position - self._bins[0].position > MAX_BINS * self._widest:
            self._bins.popleft()

    def total(self, since: float) -> Bin:
        """All bins from a position on as one. It always includes the last."""
        total = Bin(since)
        for each in reversed(self._bins):
            if each.position < since and total.samples:
                break
            total.absorb(each)
        return total

    def trends(self) -> Trends:
        rows = [_averages(each) for each in self._bins]
        return Trends(*np.array(rows, dtype=float).reshape(-1, len(Trends._fields)).T)

    def _append(self, new: Bin) -> None:
        if self._bins and self._bins[-1].position // self._width == new.position // self._width:
            self._bins[-1].absorb(new)
        else:
            self._bins.append(new)


def _averages(of: Bin) -> tuple[float, ...]:
    unknown = (math.nan,)
    loop = (
        (of.gamma_sum / of.samples, of.updates / of.samples, of.peak_update_rate)
        if of.samples
        else unknown * 3
    )
    sinr = (of.sinr_sum / of.sinr_count, of.worst_sinr) if of.sinr_count else unknown * 2
    return (of.position, *loop, *sinr)
