"""Measures the channels' errors in an excerpt of any input, and saves them."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from smstream.dsp.frontend import calibration
from smstream.dsp.frontend.settings import SelectionSettings, channel_offset
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import InputError, SettingError
from smstream.files import refuse_overwrite
from smstream.flow.beam.calibration_file import Conditions, save_calibration
from smstream.flow.tasks.excerpts import ExcerptSettings, excerpt_frames
from smstream.formats import refuse_inputs
from smstream.settings import setting
from smstream.stream.frame import Frame

_SHORTEST_RUN = 16_384  # snapshots, which show lags of up to half as many
_CALIBRATION_SAMPLES = 2**21  # over all channels, which bounds the memory of its transforms

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CalibrateSettings(ArraySettings, SelectionSettings, ExcerptSettings):
    title = "Calibration"
    needs_signal = False

    output: Path | None = setting(None, "Save it here, such as array.toml.", metavar="FILE", short="-o")
    look: float | None = setting(
        None,
        "Direction of the source in degrees. Leave it out if a splitter feeds every channel alike.",
        metavar="DEG",
    )
    force: bool = setting(False, "Overwrite the file if it exists.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tune and not self.bandwidth:
            raise SettingError("needs bandwidth too, to pick the source out of the band", "tune")
        if self.look is None and (unused := list(self.to_table(ArraySettings))):
            log.warning("--%s has no effect without --look, the source's direction", unused[0])
        if self.force and not self.output:
            log.warning("--force has no effect without -o")


def calibrate_input(settings: CalibrateSettings) -> list[calibration.ChannelError]:
    """Measure the errors, and save them if there is an output."""
    if output := settings.output:
        refuse_inputs([output], settings.files)
        refuse_overwrite(output, settings.force)
    frame = _unbroken(excerpt_frames(settings))
    inputs = settings.selected_channels(frame.channels)
    if len(inputs) < 2:
        raise InputError("calibration compares channels, but the input has only one")
    snapshots, tune_hz = frame.samples[:, inputs], settings.tune or 0.0
    if settings.bandwidth:
        rate_hz = settings.needed_rate(frame.rate_hz)
        tune_hz = channel_offset(tune_hz, settings.bandwidth, rate_hz, frame.frequency_hz)
        snapshots = calibration.band_limited(snapshots, tune_hz / rate_hz, settings.bandwidth / rate_hz)
    expected = np.ones(len(inputs), complex)
    if settings.look is not None:
        positions_m = None if frame.positions_m is None else frame.positions_m[inputs]
        stream = len(inputs), frame.frequency_hz and frame.frequency_hz + tune_hz, positions_m
        array = settings.build_array(*stream)
        for doubt in settings.array_doubts(*stream):
            log.warning("%s", doubt)
        array.check_angle("look", settings.look)
        expected = array.steering(settings.look)
    errors = calibration.measure_errors(snapshots, expected, inputs)
    if output:
        save_calibration(output, errors, Conditions(rate=frame.rate_hz, frequency=frame.frequency_hz))
    return errors


def _unbroken(frames: Iterator[Frame]) -> Frame:
    """The first run without a gap that is long enough to show lags, or else the last."""
    run: list[Frame] = []
    for frame in frames:
        if run and not frame.continues(run[-1]):
            if sum(map(len, run)) >= _SHORTEST_RUN:
                break
            run = []
        run.append(frame)
        if (frame.next_sample - run[0].first_sample) * frame.channels >= _CALIBRATION_SAMPLES:
            break
    return replace(run[0], samples=np.concatenate([frame.samples for frame in run]))
