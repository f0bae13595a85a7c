"""What happens to a frame before it is beamformed: channel map, DC block, calibration, tuner."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smstream.dsp.frontend.settings import FrontEndSettings, channel_offset
from smstream.dsp.interface import State, restore_state
from smstream.errors import InputError, SettingError
from smstream.flow.beam.calibration_file import CalibrationFile
from smstream.stream.frame import Frame
from smstream.text import with_prefix

if TYPE_CHECKING:
    from smstream.dsp.frontend.filters import Decimator, Filter

log = logging.getLogger(__name__)


class FrontEnd:
    """Frames in, frames out. It is built for the first frame, and again if the rate or channels change."""

    def __init__(self, settings: FrontEndSettings) -> None:
        self._settings = settings
        self._calibration = CalibrationFile(settings.calibration) if settings.calibration else None
        self.tune, self.bandwidth = settings.tune, settings.bandwidth
        """As given, or as `retune` left them."""
        if self.tune or self.bandwidth or settings.dc_block or self._calibration:
            import_module("smstream.dsp.frontend.filters")  # compile now, so that no frame has to wait
        self._corrections: list[Filter] = []
        self._tuner: list[Decimator] = []
        self._offset_hz = 0.0
        self._centre_hz: float | None = None
        self._built_for: tuple[int, float | None] | None = None
        self._saved: Mapping[str, NDArray[Any]] | None = None
        self._next = np.zeros(2, np.int64)  # the index expected next, in and out
        # Flags wait here while decimation leaves no sample to carry them.
        self._gap = False
        self._overdriven: set[int] = set()

    def process(self, frame: Frame) -> Frame:
        """The result may be empty. Snapshots that were lost keep their indices at the new rate too."""
        inputs = self._settings.selected_channels(frame.channels)
        if self._settings.channel_map:
            frame = _select(frame, inputs)
        if self._built_for != (frame.channels, frame.rate_hz) and (len(frame) or self._built_for is None):
            self._build(frame, inputs)
        elif frame.frequency_hz not in (None, self._centre_hz):
            self._follow_centre(frame.frequency_hz)
        if not self._filters:
            self._next[:] = frame.next_sample
            return frame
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
        for new, old in zip(self._tuner, running, strict=False):
            new.take_over(old)
        self._gap = True

    def get_state(self) -> State:
        return {name: values.copy() for name, values in (self._saved or self._state_arrays()).items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `get_state` of a front end with the same settings, from the next frame on."""
        self._saved, self._built_for = state, None

    @property
    def _filters(self) -> "list[Filter]":
        return [*self._corrections, *self._tuner]

    def _set_tuner(self, tune: float | None, bandwidth: float | None) -> None:
        from smstream.dsp.frontend.tuner import decimation, design_tuner

        assert self._built_for
        channels, rate_hz = self._built_for[0], self._settings.needed_rate(self._built_for[1])
        offset_hz = channel_offset(tune or 0.0, bandwidth, rate_hz, self._centre_hz)
        factors = decimation(rate_hz, self._settings.bandwidth)
        self._tuner = design_tuner(channels, rate_hz, offset_hz, bandwidth, factors)
        self.tune, self.bandwidth, self._offset_hz = tune, bandwidth, offset_hz
        if tune == offset_hz and self._centre_hz and tune > 0 and abs(tune - self._centre_hz) < rate_hz / 2:
            given, meant = (with_prefix(hz, "Hz", 10) for hz in (tune, self._centre_hz + tune))
            log.info("%s could be a frequency too, but is taken as an offset: tuned to %s", given, meant)

    def _follow_centre(self, centre_hz: float | None) -> None:
        """A channel that was given by its frequency stays there when the radio moves."""
        self._centre_hz = centre_hz
        if self.tune and self.tune != self._offset_hz:
            try:
                self.retune()
            except SettingError:
                log.warning(
                    "the radio was retuned, and no longer covers %s", with_prefix(self.tune, "Hz", 10)
                )

    def _state_arrays(self) -> State:
        arrays = {
            f"{n}.{name}": values for n, f in enumerate(self._filters) for name, values in f.state.items()
        }
        if (self.tune, self.bandwidth) != (self._settings.tune, self._settings.bandwidth):
            arrays["retuned"] = np.array([self.tune or 0.0, self.bandwidth or 0.0])
        return {"next": self._next, **arrays}

    def _build(self, frame: Frame, inputs: list[int]) -> None:
        self._gap |= bool(self._filters) and self._built_for is not None
        self._built_for, self._centre_hz = (frame.channels, frame.rate_hz), frame.frequency_hz
        if self._settings.dc_block or self._calibration:
            self._corrections = self._make_corrections(frame, inputs)
        if self._saved and np.shape(self._saved.get("retuned", ())) == (2,):
            self.tune, self.bandwidth = (float(value) or None for value in self._saved["retuned"])
        if self.tune or self.bandwidth:
            self._set_tuner(self.tune, self.bandwidth)
        if self._saved:
            try:
                restore_state(self._state_arrays(), self._saved)
            except InputError:
                problem = "the state file is from a stream with another sample rate or channel count"
                raise InputError(f"{problem}; delete it to start afresh") from None
            self._saved = None

    def _make_corrections(self, frame: Frame, inputs: list[int]) -> "list[Filter]":
        from smstream.dsp.frontend.filters import Aligner, DcBlocker

        filters: list[Filter] = [DcBlocker(frame.channels)] if self._settings.dc_block else []
        if self._calibration:
            errors = self._calibration.errors_of(inputs, mapped=bool(self._settings.channel_map))
            self._calibration.warn_if_stale(frame.rate_hz, frame.frequency_hz)
            filters.append(Aligner(np.array([e.delay for e in errors]), np.array([e.gain for e in errors])))
        return filters

    def _follow_indices(self, frame: Frame) -> None:
        if frame.first_sample < self._next[0]:  # a new stream, such as the next file of a capture
            self._next[:] = 0
        lost = frame.first_sample - int(self._next[0])
        if lost or frame.gap:
            for each in self._filters:
                lost = each.skip(lost)
        self._next[:] = frame.next_sample, self._next[1] + lost

    def _filter(self, frame: Frame) -> Frame:
        samples, factor = np.ascontiguousarray(frame.samples), 1
        lead = 0.0  # inputs from the frame's start to the moment that its first output shows
        for each in self._filters:
            lead += factor * (each.wait - each.delay)
            samples, factor = each.process(samples), factor * each.factor
        first_sample = int(self._next[1])
        self._next[1] += len(samples)
        gap, overdriven = self._gap or frame.gap, self._overdriven.union(frame.overdriven)
        self._gap, self._overdriven = (False, set()) if len(samples) else (gap, overdriven)
        rate_hz, frequency_hz, time_ns = frame.rate_hz, frame.frequency_hz, frame.time_ns
        return replace(
            frame,
            samples=samples,
            first_sample=first_sample,
            rate_hz=rate_hz and rate_hz / factor,
            frequency_hz=None if frequency_hz is None else frequency_hz + self._offset_hz,
            time_ns=time_ns + math.floor(lead / rate_hz * 1e9)
            if time_ns is not None and rate_hz
            else time_ns,
            gap=gap,
            overdriven=tuple(sorted(overdriven)),
        )


def _select(frame: Frame, inputs: list[int]) -> Frame:
    return replace(
        frame,
        samples=np.take(frame.samples, inputs, axis=1),
        positions_m=None if frame.positions_m is None else frame.positions_m[inputs],
        overdriven=tuple(n for n, channel in enumerate(inputs) if channel in frame.overdriven),
    )
