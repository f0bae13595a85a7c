"""The start of every chain: a reader's frames, repeated, paced and stamped."""

import logging
import time
import uuid
from collections.abc import Iterator

from smstream.errors import SettingError
from smstream.flow.blocks.duration import Duration
from smstream.flow.blocks.feeds import FeedWatch
from smstream.flow.blocks.inputs import open_input
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.stream.frame import Frame
from smstream.stream.link.messages import MAX_TEXT
from smstream.stream.link.ports import TICK_S, Inlet
from smstream.stream.link.sample_count import Position, SampleCount, end_after

PACED_FRAME_S = 0.02
"""The longest frame of a paced stream, which bounds its latency at low sample rates."""

log = logging.getLogger(__name__)


class Playback(Inlet):
    """A reader as an inlet.

    Args:
        delivery: The mode for its frames to state. Without it, a radio is live and all else is lossless.
        resumed: Where an earlier run of this source died. Its stream then carries on from there.
        started_at: When that stream began.
        coded: Leave 8-bit samples as they are, for an outlet that is a link.
    """

    def __init__(
        self,
        settings: PlaybackSettings,
        delivery: str | None = None,
        resumed: Position | None = None,
        started_at: float | None = None,
        *,
        coded: bool = False,
    ) -> None:
        self.count = SampleCount(resumed)
        self.reader = open_input(settings)
        self.live = delivery == "live" if delivery else self.reader.live
        self.is_complete = False
        """Whether the input, or its duration, has come to its end."""
        self._settings = settings
        self._unpaced = not (self.live or self.reader.live or settings.realtime)
        self._read_frames = self.reader.coded_frames if coded else self.reader.frames
        self._start = resumed or Position(uuid.uuid4().hex[:16], 0)
        self._duration = (
            Duration(settings.duration, is_radio=self.reader.live, started_at=started_at)
            if settings.duration
            else None
        )
        self._started_at: float | None = None
        self._played_s = 0.0
        try:
            self._frames = self._stream(self._frame_size())
        except BaseException:
            self.close()
            raise
        self._due: Frame | None = None

    @property
    def length(self) -> int | None:
        """Snapshots in all, where known. A duration tells it from the first frame on."""
        limits = None if self._settings.loop else self.reader.length, self._duration and self._duration.stop
        return min((limit for limit in limits if isinstance(limit, int)), default=None)

    @property
    def likely_channels(self) -> int | None:
        """As far as that is known without starting a radio, or taking anything from a pipe."""
        reader, known = self.reader, self._settings.likely_channels
        first = next(reader.frames(1), None) if reader.repeatable and not (known or reader.live) else None
        return known if first is None else first.channels

    def take(self) -> Frame | None:
        if self._due is None:
            self._due = self._read()
        if self._due is None or (self._settings.realtime and self._early_s() > 0):
            return None
        frame, self._due = self._due, None
        # A hole in a recording is no fault of this run. One from a radio is.
        return self.count.add(self._stamped(frame), link_intact=not self.reader.live)

    def end_frame(self) -> Frame:
        end = super().end_frame()
        return self._stamped(end.but(first_sample=max(end.first_sample, self._start.next_sample)))

    @property
    def idle_s(self) -> float:
        """A radio's reader does its own waiting."""
        return min(self._early_s(), TICK_S) if self._settings.realtime else 0.0

    @property
    def bad_messages(self) -> int:
        return self.reader.bad_messages

    def close(self) -> None:
        self.reader.close()

    def _frame_size(self) -> int:
        settings = self._settings
        for name in ("realtime", "loop"):
            if self.reader.live and getattr(settings, name):
                raise SettingError("is for recordings and scenes, not for a radio; drop it", name)
        if settings.loop and not self.reader.repeatable:
            raise SettingError("cannot repeat a pipe; save it to a file first", "loop")
        if not settings.realtime:
            if self.live and not self.reader.live:
                log.info("live delivery drops what the chain cannot take; add --realtime to pace the input")
            return settings.frame_size
        rate_hz = settings.rate
        if not rate_hz and self.reader.repeatable and (first := next(self.reader.frames(1), None)):
            rate_hz = first.rate_hz
        if not rate_hz:
            raise SettingError("is needed for real time, as the input gives no sample rate", "rate")
        return max(1, min(settings.frame_size, int(rate_hz * PACED_FRAME_S)))

    def _stream(self, frame_size: int) -> Iterator[Frame | None]:
        frames = self._from_radio(frame_size) if self.reader.live else self._from_recording(frame_size)
        if self._unpaced and not self.reader.repeatable:
            frames = self._watched_for_a_feed(frames)
        yield from self._duration.limit(frames) if self._duration else frames
        self.is_complete = True
        yield self.end_frame()

    def _from_radio(self, frame_size: int) -> Iterator[Frame | None]:
        offset = self._start.next_sample
        for frame in self._read_frames(frame_size):
            if frame is None or not offset:
                yield frame
            else:
                yield frame.but(
                    first_sample=offset + frame.first_sample, gap=frame.gap or self.count.last is None
                )

    def _from_recording(self, frame_size: int) -> Iterator[Frame | None]:
        start, offset = self._start.next_sample, 0
        while True:
            span = 0
            for frame in self._read_frames(frame_size):
                span = span if frame is None else frame.next_sample
                if frame is None or offset + frame.first_sample < start:
                    yield None
                else:  # the recording's times hold only for its first pass
                    yield (
                        frame.but(first_sample=offset + frame.first_sample, time_ns=None) if offset else frame
                    )
            if not (self._settings.loop and span):
                return
            offset = max(offset + span, start - start % span)

    def _watched_for_a_feed(self, frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
        """An empty frame tells the blocks to put out what they hold back, once a pipe proves to be a feed."""
        watch = FeedWatch()
        for frame in watch.timed(frames):
            yield frame
            if watch.is_feed and self._unpaced and (last := self.count.last) is not None:
                self._unpaced = False
                yield end_after(last).but(end=False)

    def _read(self) -> Frame | None:
        frame = next(self._frames)
        if frame is not None and frame.rate_hz:
            self._started_at = self._started_at or time.monotonic()
            self._played_s += len(frame) / frame.rate_hz
        return frame

    def _stamped(self, frame: Frame) -> Frame:
        return frame.but(
            stream_id=self._start.stream_id,
            live=self.live,
            unpaced=self._unpaced,
            sent_ns=time.time_ns(),
            full_scale=self.reader.full_scale,
            origin=frame.origin[:MAX_TEXT],
            beamformer={},
        )

    def _early_s(self) -> float:
        """Like a radio's, a frame is due when its last sample is."""
        return (self._started_at or 0.0) + self._played_s - time.monotonic()
