"""When auto mode looks at the stream. Every count is of snapshots in the stream, never of calls.

::

    start or alarm                        a calm scene is sampled ever more rarely
    |--.---.-----.------|------|------|   rest   |------|        rest        |------|
       glances           windows
"""

from dataclasses import dataclass

from smstream.dsp.auto.envelope import noise_from_ripple
from smstream.dsp.auto.track import LOCKED, NO_SIGNAL, Track

LONG_WINDOW = 4096

# What each kind of work costs, as the snapshots that must pass to pay for it. A scene that changes
# without pause then slows the stream by a bounded amount, instead of acquiring all the time.
GLANCE_COST, WINDOW_COST, SEARCH_COST = 700, 1000, 4500
_CREDIT = 100_000  # the debt past which alarms are ignored and windows wait

_GLANCES = (24, 56, 160, 448)
_SHORT_WINDOW = 1024
_SETTLING = 6144  # calm snapshots before windows may grow or rest
_LONGEST_REST = 262_144
_LOCATE_EVERY = 4  # windows, unless the scene is in doubt
_MOST_ALARMS = 3  # after which a window is finished whatever happens, so that impulses cannot starve the fit
_MARGINS = (1.35, 4.0)  # least and most


@dataclass
class Schedule:
    short: int
    """Length of a window while the scene is not calm."""
    length: int
    """Of the window being filled."""
    filled: int = 0
    rest: int = 0
    """Snapshots to skip before it."""
    rested: bool = False
    urgent: bool = True
    """Whether the window follows the start or an alarm, and so gets glances."""
    alarms: int = 0
    """Since the last whole window."""
    margin: float = _MARGINS[0]
    """Growth of the output's spread that raises an alarm. False alarms widen it."""
    debt: int = 0

    @classmethod
    def start(cls, m: int) -> "Schedule":
        short = min(max(_SHORT_WINDOW, 16 * m), LONG_WINDOW)
        return cls(short, short)

    @property
    def due(self) -> int:
        """How full the window is when it is next examined."""
        return next((n for n in _GLANCES if n > self.filled), self.length) if self.urgent else self.length

    @property
    def takes_alarms(self) -> bool:
        return self.alarms < _MOST_ALARMS and self.debt < _CREDIT

    def wants_location(self, track: Track) -> bool:
        """Whether to measure the direction and the noise too, which costs more than the fit."""
        in_doubt = self.urgent or (self.rested and track.calm < _LONGEST_REST)
        return in_doubt or track.windows % _LOCATE_EVERY == 0

    def hurry(self, track: Track) -> None:
        """Drop the window and any rest, and start an urgent window now."""
        self.length = LONG_WINDOW if track.unsure else self.short
        self.filled, self.rest, self.urgent = 0, 0, True

    def plan_next_window(self, track: Track) -> None:
        false_alarm = self.urgent and track.calm > 0
        self.margin = min(max(self.margin * (1.1 if false_alarm else 0.99), _MARGINS[0]), _MARGINS[1])
        settled = track.calm >= _SETTLING
        self.length = LONG_WINDOW if track.unsure or (settled and track.memory > LONG_WINDOW) else self.short
        self.rest = max(_safe_rest(track) if settled else 0, self.debt - _CREDIT)
        self.filled, self.alarms, self.rested, self.urgent = 0, 0, self.rest > 0, False


def _safe_rest(track: Track) -> int:
    if track.state == NO_SIGNAL:
        return min(track.calm, 3 * LONG_WINDOW)
    if track.state != LOCKED or track.statistics.count < 0.75 * track.memory:
        return 0
    # The alarm guards a rest only as far as the ripple is noise, and not modulation.
    guarded = max(track.noise_share / noise_from_ripple(track.ripple), 1 / 16)
    return int(min(track.calm, guarded * _LONGEST_REST))
