"""When auto mode looks at the stream. Every count is of snapshots in the stream, never of calls.

::

    start or alarm                          a calm scene is sampled ever more rarely
    |-.-.--.---|----------|----------|  gap  |----------|          gap          |----------|
     repairs     the window grows
"""

from typing import NamedTuple

import numpy as np

from smstream.dsp.auto.estimate import Estimate
from smstream.dsp.auto.transition import Occasion

SHORTEST, LONGEST = 1024, 16_384

_EARLY = (24, 56, 160, 448)  # snapshots into a window that follows a change
_MISADJUSTMENT = 0.02  # share of the output's noise that may come from a window's being short
_UNSETTLED = 8192  # snapshots after a change in which there is no gap
_LONGEST_GAP = 2**21
# Work is paid for in snapshots of the stream, so a scene that changes without pause has a bounded cost.
_EARLY_COST, _WINDOW_COST, _CREDIT = 1000, 10_000, 400_000
_WIDEST_MARGIN = 64.0
_RESTLESS = 2.5


class Timetable(NamedTuple):
    due: int
    """How full the window is when it is next examined."""
    filled: int = 0
    examined: int = 0
    """How full it was when last separated."""
    gap: int = 0
    """Snapshots to skip before it."""
    elapsed: int = 0
    """Since the last separation."""
    calm: int = 0
    """Since the scene last changed."""
    alarmed: bool = False
    margin: float = 1.0
    """Of the alarms' thresholds. False alarms widen it."""
    unrest: float = 0.0
    """A fading count of the windows that found the weights outdated."""
    debt: int = 0

    @classmethod
    def start(cls, m: int) -> "Timetable":
        return cls(next((due for due in _EARLY if due >= 2 * m), SHORTEST))

    @classmethod
    def growing(cls) -> "Timetable":
        """For weights that may no longer fit."""
        return cls(SHORTEST, examined=1)

    @property
    def wanted(self) -> int:
        """Snapshots until something is to be done."""
        return self.gap or self.due - self.filled

    @property
    def is_early(self) -> bool:
        return self.due < SHORTEST

    @property
    def takes_alarms(self) -> bool:
        return self.debt < _CREDIT

    @property
    def is_restless(self) -> bool:
        """Whether the scene changes faster than windows can follow. The paper's loop must then do it."""
        return self.unrest > _RESTLESS

    @property
    def occasion(self) -> Occasion:
        return Occasion(self.elapsed, self.is_early, self.examined > 0, self.alarmed)

    def after(self, count: int) -> "Timetable":
        """``count`` snapshots later, which is no more than `wanted`."""
        due, filled, examined, gap, elapsed, calm, alarmed, margin, unrest, debt = (
            self  # quicker than _replace
        )
        filled, gap = (filled, gap - count) if gap else (filled + count, 0)
        debt = max(debt - count, 0)
        return Timetable(
            due, filled, examined, gap, elapsed + count, calm + count, alarmed, margin, unrest, debt
        )

    def after_alarm(self, m: int) -> "Timetable":
        """The first look will have enough snapshots for a covariance of m channels."""
        due = Timetable.start(m).due
        return self._replace(due=due, filled=0, examined=0, gap=0, alarmed=True)

    def after_early_look(self) -> "Timetable":
        due = next((due for due in _EARLY if due > self.due), SHORTEST)
        return self._replace(due=due, debt=self.debt + _EARLY_COST)

    def after_window(self, estimate: Estimate) -> "Timetable":
        changed = estimate.outdated or estimate.moved
        calm = self.calm // 8 if changed else self.calm
        if self.alarmed and estimate.outdated:
            calm = self.filled
        false_alarm = self.alarmed and not changed
        table = self._replace(
            elapsed=0,
            calm=calm,
            alarmed=False,
            margin=float(np.clip(self.margin * (2 if false_alarm else 0.9), 1, _WIDEST_MARGIN)),
            unrest=0.8 * self.unrest + estimate.outdated,
            debt=self.debt + _WINDOW_COST,
        )
        length = _length_for(estimate)
        if table.is_restless:
            length = min(length, 2 * SHORTEST)
        if (
            self.filled < length
            and (self.alarmed or self.examined or calm <= SHORTEST)
            and table.takes_alarms
        ):
            return table._replace(due=2 * self.filled, examined=self.filled)
        gap = 0 if calm < _UNSETTLED or estimate.level.off_for else min(3 * calm, _LONGEST_GAP)
        return table._replace(
            due=length, filled=0, examined=0, gap=max(gap, table.debt - _CREDIT + _WINDOW_COST)
        )


def _length_for(estimate: Estimate) -> int:
    """A constant modulus needs few snapshots. Anything else may show a part of itself at a time."""
    if not estimate.holds_modulus:
        return LONGEST
    needed = estimate.snapshots * estimate.window_error / (_MISADJUSTMENT * estimate.noise_share)
    needed = max(needed, 64 * estimate.correlation_time)
    return int(np.clip(2 ** np.ceil(np.log2(needed)), SHORTEST, LONGEST))
