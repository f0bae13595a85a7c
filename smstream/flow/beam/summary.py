"""A beamformer's status over time: the advice that lasts, and what a whole run was like."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from smstream.dsp.interface import Status

LASTING_S = 0.5

_ASSUMED_RATE_HZ = 1e6
_LONGEST_QUIET_S = 3600.0
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_JITTER = 5.0  # degrees or decibels, by which an estimate may move and still say the same
_KEPT_ADVICE = 64
_WORTH_TELLING = 0.1  # of the run

log = logging.getLogger(__name__)


@dataclass
class _Advice:
    """One piece of advice, through the small changes of its numbers."""

    text: str
    snapshots: int = 0
    standing_s: float = 0.0
    """For how long it has held. It is negative for the time that it has been gone."""
    logged: bool = False
    """Since it last came up."""


@dataclass
class _Kind:
    """All advice of one wording. The more often it comes up, the longer the log rests from it."""

    members: list[_Advice] = field(default_factory=list)
    quiet_s: float = 4 * LASTING_S
    quiet_until_s: float = 0.0


class RunSummary:
    """Takes the status now and then, and logs advice once it has lasted. Memory is bounded."""

    def __init__(self) -> None:
        self.snapshots, self._now_s = 0, 0.0
        self._states: dict[str, int] = defaultdict(int)
        self._sinr_db: dict[float, int] = defaultdict(int)
        self._direction_deg: dict[float, int] = defaultdict(int)
        self._kinds: dict[str, _Kind] = defaultdict(_Kind)

    def add(self, status: Status, snapshots: int, rate_hz: float | None) -> None:
        """``status`` stands for the last ``snapshots``."""
        self.snapshots += snapshots
        self._states[status.state] += snapshots
        for counts, value in ((self._sinr_db, status.sinr_db), (self._direction_deg, status.direction_deg)):
            if value is not None and abs(value) <= 360:
                counts[round(value, 1)] += snapshots
        seconds = snapshots / (rate_hz or _ASSUMED_RATE_HZ)
        self._now_s += seconds
        if status.advice or self._kinds:
            self._follow(status.advice, snapshots, seconds)

    @property
    def states(self) -> dict[str, float]:
        """The share of the run in each state, the largest first."""
        ranked = sorted(self._states.items(), key=lambda item: -item[1])
        return {state: count / self.snapshots for state, count in ranked}

    @property
    def sinr_db(self) -> float | None:
        """The median, over the time that there was an estimate."""
        return _median(self._sinr_db) if self._sinr_db else None

    @property
    def direction_deg(self) -> float | None:
        """The median, or None if the signal was not near any one direction for half of its time."""
        if not self._direction_deg:
            return None
        usual = max(self._direction_deg, key=self._direction_deg.__getitem__)
        turns = {angle: (angle - usual + 180) % 360 - 180 for angle in self._direction_deg}
        median = _median({usual + turns[angle]: count for angle, count in self._direction_deg.items()})
        near = {angle: off for angle, turn in turns.items() if (off := abs(usual + turn - median)) <= _JITTER}
        if 2 * sum(self._direction_deg[angle] for angle in near) <= sum(self._direction_deg.values()):
            return None
        return min(near, key=near.__getitem__)

    @property
    def advice(self) -> dict[str, float]:
        """What held for a good part of the run, or still does, and for which share of it."""
        ranked = sorted(self._all_advice(), key=lambda each: -each.snapshots)
        return {
            each.text: each.snapshots / self.snapshots
            for each in ranked
            if each.snapshots >= _WORTH_TELLING * self.snapshots or each.standing_s >= LASTING_S
        }

    def log_the_rest(self) -> None:
        """For the end of a run that was too short for its advice to last."""
        if self._now_s < 2 * LASTING_S:
            for each in self._all_advice():
                if not each.logged and 2 * each.snapshots >= self.snapshots:
                    each.logged = True
                    log.info("%s", each.text)

    def _all_advice(self) -> list[_Advice]:
        return [each for kind in self._kinds.values() for each in kind.members]

    def _follow(self, texts: tuple[str, ...], snapshots: int, seconds: float) -> None:
        present = {id(self._known(text)) for text in texts}
        for kind in self._kinds.values():
            for each in kind.members:
                if id(each) not in present:
                    each.standing_s = min(each.standing_s, 0.0) - seconds
                    each.logged &= each.standing_s > -LASTING_S
                    continue
                each.snapshots += snapshots
                each.standing_s = max(each.standing_s, 0.0) + seconds
                if not each.logged and each.standing_s >= LASTING_S and self._now_s >= kind.quiet_until_s:
                    log.info("%s", each.text)
                    each.logged, kind.quiet_until_s = True, self._now_s + kind.quiet_s
                    kind.quiet_s = min(2 * kind.quiet_s, _LONGEST_QUIET_S)

    def _known(self, text: str) -> _Advice:
        members = self._kinds[_NUMBER.sub("#", text)].members
        for each in members:
            pairs = zip(_NUMBER.findall(text), _NUMBER.findall(each.text), strict=False)
            if all(abs((float(a) - float(b) + 180) % 360 - 180) <= _JITTER for a, b in pairs):
                if each.standing_s < LASTING_S:  # the first estimates are the roughest
                    each.text = text
                return each
        if len(members) >= _KEPT_ADVICE:
            members.remove(min(members, key=lambda each: each.snapshots))
        members.append(_Advice(text))
        return members[-1]


def _median(counts: dict[float, int]) -> float:
    values = sorted(counts)
    running = np.cumsum([counts[value] for value in values])
    return values[int(np.searchsorted(running, running[-1] / 2))]
