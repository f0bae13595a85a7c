"""The start of every chain: a reader's frames, repeated, paced and stamped."""

import logging
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace

from smstream.errors import SettingError
from smstream.flow.blocks.inputs import open_input
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.stream.frame import Frame
from smstream.stream.link.messages import MAX_TEXT
from smstream.stream.link.ports import TICK_S, Inlet
from smstream.stream.link.sample_count import SampleCount

PACED_FRAME_S = 0.02
"""The longest frame of a paced stream, which bounds its latency at low sample rates."""

log = logging.getLogger(__name__)


class Playback(Inlet):
    """Without a ``delivery`` mode for its frames to state, a radio is live and all else is lossless."""

    def __init__(self, settings: PlaybackSettings, delivery: str | None = None) -> None:
        self.count = SampleCount()
        self.reader = open_input(settings)
        self.live = delivery == "live" if delivery else self.reader.live
        self._settings = settings
        self._stream_id = uuid.uuid4().hex[:16]
        self._started_at: float | None = None
        self._played_s = 0.0
        try:
            self._frames = self._repeated(self._frame_size())
        except BaseException:
            self.close()
            raise
        self._due: Frame | None = None

    def take(self) -> Frame | None:
        if self._due is None:
            self._due = self._read()
        if self._due is None or (self._settings.realtime and self._early_s() > 0):
            return None
        frame, self._due = self._due, None
        # A hole in a recording is history. One from a radio is a loss of this run.
        return self.count.add(self._stamped(frame), blameless=not self.reader.live)

    def end_frame(self) -> Frame:
        return self._stamped(super().end_frame())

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
        if not settings.realtime:
            if self.live and not self.reader.live:
                log.info("live delivery drops what the chain cannot take; add --realtime to pace the input")
            return settings.frame_size
        first = next(self.reader.frames(1))
        if first is None or not first.rate_hz:
            raise SettingError("is needed by --realtime, because the input gives no sample rate", "rate")
        return max(1, min(settings.frame_size, int(first.rate_hz * PACED_FRAME_S)))

    def _repeated(self, frame_size: int) -> Iterator[Frame | None]:
        yield from self.reader.frames(frame_size)
        while self._settings.loop and self.count.last is not None:
            offset = self.count.last.next_sample
            for frame in filter(None, self.reader.frames(frame_size)):
                # The recording's clock cannot be right twice.
                yield replace(frame, first_sample=offset + frame.first_sample, time_ns=None)
        yield self.end_frame()

    def _read(self) -> Frame | None:
        frame = next(self._frames)
        if self._started_at is None:
            self._started_at = time.monotonic()
        if frame is not None and frame.rate_hz:
            self._played_s += len(frame) / frame.rate_hz
        return frame

    def _stamped(self, frame: Frame) -> Frame:
        return replace(
            frame,
            stream_id=self._stream_id,
            live=self.live,
            unpaced=not (self.live or self.reader.live or self._settings.realtime),
            sent_ns=time.time_ns(),
            full_scale=self.reader.full_scale,
            origin=frame.origin[:MAX_TEXT],
            beamformer={},
        )

    def _early_s(self) -> float:
        """Like a radio's, a frame is due when its last sample is."""
        return (self._started_at or 0.0) + self._played_s - time.monotonic()
