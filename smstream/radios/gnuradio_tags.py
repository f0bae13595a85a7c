"""GNU Radio's receiver tags, ``rx_rate``, ``rx_freq`` and ``rx_time``, to and from frames."""

from collections.abc import Mapping
from typing import Any

from smstream.array_types import Samples
from smstream.protocols import pmt
from smstream.radios.framer import Framer
from smstream.stream.frame import Frame
from smstream.stream.signal_settings import SignalSettings

NAMES = ("rx_rate", "rx_freq", "rx_time")

Tags = Mapping[int, Mapping[str, Any]]
"""Values by position within a run of samples, then by name."""


def add_tagged(framer: Framer, samples: Samples, tags: Tags, given: SignalSettings) -> None:
    """A ``given`` rate or frequency wins over the tags, which a resampler or a mixer passes on unchanged."""
    framer.tune(given.rate, given.frequency)
    start = 0
    for at, values in sorted(tags.items()):
        framer.add(samples[start:at])
        start = at
        rate, frequency, time = map(values.get, NAMES)
        framer.tune(given.rate or pmt.as_hertz(rate), given.frequency or pmt.as_hertz(frequency))
        if (time_ns := pmt.as_time_ns(time)) is not None:
            framer.stamp(time_ns)
    framer.add(samples[start:])


def tags_for(frame: Frame, last: Frame | None) -> dict[str, Any]:
    """The tags of a frame's first sample. As from a USRP, they come at the start and after each break."""
    if last is not None and frame.continues(last):
        return {}
    time = None if frame.time_ns is None or frame.time_ns < 0 else pmt.as_rx_time(frame.time_ns)
    values = (*(hertz and float(hertz) for hertz in (frame.rate_hz, frame.frequency_hz)), time)
    return {name: value for name, value in zip(NAMES, values, strict=True) if value}
