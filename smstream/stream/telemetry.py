"""What a beamformer block reports about its frames."""

from dataclasses import dataclass

import numpy as np

from smstream.array_types import Flags, Reals, Samples
from smstream.dsp.interface import EmitterStatus
from smstream.dsp.looks import WHOLE_BAND

_USABLE_DB = 10.0  # below the median channel, for an antenna that still works


@dataclass(frozen=True, kw_only=True, eq=False)
class Preview:
    """A short raw excerpt from the start of a frame. Monitors do the display maths on it."""

    snapshots: Samples
    """(k, m) input of the beamformer, after any tuner."""
    output: Samples
    """(k,) output for the same snapshots."""
    positions: Reals
    """(m, 3) antenna positions in wavelengths."""
    untuned: Samples | None = None
    """One antenna before the tuner, if there is a tuner."""


@dataclass(frozen=True, kw_only=True)
class Change:
    """A control command that took effect."""

    sample: int
    """Index of the first output sample that it affected."""
    description: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Telemetry:
    """One report, of a frame or of several in a row.

    Indices and rates are those of the output stream; totals run from the block's start.
    """

    beam: str
    """Name of the beamformer block."""
    stream_id: str
    """Changes when the block restarts."""
    origin: str
    first_sample: int
    rate_hz: float | None
    frequency_hz: float | None
    sent_ns: int
    """Unix time of the report."""
    end: bool

    updated: Flags
    """(n,) whether each snapshot updated the weights."""
    gamma: Reals
    """(n,) the bound γ(i) that each snapshot was tested against."""
    update_rate: float
    """Share of this frame's snapshots that updated, from 0 to 1."""
    modulus_error: float
    """Root mean square of |y|² - 1 over the frame."""
    weights: Samples
    """(m,) overall weights after the frame."""

    algorithm: str
    state: str
    """As `Status.state`: "acquiring", "locked", "fallback", "no signal" or "running"."""
    frozen: bool
    angles: str
    look_deg: float
    """With a ``look`` word it is the signal's direction, or 0 if that is not known."""
    direction_deg: float | None
    sinr_db: float | None

    levels_db: Reals
    """(m,) input power of each channel, in dB relative to 1."""
    clipping: Reals
    """(m,) share of each channel's samples that clip, from 0 to 1."""
    received_samples: int
    lost_samples: int
    bad_samples: int
    bad_messages: int
    load: float
    """Share of recent wall time spent processing, from 0 to 1."""
    latency_s: float | None
    """From the source sending the frame to its output leaving this block."""

    look: str = ""
    """A word such as "any" or "emitter-2", while it stands in place of an angle."""
    null_deg: tuple[float, ...] = ()
    null_words: tuple[str, ...] = ()
    """The nulls that are not angles, such as "emitter-1"."""
    has_geometry: bool = True
    """False if nobody has said where the antennas are. Every angle is then only that of an assumed line."""
    emitters: tuple[EmitterStatus, ...] = ()
    advice: tuple[str, ...] = ()
    """As `Status.advice`."""
    input_rate_hz: float | None = None
    """Before the tuner."""
    offset_hz: float = 0.0
    """Of the tuner's channel from the input's centre."""
    bandwidth_hz: float | None = None

    warnings: tuple[str, ...] = ()
    """Standing problems that only the block can know of, in plain words."""
    changes: tuple[Change, ...] = ()
    """The latest control commands. They repeat, so that a listener that drops reports still sees them."""
    preview: Preview | None = None
    """Attached about 20 times a second."""

    @property
    def is_whole_band(self) -> bool:
        """Each frequency then has its own weights, of which ``weights`` shows little."""
        return self.look in WHOLE_BAND

    @property
    def has_pattern(self) -> bool:
        return self.has_geometry and not self.is_whole_band

    @property
    def nulls(self) -> tuple[float | str, ...]:
        return *self.null_deg, *self.null_words

    @property
    def working_antenna(self) -> int:
        """The channel that the output is compared with: the first that is not far below the others."""
        return int(np.argmax(self.levels_db >= np.median(self.levels_db) - _USABLE_DB))
