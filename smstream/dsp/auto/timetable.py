"""When auto mode looks at the stream. Every count is of snapshots in the stream, never of calls.

::

    start or alarm                          a calm scene is sampled ever more rarely
    |-.-.--.---|----------|----------|  gap  |----------|          gap          |----------|
     repairs     the window grows
"""

from typing import NamedTuple

import numpy as np

from smstream.dsp.auto.character import FAINT
from smstream.dsp.auto.estimate import FALLBACK, NO_SIGNAL, Estimate
from smstream.dsp.auto.level import SETTLING
from smstream.dsp.auto.transition import Occasion
from smstream.dsp.gaps import LONGEST_GAP, timely_gap

SHORTEST, LONGEST = 1024, 16_384

_EARLY = (20, 48, 128, 384)  # snapshots into a window that follows a change
_MISADJUSTMENT = 0.02  # share of the output's noise that may come from a window's being short
_INDEPENDENT = 32  # values of a narrow signal in a window
_AVERAGING = 8 * LONGEST  # snapshots after a change in which windows may follow each other, to be averaged
_UNSETTLED = 8192  # snapshots after a change in which there is no gap
# Work is paid for in snapshots of the stream, so a scene that changes without pause has a bounded cost.
_EARLY_COST, _WINDOW_COST, _CREDIT = 4000, 30_000, 1_500_000
_BUDGET_ANTENNAS = 12  # beyond which a window costs less, beside the work of each snapshot
_WIDEST_MARGIN = 64.0
_NONSTATIONARY = 2.5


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
    load: int = 0
    """Work that the stream has not yet paid for."""
    alarms: int = 0
    """Since the last separation."""
    margin: float = 1.0
    """Of the alarms' thresholds. False alarms widen it."""
    staleness: float = 0.0
    """A fading count of the windows that found the weights outdated."""
    longest_gap: int = LONGEST_GAP
    """Shorter while the signal moves."""

    @classmethod
    def start(cls, m: int) -> "Timetable":
        return cls(next((due for due in _EARLY if due >= 2 * m), SHORTEST))

    @property
    def wanted(self) -> int:
        """Snapshots until something is to be done."""
        return self.gap or self.due - self.filled

    @property
    def alarmed(self) -> bool:
        return self.alarms > 0

    @property
    def is_early(self) -> bool:
        return self.due < SHORTEST

    @property
    def takes_alarms(self) -> bool:
        return self.load < _CREDIT

    @property
    def thrifty_gap(self) -> int:
        """Windows alone settle at three quarters of the credit, and leave the rest to alarms."""
        return int(_WINDOW_COST * min(max(4 * self.load / _CREDIT - 2, 0), 1.4))

    @property
    def is_nonstationary(self) -> bool:
        """Whether the scene changes faster than windows can follow. The paper's loop must then do it."""
        return self.staleness > _NONSTATIONARY

    @property
    def occasion(self) -> Occasion:
        return Occasion(
            self.elapsed, self.filled - self.examined, self.is_early, self.examined > 0, self.alarmed
        )

    def after(self, count: int) -> "Timetable":
        """``count`` snapshots later, which is no more than `wanted`."""
        due, filled, examined, gap, elapsed, calm, load = self[:7]  # quicker than _replace
        filled, gap = (filled, gap - count) if gap else (filled + count, 0)
        return Timetable(
            due, filled, examined, gap, elapsed + count, calm + count, max(load - count, 0), *self[7:]
        )

    def after_alarm(self, m: int) -> "Timetable":
        """The first look will have enough snapshots for a covariance of m channels."""
        due = Timetable.start(m).due
        return self._replace(due=due, filled=0, examined=0, gap=0, alarms=self.alarms + 1)

    def after_early_look(self) -> "Timetable":
        due = next((due for due in _EARLY if due > self.due), SHORTEST)
        return self._replace(due=due, load=self.load + _EARLY_COST)

    def after_repairs(self, estimate: Estimate, is_unchanged: bool) -> "Timetable":
        """If nothing new is on the air, no window need be shorter than the signal calls for."""
        if not is_unchanged:
            return self._replace(calm=self.filled)
        if estimate.level.heard < 2 * SETTLING:  # it may be the first loud syllable, which sets the level
            return self
        length, shortest = _lengths_for(estimate)
        return self._replace(due=shortest if estimate.state == NO_SIGNAL else length)

    def after_window(self, estimate: Estimate, rate_hz: float | None = None, price: int = 1) -> "Timetable":
        """At a higher ``price``, a scene that never settles is examined that many times less often."""
        cost = price * _WINDOW_COST * _BUDGET_ANTENNAS // max(len(estimate.weights), _BUDGET_ANTENNAS)
        drifts = estimate.moved or estimate.stirred or (estimate.outdated and not self.alarmed)
        false_alarm = self.alarmed and not (estimate.outdated or estimate.moved or estimate.stirred)
        table = self._replace(
            elapsed=0,
            calm=self.filled if estimate.outdated or estimate.moved else self.calm,
            load=self.load + cost,
            alarms=0,
            margin=float(np.clip(self.margin * (2 if false_alarm else 0.9), 1, _WIDEST_MARGIN)),
            staleness=0.8 * self.staleness + estimate.outdated,
            longest_gap=self.calm // 3 if drifts else min(3 * self.longest_gap // 2 + SHORTEST, LONGEST_GAP),
        )
        length, shortest = _lengths_for(estimate)
        excess = estimate.error / (_MISADJUSTMENT * estimate.noise_share)
        is_growing = (self.alarmed or self.examined or self.calm == self.filled) and not table.thrifty_gap
        # What came before a change would only mislead. But a window that is too short differs by chance.
        if estimate.outdated and not self.alarmed and not (self.examined and self.filled < shortest):
            length = max(min(length, self.filled // 2), shortest)
        elif self.filled < length and is_growing and (excess > 1 or not estimate.character.holds_modulus):
            return table._replace(due=2 * self.filled, examined=self.filled)
        if (
            excess > 10 and not estimate.character.envelope.swings
        ):  # each step of the average is worth having soon
            length = max(min(length, LONGEST // 4), shortest)
        is_busy = (
            table.calm < (_AVERAGING if excess > 1 else _UNSETTLED)
            or estimate.level.off_for
            or estimate.character.has_lapsed
        )
        in_time = max(timely_gap(rate_hz), 2 * LONGEST)
        gap = max(
            0 if is_busy else min(3 * table.calm, table.longest_gap, in_time), price * table.thrifty_gap
        )
        return table._replace(due=min(length, max(2 * self.filled, shortest)), filled=0, examined=0, gap=gap)


def _lengths_for(estimate: Estimate) -> tuple[int, int]:
    """The best and the least. Anything but a constant modulus may show a part of itself at a time."""
    shortest = _power_of_two(_INDEPENDENT * max(estimate.character.coherence_time, 2 * len(estimate.weights)))
    if estimate.character.has_lapsed:
        return shortest, shortest
    if estimate.noise_share > FAINT or estimate.state == FALLBACK:  # short windows would mislead
        shortest = max(shortest, LONGEST // (4 if estimate.state == FALLBACK else 1))
    needed = estimate.snapshots * estimate.window_error / (_MISADJUSTMENT * estimate.noise_share)
    return max(_power_of_two(needed), shortest) if estimate.character.holds_modulus else LONGEST, shortest


def _power_of_two(length: float) -> int:
    return 1 << int(np.ceil(np.log2(np.clip(length, SHORTEST, LONGEST))))
