"""The one rule for when a stream is examined. Every count is of snapshots in the stream, never of calls.

::

    a change                 a calm stream is examined ever more rarely
    |------|----------|  gap  |----------|          gap          |----------|
     window   window             window                             window
"""

import numpy as np

from smstream.array_types import Samples

_LONGEST_GAP_S = 2.0  # no alarm tells that a jammer has left, so this is how old a status may get
_LONGEST_GAP = 2**23  # snapshots, where the rate is unknown: 3.5 s of a KrakenSDR
_BACKOFF = 3  # a gap is this many times the calm before it
# After a burst of windows, each must be paid for with a gap, so that a stream which changes without pause
# has a bounded cost. Examining one takes some 15 ms: a tenth of this time, or as long as these snapshots.
_COST_S, _LEAST_COST, _BURST = 0.15, 30_000, 50


class Scheduler:
    """Gathers the snapshots of the next window, and lets those of a gap go by."""

    rate_hz: float | None = None
    now: int = 0
    """Snapshots so far."""
    changed_at: int = 0
    _debt: int = 0
    _gap: int = 0
    _filled: int = 0
    _window: Samples

    def __init__(self, channels: int, length: int) -> None:
        self._window = np.zeros((length, channels), np.complex64)

    @property
    def wanted(self) -> int:
        """Snapshots until the gap ends, or the window is full. At zero, examine it and call `plan`."""
        return self._gap or len(self._window) - self._filled

    @property
    def window(self) -> Samples:
        return self._window[: self._filled]

    @property
    def is_gathering(self) -> bool:
        return not self._gap

    @property
    def can_hurry(self) -> bool:
        return self._debt < _BURST * self._cost

    @property
    def _cost(self) -> int:
        return max(int(_COST_S * (self.rate_hz or 0)), _LEAST_COST)

    def add(self, x: Samples) -> None:
        """The next snapshots of the stream: `wanted` of them at the most."""
        self.now, self._debt = self.now + len(x), max(self._debt - len(x), 0)
        if self._gap:
            self._gap -= len(x)
        else:
            self._window[self._filled : self._filled + len(x)] = x
            self._filled += len(x)

    def restart(self, length: int) -> None:
        """The stream has changed just now, so a new window starts at once."""
        self.changed_at = self.now
        self._start(length, 0)

    def extend(self, length: int) -> None:
        """Keep this window, and examine it again when it has grown to ``length``."""
        self._debt += min(len(self._window), self._cost)
        self._window = np.concatenate([self.window, np.zeros_like(self._window, shape=self._shape(length))])

    def plan(self, length: int, *, has_changed: bool = False, is_urgent: bool = False) -> None:
        """After a window. An urgent one follows with no gap, as far as the cost allows."""
        self._debt += self._cost
        if has_changed:
            self.changed_at = self.now
        longest = int(_LONGEST_GAP_S * self.rate_hz) if self.rate_hz else _LONGEST_GAP
        rest = 0 if is_urgent else min(_BACKOFF * (self.now - self.changed_at), max(longest - length, 0))
        # Windows stop at half of the allowance, and leave the rest for alarms.
        self._start(length, max(rest, self._cost * (2 * self._debt > _BURST * self._cost)))

    def _start(self, length: int, gap: int) -> None:
        self._gap, self._filled = gap, 0
        self._window = np.zeros_like(self._window, shape=self._shape(length))

    def _shape(self, length: int) -> tuple[int, int]:
        return length - self._filled, self._window.shape[1]
