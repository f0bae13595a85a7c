"""γ, update rate and SINR over a long time, in bounded memory."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.array_types import Reals
from smstream.stream.telemetry import Telemetry

MAX_BINS = 400
_SMOOTHED_SHARE = 0.025  # of all bins, over which the update rate is averaged


@dataclass(slots=True)
class Bin:
    """Totals over some reports. The extremes keep a brief upset visible however wide the bin grows."""

    position: float
    samples: int = 0
    gamma_sum: float = 0.0
    updates: int = 0
    peak_update_rate: float = 0.0
    sinr_count: int = 0
    sinr_sum: float = 0.0
    worst_sinr: float = math.inf
    worst_antenna_sinr: float = math.inf

    @classmethod
    def of(cls, position: float, report: Telemetry, part: slice, antenna_sinr_db: float) -> "Bin":
        gamma, updates = report.gamma[part], np.count_nonzero(report.updated[part])
        one = cls(position, len(gamma), float(gamma.sum()), int(updates), float(updates / len(gamma)))
        if report.sinr_db is not None:
            one.sinr_count, one.sinr_sum, one.worst_sinr = 1, report.sinr_db, report.sinr_db
            one.worst_antenna_sinr = min(math.inf, antenna_sinr_db)  # which passes over NaN
        return one

    def absorb(self, other: "Bin") -> None:
        self.samples += other.samples
        self.gamma_sum += other.gamma_sum
        self.updates += other.updates
        self.peak_update_rate = max(self.peak_update_rate, other.peak_update_rate)
        self.sinr_count += other.sinr_count
        self.sinr_sum += other.sinr_sum
        self.worst_sinr = min(self.worst_sinr, other.worst_sinr)
        self.worst_antenna_sinr = min(self.worst_antenna_sinr, other.worst_antenna_sinr)


class Trends(NamedTuple):
    """One value per bin. NaN breaks the line where nothing is known."""

    position: Reals
    gamma: Reals
    update_rate: Reals
    peak_update_rate: Reals
    sinr_db: Reals
    worst_sinr_db: Reals
    antenna_sinr_db: Reals


class History:
    """Bins along an axis that never runs backwards.

    When the bins run out, they double in width. At ``widest`` the oldest are dropped instead.
    A step of more than ``pause`` between two reports shows as a hole.
    """

    def __init__(self, width: float, widest: float = math.inf, pause: float = math.inf) -> None:
        self.width, self._widest, self._pause = width, widest, pause
        self._bins: deque[Bin] = deque()

    def add(self, new: Bin) -> None:
        if self._bins and new.position - self._bins[-1].position > self._pause:
            self._bins.append(Bin(self._bins[-1].position + self._pause / 2))
        self._append(new)
        while len(self._bins) > MAX_BINS and self.width < self._widest:
            self.width *= 2
            narrow, self._bins = self._bins, deque()
            for each in narrow:
                self._append(each)
        while new.position - self._bins[0].position > MAX_BINS * self._widest:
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
        def column(name: str) -> Reals:
            return np.array([getattr(each, name) for each in self._bins], dtype=float)

        samples = column("samples")
        with np.errstate(all="ignore"):
            curves = np.array([
                column("gamma_sum") / samples,
                _smoothed(column("updates")) / _smoothed(samples),  # updates are rare, so one bin is noisy
                column("peak_update_rate"),
                column("sinr_sum") / column("sinr_count"),
                column("worst_sinr"),
                column("worst_antenna_sinr"),
            ])  # fmt: skip
        return Trends(column("position"), *np.where(np.isfinite(curves) & (samples > 0), curves, np.nan))

    def _append(self, new: Bin) -> None:
        if self._bins and self._bins[-1].position // self.width == new.position // self.width:
            self._bins[-1].absorb(new)
        else:
            self._bins.append(new)


def _smoothed(values: Reals) -> Reals:
    """A running sum over the bins just past."""
    window = np.ones(math.ceil(_SMOOTHED_SHARE * len(values)))
    return np.convolve(values, window)[: len(values)] if len(values) else values
