"""What happens to a frame before it is beamformed: channel map, DC block, calibration, tuner."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.interface import State, restore_state
from smstream.errors import InputError
from smstream.flow.beam.calibration_file import CalibrationFile
from smstream.stream.frame import Frame

if TYPE_CHECKING:
    from smstream.dsp.frontend.filters import Filter


class FrontEnd:
    """Frames in, frames out. It is built for the first frame, and again if the rate or channels change."""

    def __init__(self, settings: FrontEndSettings) -> None:
        self._settings = settings
        self._calibration = CalibrationFile(settings.calibration) if settings.calibration else None
        self._tunes = bool(settings.tune or settings.bandwidth)
        self._has_filters = bool(self._tunes or settings.dc_block or self._calibration)
        if self._has_filters:
            import_module("smstream.dsp.frontend.filters")  # compile now, so that no frame has to wait
        self._filters: list[Filter] = []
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
        if not self._has_filters:
            return frame
        if self._built_for != (frame.channels, frame.rate_hz) and (len(frame) or self._built_for is None):
            self._build(frame, inputs)
        self._follow_indices(frame)
        return self._filter(frame)

    def get_state(self) -> State:
        return {name: values.copy() for name, values in (self._saved or self._state_arrays()).items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `get_state` of a front end with the same settings, from the next frame on."""
        self._saved, self._built_for = state, None

    def _state_arrays(self) -> State:
        arrays = {
            f"{n}.{name}": values for n, f in enumerate(self._filters) for name, values in f.state.items()
        }
        return {"next": self._next, **arrays}

    def _build(self, frame: Frame, inputs: list[int]) -> None:
        from smstream.dsp.frontend.filters import Aligner, DcBlocker
        from smstream.dsp.frontend.tuner import design_tuner

        settings = self._settings
        self._filters = [DcBlocker(frame.channels)] if settings.dc_block else []
        if self._calibration:
            errors = self._calibration.errors_of(inputs, mapped=bool(settings.channel_map))
            self._calibration.warn_if_stale(frame.rate_hz, frame.frequency_hz)
            self._filters.append(
                Aligner(np.array([e.delay for e in errors]), np.array([e.gain for e in errors]))
            )
        if self._tunes:
            rate_hz = settings.needed_rate(frame.rate_hz)
            self._filters += design_tuner(frame.channels, rate_hz, settings.tune or 0.0, settings.bandwidth)
        self._gap |= self._built_for is not None
        self._built_for = frame.channels, frame.rate_hz
        if self._saved:
            try:
                restore_state(self._state_arrays(), self._saved)
            except InputError:
                problem = "the state file is from a stream with another sample rate or channel count"
                raise InputError(f"{problem}; delete it to start afresh") from None
            self._saved = None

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
            frequency_hz=None if frequency_hz is None else frequency_hz + (self._settings.tune or 0.0),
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
