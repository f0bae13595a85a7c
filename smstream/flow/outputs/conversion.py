"""Turns a stream's frames into an output's: another rate, audio, a level that fits."""

import logging
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smstream.dsp.backend.demodulators import MODES, Demodulator
from smstream.dsp.backend.level import AutoGain, clip
from smstream.dsp.backend.processors import Processor, Series, Signal
from smstream.dsp.backend.resampler import MAX_UPSAMPLING, Resampler
from smstream.dsp.looks import WHOLE_BAND
from smstream.errors import OutputError, SettingError
from smstream.flow.outputs.settings import AUDIO_HZ, OutputSettings
from smstream.stream.frame import Frame
from smstream.text import with_prefix

_MOST_OUTPUT = 2**20  # from one piece of a frame, however far it is upsampled
_GUESSED_RATE_HZ = 1e6  # only to time the level of a stream that gives none
_FIRST_S, _UNPACED_FIRST_S = 0.5, 10.0  # of signal, held back at the start to set the level from
_ABSURD = 1e30

log = logging.getLogger(__name__)


class _Mark(NamedTuple):
    """An input frame's metadata, which waits for the steps to let its samples out."""

    at: int
    """How many output samples come before it."""
    frame: Frame


class Conversion:
    """Every index and time is restated at the output's rate. Filters start afresh after a gap.

    Args:
        bounded: Whether the output holds only ±1.
    """

    def __init__(self, settings: OutputSettings, rate_hz: float | None, bounded: bool) -> None:
        self.clipped = 0
        self._settings, self._bounded = settings, bounded
        self._rate_hz = rate_hz or (AUDIO_HZ if settings.demod else None)
        self._filters: Processor = Series()
        self._level: Processor = Series()
        self._last: Frame | None = None
        self._ratio = 1.0
        self._marks: deque[_Mark] = deque()
        self._filtered = self._handed_on = 0
        # The present run without a gap: its first index, that of its output, and its mark's place.
        self._run_start = self._run_output_start = self._run_at = 0
        self._strongest_db = -np.inf

    @property
    def held(self) -> int:
        """Samples of the stream whose output is still to come."""
        if self._last is None:
            return 0
        due = self._run_at + (self._last.next_sample - self._run_start) * self._ratio
        return max(round((due - self._handed_on) / self._ratio), 0)

    def convert(self, frame: Frame) -> Iterator[Frame]:
        """The output that is ready. `finish` gives the rest."""
        if isinstance(self._level, AutoGain) and not frame.unpaced:  # a pipe may turn out to be paced
            self._level.wait_at_most(_FIRST_S)
        if not len(frame):
            return
        last = self._last
        if last is None or frame.channels != last.channels:
            yield from self._drained()
            self._level = self._level_for(frame)
            self._start_run(frame)
        elif not frame.continues(last):
            yield from self._frames(self._level.process(self._filter(last.samples[:0], last=True)))
            self._start_run(frame)
        self._last = frame
        self._mark(frame)
        samples, piece = _finite(frame.samples), max(int(_MOST_OUTPUT / self._ratio), 1)
        for start in range(0, len(frame), piece):
            yield from self._frames(self._level.process(self._filter(samples[start : start + piece])))

    def finish(self) -> Iterator[Frame]:
        yield from self._drained()
        threshold_db, strongest_db = self._settings.squelch, self._strongest_db
        if threshold_db is not None and -np.inf < strongest_db <= threshold_db:
            log.warning(
                f"the squelch never opened: the channel reached {strongest_db:.0f} dB; set --squelch lower"
            )

    def close(self) -> None:
        self._filters = Series()  # soxr prints a page of warnings if one of its streams outlives Python

    def _drained(self) -> Iterator[Frame]:
        if self._last is not None:
            rest, self._last = self._filter(self._last.samples[:0], last=True), None
            yield from self._frames(self._level.process(rest, last=True))

    def _level_for(self, frame: Frame) -> Processor:
        demod = self._settings.demod
        fits = MODES[demod].is_fm if demod else frame.full_scale is not None  # as a radio's own samples do
        if fits or not self._bounded:
            return Series()
        rate_hz = self._rate_hz or frame.rate_hz or _GUESSED_RATE_HZ
        first_s = _UNPACED_FIRST_S if frame.unpaced else _FIRST_S
        return AutoGain(rate_hz, first_s, 1.0 if _has_unit_power(frame) else None)

    def _start_run(self, frame: Frame) -> None:
        if self._rate_hz:
            self._filters, self._ratio = self._filters_for(frame, self._rate_hz)
        earliest = self._run_output_start + self._filtered - self._run_at
        self._run_start, self._run_at = frame.first_sample, self._filtered
        self._run_output_start = max(round(frame.first_sample * self._ratio), earliest)

    def _filters_for(self, frame: Frame, to_hz: float) -> tuple[Processor, float]:
        settings, from_hz = self._settings, frame.rate_hz
        key = "demod" if settings.demod else "output_rate"
        if not from_hz:
            raise SettingError("needs the stream's sample rate, which is unknown; give the input --rate", key)
        highest_hz = max(to_hz, MODES[settings.demod].rate_hz if settings.demod else 0)
        if highest_hz > MAX_UPSAMPLING * from_hz:
            problem = f"needs over {MAX_UPSAMPLING} times the stream's {with_prefix(from_hz, 'S/s')}"
            raise SettingError(f"{problem}; check both rates", key)
        if not settings.demod:
            return Resampler(from_hz, to_hz), to_hz / from_hz
        require_one_channel(frame, "audio")
        demodulator = Demodulator(
            settings.demod,
            from_hz,
            to_hz,
            bandwidth_hz=_bandwidth_hz(frame, from_hz),
            deemphasis_us=settings.deemphasis,
            squelch_db=settings.squelch,
        )
        return demodulator, to_hz / from_hz

    def _mark(self, frame: Frame) -> None:
        exact = (frame.first_sample - self._run_start) * self._ratio
        into_run, time_ns = round(exact), frame.time_ns
        if time_ns is not None and self._rate_hz:
            time_ns += round((into_run - exact) / self._rate_hz * 1e9)
        described = frame.but(
            samples=np.empty((0, frame.channels), np.complex64),
            first_sample=self._run_output_start + into_run,
            rate_hz=self._rate_hz or frame.rate_hz,
            time_ns=time_ns,
            end=False,
        )
        at = self._run_at + into_run
        while self._marks and self._marks[-1].at >= at:  # those frames were too short to give a sample
            described = described.but(gap=self._marks.pop().frame.gap or described.gap)
        self._marks.append(_Mark(at, described))

    def _filter(self, x: Signal, last: bool = False) -> Signal:
        y = self._filters.process(x, last)
        self._filtered += len(y)
        if last and isinstance(self._filters, Demodulator) and self._filters.squelch:
            self._strongest_db = max(self._strongest_db, self._filters.squelch.strongest_db)
        return y

    def _frames(self, y: Signal) -> Iterator[Frame]:
        if self._bounded:
            y, clipped = clip(y)
            self.clipped += clipped
        rest, marks = y.astype(np.complex64, copy=False), self._marks
        while len(rest):
            while len(marks) > 1 and marks[1].at <= self._handed_on:
                marks.popleft()
            length = marks[1].at - self._handed_on if len(marks) > 1 else len(rest)
            samples, rest = rest[:length], rest[length:]
            frame = marks[0].frame.without_first(self._handed_on - marks[0].at).but(samples=samples)
            self._handed_on += len(samples)
            yield frame


def require_one_channel(frame: Frame, output: str) -> None:
    if frame.channels != 1:
        raise OutputError(
            f"{output} takes one signal, and the stream has {frame.channels} channels; "
            "take it from a beamformer, and not from the source"
        )


def _has_unit_power(frame: Frame) -> bool:
    """Only auto mode sets a level, and not for a whole band. A frame names no setting that is a default."""
    made_by = frame.beamformer
    described = made_by.get("algorithm"), made_by.get("mode", "auto"), made_by.get("level", "unit")
    return described == ("sm-cm-gsc", "auto", "unit") and made_by.get("look") not in WHOLE_BAND


def _bandwidth_hz(frame: Frame, rate_hz: float) -> float | None:
    """The channel that the user chose, if any."""
    bandwidth = frame.beamformer.get("bandwidth")
    return bandwidth if isinstance(bandwidth, int | float) and 0 < bandwidth <= rate_hz else None


def _finite(samples: Signal) -> Signal:
    """One NaN would spread through a filter, and stay in a running mean for good."""
    parts = samples.view(np.float32)
    if parts.min() > -_ABSURD and parts.max() < _ABSURD:
        return samples
    return np.where(np.abs(parts) < _ABSURD, parts, np.float32(0)).view(np.complex64)
