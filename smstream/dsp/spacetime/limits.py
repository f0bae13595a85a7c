"""How many taps there may be. Importing this does not load Numba."""

import numbers

from smstream.errors import SettingError

AUTO = "auto"
MOST_TAPS = 63
MOST_WEIGHTS = 512
"""Antennas times taps. The work of a design grows with its cube."""
_AUTO_TAPS = 15
_FEWEST_AUTO_WEIGHTS = 50  # a small array has no spare antenna for a jammer's echoes, so it needs more taps


def tap_count(taps: int | str, m: int) -> int:
    """Taps for each of ``m`` antennas. With "auto" it is how many are used when any are."""
    if isinstance(taps, str) and taps == AUTO:
        wanted = max(_AUTO_TAPS, _FEWEST_AUTO_WEIGHTS // m)
        return max(min(wanted, MOST_WEIGHTS // 2 // m) - 1, 0) | 1
    most = max(min(MOST_TAPS, MOST_WEIGHTS // m), 1)
    if isinstance(taps, bool) or not isinstance(taps, numbers.Integral) or not 1 <= int(taps) <= most:
        limits = f"the limits are {MOST_TAPS} taps, and {MOST_WEIGHTS} weights over all antennas"
        raise SettingError(
            f"must be auto or from 1 to {most} for {m} antennas, got {taps!r}; {limits}", "taps"
        )
    return int(taps)


def delay_of(taps: int) -> int:
    """How late the output is: by the middle tap."""
    return (taps - 1) // 2
