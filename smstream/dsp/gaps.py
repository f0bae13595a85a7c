"""How long a calm stream may go unexamined. No alarm tells that a jammer has left, or a drift has begun."""

LONGEST_GAP = 2**23
"""In snapshots."""
_LONGEST_GAP_S = 2.0


def timely_gap(rate_hz: float | None) -> int:
    """The snapshots after which a status would be too old."""
    return int(_LONGEST_GAP_S * rate_hz) if rate_hz else LONGEST_GAP
