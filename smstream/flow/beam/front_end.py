"""What happens to a frame before it is beamformed: channel map, DC block, calibration, alignment, tuner."""

import copy
import logging
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.dsp.frontend.settings import FrontEndSettings, channel_offset
from smstream.dsp.interface import State, restore_state
from smstream.errors import InputError, SettingError
from smstream.flow.beam.broken_channels import BrokenChannels
from smstream.flow.beam.calibration_file import CalibrationFile
from smstream.flow.beam.input_checks import InputChecks
from smstream.stream.frame import Frame
from smstream.text import with_prefix

if TYPE_CHECKING:
    from smstream.dsp.frontend.alignment import OffsetTracker
    from smstream.dsp.frontend.filters import Decimator, Filter

_TRACKER = "offsets."

log = logging.getLogger(__name__)


class FrontEnd:
    """Frames in, frames out. It is built for the first frame, and again if the rate or channels change."""

    def __init__(self, settings: FrontEndSettings) -> None:
        self._settings = settings
        self._calibration = CalibrationFile(settings.calibration) if settings.calibration else None
        self.tune, self.bandwidth = settings.tune, settings.bandwidth
        """As given, or as `retune` left them."""
        self.keeps_rate = True
        """Whether the output's rate stays when the bandwidth changes, as a file or a link needs."""
        self.corrected: Samples = np.empty((0, 1), np.complex64)
        """The latest frame's samples after the corrections, and before the tuner."""
        _compile_for(settings)
        self._checks = InputChecks(settings.calibration)
        self._broken = BrokenChannels(0)
        self._corrections: list[Filter] = []
        self._tracker: OffsetTracker | None = None
        self._tuner: list[Decimator] = []
        self.offset_hz = 0.0
        """Of the channel from the input's centre."""
        self._centre_hz: float | None = None
        self._inputs: list[int] = []
        self._built_for: tuple[int, float | None] | None = None
        self._saved: Mapping[str, NDArray[Any]] | None = None
        self._held: list[Frame] = []
        self._wanted = int(not settings.no_align)  # snapshots of a recording that `admit` has yet to see
        self._next_in = self._next_out = 0
        # Flags wait here while decimation leaves no sample to carry them.
        self._gap = False
        self._overdriven: set[int] = set()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._checks.warnings

    def admit(self, frame: Frame) -> list[Frame]:
        """The frames to `process` next. A recording's start is held back, to be aligned from sample 0 on."""
        frame = self._without_broken_channels(frame)
        if not self._wanted:
            return [frame]
        if not frame.unpaced or self._saved or (self._held and not frame.continues(self._held[-1])):
            return [*self.release(), frame]
        self._held.append(frame)
        if frame.end:
            return self.release()
        if frame.next_sample - self._held[0].first_sample >= self._wanted:
            self._learn(final=False)
        return [] if self._wanted else self.release()

    def release(self) -> list[Frame]:
        """What `admit` still holds, when no more will come."""
        if self._wanted and any(self._held):
            self._learn(final=True)
        held, self._held, self._wanted = self._held, [], 0
        return held

    def process(self, frame: Frame) -> Frame:
        """The result may be empty. Snapshots that were lost keep their indices at the new rate too."""
        frame = self._mapped(frame)
        if frame.frequency_hz not in (None, self._centre_hz):
            self._follow_centre(frame.frequency_hz)
        self._checks.watch(frame, self._inputs)
        self._follow_indices(frame)
        return self._filter(frame)

    def retune(self, tune: float | None = None, bandwidth: float | None = None) -> None:
        """Take another channel from the next frame on, which is marked as a gap. None keeps a value.

        The output's rate and indices run on. A `SettingError` leaves everything as it was.
        """
        if self._built_for is None:
            name = "bandwidth" if tune is None else "tune"
            raise SettingError("cannot change before the stream has begun; try again then", name)
        asked = FrontEndSettings(tune=tune, bandwidth=bandwidth)
        running = self._tuner
        self._set_tuner(self.tune if tune is None else asked.tune, asked.bandwidth or self.bandwidth)
        for new, old in zip(self._tuner, running, strict=False) if self.keeps_rate else ():
            new.take_over(old)
        self._gap = True

    def get_state(self) -> State:
        if self._saved:
            return {name: values.copy() for name, values in self._saved.items()}
        arrays = {"next": np.array([self._next_in, self._next_out], np.int64), **self._filter_state()}
        if (self.tune, self.bandwidth) != (self._settings.tune, self._settings.bandwidth):
            arrays["retuned"] = np.array([self.tune or 0.0, self.bandwidth or 0.0])
        if self._tracker:
            arrays |= {_TRACKER + name: values for name, values in self._tracker.get_state().items()}
        return {name: values.copy() for name, values in arrays.items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `get_state` of a front end with the same settings, from the next frame on."""
        self._saved, self._built_for = state, None

    def _without_broken_channels(self, frame: Frame) -> Frame:
        if not len(frame):
            return frame
        if len(self._broken.runs) != frame.channels:
            self._broken = BrokenChannels(frame.channels)
        samples, broken = self._broken.mend(frame.samples)
        self._checks.left_out([n for n in broken if n in self._settings.selected_channels(frame.channels)])
        return frame.but(samples=samples) if broken else frame

    def _mapped(self, frame: Frame) -> Frame:
        if self._settings.channel_map:
            frame = _select(frame, self._settings.selected_channels(frame.channels))
        if self._built_for != (frame.channels, frame.rate_hz) and (len(frame) or self._built_for is None):
            self._build(frame)
        return frame

    def _learn(self, *, final: bool) -> None:
        samples, self._wanted = np.concatenate([self._mapped(each).samples for each in self._held]), 0
        if self._tracker:
            for each in copy.deepcopy(self._corrections):
                samples = each.process(samples)
            self._wanted = self._tracker.learn(samples, final=final)

    def _build(self, frame: Frame) -> None:
        from smstream.dsp.frontend.alignment import OffsetTracker
        from smstream.dsp.frontend.filters import Aligner, DcBlocker

        settings = self._settings
        if self._built_for is not None:
            self._gap |= bool(self._corrections or self._tuner)
            self._next_out -= self._tracker.wait if self._tracker and not self._tuner else 0
        self._built_for, self._centre_hz = (frame.channels, frame.rate_hz), frame.frequency_hz
        self._inputs = list(settings.channel_map or range(frame.channels))
        self._corrections = [DcBlocker(frame.channels)] if settings.dc_block else []
        if self._calibration:
            errors = self._calibration.errors_of(self._inputs, mapped=bool(settings.channel_map))
            self._calibration.warn_if_stale(frame.rate_hz, frame.frequency_hz)
            delays, gains = np.array([e.delay for e in errors]), np.array([e.gain for e in errors])
            self._corrections.append(Aligner(delays, gains))
        self._tracker = (
            None if settings.no_align or frame.channels < 2 else OffsetTracker(frame.channels, frame.rate_hz)
        )
        if self._saved and np.shape(self._saved.get("retuned", ())) == (2,):
            self.tune, self.bandwidth = (float(value) or None for value in self._saved["retuned"])
        if self.tune or self.bandwidth:
            self._set_tuner(self.tune, self.bandwidth)
        if self._saved:
            self._restore(self._saved)
            self._saved = None

    def _restore(self, saved: Mapping[str, NDArray[Any]]) -> None:
        indices = np.zeros(2, np.int64)
        tracked = {name.removeprefix(_TRACKER): saved[name] for name in saved if name.startswith(_TRACKER)}
        try:
            restore_state({"next": indices, **self._filter_state()}, saved)
            if self._tracker and np.shape(tracked.get("late", ())) == self._tracker.late.shape:
                self._tracker.set_state(tracked)
        except InputError:
            problem = "the state file is from a stream with another sample rate or channel count"
            raise InputError(f"{problem}; delete it to start afresh") from None
        self._next_in, self._next_out = indices.tolist()

    def _filter_state(self) -> State:
        filters = enumerate([*self._corrections, *self._tuner])
        return {f"{n}.{name}": values for n, each in filters for name, values in each.state.items()}

    def _set_tuner(self, tune: float | None, bandwidth: float | None) -> None:
        from smstream.dsp.frontend.tuner import decimation, design_tuner

        assert self._built_for
        channels, rate_hz = self._built_for[0], self._settings.needed_rate(self._built_for[1])
        offset_hz = channel_offset(tune or 0.0, bandwidth, rate_hz, self._centre_hz)
        if tune and tune == offset_hz and self._centre_hz:
            _question_offset(tune, self._centre_hz, rate_hz)
        factors = decimation(rate_hz, self._settings.bandwidth if self.keeps_rate else bandwidth)
        self._tuner = design_tuner(channels, rate_hz, offset_hz, bandwidth, factors)
        self.tune, self.bandwidth, self.offset_hz = tune, bandwidth, offset_hz

    def _follow_centre(self, centre_hz: float | None) -> None:
        """A channel that was given by its frequency stays there when the radio moves."""
        self._centre_hz = centre_hz
        if self.tune and self.tune != self.offset_hz:
            try:
                self.retune()
            except SettingError:
                wanted = with_prefix(self.tune, "Hz", 10)
                log.warning("the radio was retuned, and no longer covers %s", wanted)

    def _follow_indices(self, frame: Frame) -> None:
        if frame.first_sample < self._next_in:  # a new stream, such as the next file of a capture
            self._next_in = self._next_out = 0
            if self._tracker and self._tracker.wait:
                self._tracker.finish()
        lost = frame.first_sample - self._next_in
        if lost or frame.gap:
            for each in filter(None, (*self._corrections, self._tracker, *self._tuner)):
                lost = each.skip(lost)
        self._next_in, self._next_out = frame.next_sample, self._next_out + lost

    def _filter(self, frame: Frame) -> Frame:
        samples, factor = np.ascontiguousarray(frame.samples), 1
        lead = 0.0  # inputs from the frame's start to the moment that its first output shows
        for each in self._corrections:
            samples, lead = each.process(samples), lead - each.delay
        if self._tracker:
            lead += self._tracker.wait
            samples = self._align(self._tracker, samples, frame.end)
        self.corrected = samples
        for each in self._tuner:
            lead += factor * (each.wait - each.delay)
            samples, factor = each.process(samples), factor * each.factor
        first_sample = self._next_out
        self._next_out += len(samples)
        if samples is frame.samples and first_sample == frame.first_sample and not self._gap:
            return frame
        gap, overdriven = self._gap or frame.gap, self._overdriven.union(frame.overdriven)
        self._gap, self._overdriven = (False, set()) if len(samples) else (gap, overdriven)
        rate_hz, frequency_hz, time_ns = frame.rate_hz, frame.frequency_hz, frame.time_ns
        if time_ns is not None and rate_hz:
            time_ns += math.floor(lead / rate_hz * 1e9)
        return frame.but(
            samples=samples,
            first_sample=first_sample,
            rate_hz=rate_hz and rate_hz / factor,
            frequency_hz=None if frequency_hz is None else frequency_hz + self.offset_hz,
            time_ns=time_ns,
            gap=gap,
            overdriven=tuple(sorted(overdriven)),
        )

    def _align(self, tracker: "OffsetTracker", samples: Samples, end: bool) -> Samples:
        if len(samples):
            samples = tracker.process(samples)
        if end and len(rest := tracker.finish()):
            samples = np.concatenate([samples, rest]) if len(samples) else rest
        while tracker.news:
            self._checks.offsets(tracker.news.pop(0), self._inputs, float(np.ptp(tracker.late)))
        return samples


def _question_offset(tune: float, centre_hz: float, rate_hz: float) -> None:
    """Speak up if an offset, with or without an SI prefix, is also a frequency in the band."""
    for prefix, scale in (("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9)):
        if tune > 0 and abs(tune * scale - centre_hz) < rate_hz / 2:
            given, tuned = (with_prefix(hz, "Hz", 10) for hz in (tune, centre_hz + tune))
            meant = f"for {tune:.10g} {prefix}Hz write {tune:.10g}{prefix}"
            if scale > 1e3 and centre_hz > 2 * rate_hz:  # then hardly any offset fits by chance
                problem = f"is an offset of only {given}; {meant}"
                raise SettingError(f"{problem}, or for that offset {centre_hz + tune:.12g}", "tune")
            if prefix:
                log.warning("--tune is taken as an offset of %s; %s", given, meant)
            else:
                log.info("%s could be a frequency too, but is taken as an offset: tuned to %s", given, tuned)
            return


def _compile_for(settings: FrontEndSettings) -> None:
    """Now, so that no frame has to wait. What only a fault or a command needs is left until then."""
    from smstream.dsp.compiled import filter_kernels, watch_kernels

    for kernel, is_needed in (
        (watch_kernels.count_peaks, True),
        (watch_kernels.watch_coherence, not settings.no_align),
        (filter_kernels.remove_mean, settings.dc_block),
        (filter_kernels.align, settings.calibration),
        (filter_kernels.decimate, settings.tune or settings.bandwidth),
        (filter_kernels.rotate, settings.tune),
    ):
        if is_needed:
            kernel.prepare()


def _select(frame: Frame, inputs: list[int]) -> Frame:
    return frame.but(
        samples=np.take(frame.samples, inputs, axis=1),
        positions_m=None if frame.positions_m is None else frame.positions_m[inputs],
        overdriven=tuple(n for n, channel in enumerate(inputs) if channel in frame.overdriven),
    )
