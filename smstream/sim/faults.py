"""What a scene can say about the ways in which real paths and receivers differ from ideal ones."""

from dataclasses import dataclass

from smstream.settings import REQUIRED, Settings, setting

MAX_DB = 200
MAX_SNAPSHOTS = 2**53
MAX_DELAY = 65_536
"""Samples. The simulator holds twice this many in memory."""


@dataclass(frozen=True, kw_only=True)
class Echo(Settings):
    """Another path from an emitter to the array."""

    delay: float = setting(REQUIRED, "Samples behind the direct path.", at_least=0, at_most=MAX_DELAY)
    power_db: float = setting(
        -10.0, "Power relative to the direct path.", metavar="DB", at_least=-MAX_DB, at_most=40
    )
    angle: float | None = setting(None, "Direction in degrees. Default: random.", metavar="DEG")
    phase_deg: float | None = setting(
        None, "Phase against the direct path. Default: random.", metavar="DEG", at_least=-360, at_most=360
    )


@dataclass(frozen=True, kw_only=True)
class Slip(Settings):
    """One channel falls out of step for good, as after an overflow."""

    channel: int = setting(REQUIRED, "The channel, counted from 0.", at_least=0)
    at: int = setting(REQUIRED, "The snapshot at which it slips.", at_least=0, at_most=MAX_SNAPSHOTS)
    samples: float = setting(
        REQUIRED, "How much later it runs from then on.", at_least=-MAX_DELAY, at_most=MAX_DELAY
    )


@dataclass(frozen=True, kw_only=True)
class ReceiverFaults(Settings):
    """They act on all that a channel receives, its noise included."""

    delays: tuple[float, ...] = setting(
        (), "Samples by which each channel is late.", at_least=-MAX_DELAY, at_most=MAX_DELAY
    )
    skew: float = setting(0.0, "RMS of a random delay of each channel, in samples.", at_least=0, at_most=8192)
    slips: tuple[Slip, ...] = setting((), "Changes of delay in mid-stream.")
    ripple_db: float = setting(
        0.0,
        "Each channel's gain swings by this much each way across the band.",
        metavar="DB",
        at_least=0,
        at_most=20,
    )
    drift: float = setting(
        0.0, "Each channel is off frequency by up to this many Hz.", metavar="HZ", at_least=0
    )
    iq_image_db: float | None = setting(
        None, "Level of each channel's mirror image.", metavar="DB", at_least=-MAX_DB, at_most=0
    )
