"""Takes an excerpt of any input, to scan it or to calibrate from it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from smstream.errors import SettingError
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.blocks.inputs import InputSettings, open_input
from smstream.flow.tasks.info import excerpt
from smstream.settings import setting
from smstream.stream.frame import Frame
from smstream.stream.link.sample_count import end_after

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ExcerptSettings(InputSettings):
    title = "Input"

    skip: int = setting(0, "Start after this many snapshots.", metavar="N", at_least=0)
    samples: int = setting(500_000, "Use at most this many snapshots.", metavar="N", at_least=1)


def excerpt_frames(settings: ExcerptSettings) -> Iterator[Frame]:
    """At least one frame, and none from after a retune."""
    first, passed, end = None, 0, settings.skip + settings.samples
    with open_input(settings) as reader:
        for frame in excerpt(reader, settings.inputs[0]):
            wanted = frame.but(samples=frame.samples[: end - passed]).without_first(
                max(settings.skip - passed, 0)
            )
            passed += len(frame)
            if not len(wanted):
                continue
            first = first or frame
            same = (frame.channels, frame.rate_hz) == (first.channels, first.rate_hz)
            if not same or frame.frequency_hz not in (None, first.frequency_hz):
                log.info("the radio was retuned; --skip %d gives what follows", passed - len(frame))
                return
            yield wanted.but(unpaced=True, full_scale=reader.full_scale)
            if passed >= end:
                return
    if first is None:
        raise SettingError(f"must be below the {passed:,} snapshots that the input gave", "skip")


def tuned_excerpt(settings: ExcerptSettings, front_end: FrontEnd) -> Iterator[tuple[Frame, Frame]]:
    """Each frame of the excerpt before and after the front end. The last is empty before it."""
    for frame in excerpt_frames(settings):
        yield from ((raw, front_end.process(raw)) for raw in front_end.admit(frame))
    yield from ((raw, front_end.process(raw)) for raw in front_end.admit(end_after(frame)))
