"""Gathers the pieces in which a radio delivers its samples into frames, and keeps their index and time."""

import time

import numpy as np

from smstream.array_types import Samples
from smstream.stream.frame import Frame

MAX_WAIT_S = 0.02
"""A frame that is still not full after this long goes out short."""
MAX_OVERFLOW_S = 60
"""A longer jump in a radio's time is taken for its clock being set, not for lost samples."""


class Framer:
    """Describe the stream in order with the other methods, and collect its frames with `take`."""

    def __init__(self, origin: str, frame_size: int, dtype: type[np.generic] = np.complex64) -> None:
        self._origin, self._frame_size, self._dtype = origin, frame_size, dtype
        self._rate_hz: float | None = None
        self._frequency_hz: float | None = None
        self._clock: tuple[int, int] | None = None
        """The index and time of the last sample whose time was given."""
        self._next_sample = 0
        self._gap = False
        self._pieces: list[Samples] = []
        self._held = 0
        self._held_since = 0.0
        self._ready: list[Frame] = []

    def add(self, samples: Samples) -> None:
        """Append (n, m) snapshots, which must not change until they have come out in a frame."""
        while len(samples):
            piece, samples = np.split(samples, [self._frame_size - self._held])
            if not self._pieces:
                self._held_since = time.monotonic()
            self._pieces.append(piece)
            self._held += len(piece)
            self._next_sample += len(piece)
            if self._held == self._frame_size:
                self._finish_frame()

    def skip(self, lost: int) -> None:
        """This many snapshots are missing here."""
        self.mark_gap()
        self._next_sample += lost

    def mark_gap(self) -> None:
        """The stream breaks here. The next `stamp`, if one comes at once, tells how much was lost."""
        self._finish_frame()
        self._gap = self._next_sample > 0

    def restart(self) -> None:
        """The stream breaks here, and the radio's clock no longer holds."""
        self.mark_gap()
        self._clock = None

    def tune(self, rate_hz: float | None, frequency_hz: float | None) -> None:
        """These apply from the next snapshot on. None leaves a value as it is."""
        old = self._rate_hz, self._frequency_hz
        new = rate_hz or self._rate_hz, frequency_hz or self._frequency_hz
        if new == old:
            return
        self._finish_frame()
        if any(before not in (None, after) for before, after in zip(old, new, strict=True)):
            self.mark_gap()
        now_ns = self._time_of(self._next_sample)
        self._clock = None if now_ns is None else (self._next_sample, now_ns)
        self._rate_hz, self._frequency_hz = new

    def stamp(self, time_ns: int) -> None:
        """The time of the next snapshot. If it is later than counting predicts, the radio overflowed."""
        expected_ns = self._time_of(self._next_sample)
        if self._rate_hz is None or expected_ns is None:
            self._finish_frame()
        elif abs(lost := (late_s := (time_ns - expected_ns) / 1e9) * self._rate_hz) > 0.75:
            self.skip(round(lost) if 0 < late_s <= MAX_OVERFLOW_S else 0)
        self._clock = self._next_sample, time_ns

    def take(self) -> list[Frame]:
        if time.monotonic() - self._held_since >= MAX_WAIT_S:
            self._finish_frame()
        ready, self._ready = self._ready, []
        return ready

    def _finish_frame(self) -> None:
        if not self._pieces:
            return
        first_sample = self._next_sample - self._held
        samples: Samples = np.empty((self._held, self._pieces[0].shape[1]), self._dtype)
        self._ready.append(
            Frame(
                samples=np.concatenate(self._pieces, out=samples),
                first_sample=first_sample,
                rate_hz=self._rate_hz,
                frequency_hz=self._frequency_hz,
                time_ns=self._time_of(first_sample),
                gap=self._gap,
                origin=self._origin,
            )
        )
        self._pieces, self._held, self._gap = [], 0, False

    def _time_of(self, sample: int) -> int | None:
        if self._clock is None:
            return None
        stamped, time_ns = self._clock
        if sample == stamped:
            return time_ns
        elapsed_ns = (sample - stamped) * 1e9 / self._rate_hz if self._rate_hz else np.inf
        return time_ns + round(elapsed_ns) if 0 <= time_ns + elapsed_ns < 2**63 else None
