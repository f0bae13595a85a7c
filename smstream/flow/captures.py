"""Takes an excerpt of any input, to scan it or to calibrate from it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.dsp import calibration, lags, scan
from smstream.dsp.array_settings import ArraySettings
from smstream.dsp.front_settings import FrontEndSettings, SelectionSettings, check_channel
from smstream.dsp.geometry import AntennaArray
from smstream.errors import InputError, SettingError
from smstream.files import refuse_overwrite
from smstream.flow.calibration_file import Conditions, save_calibration
from smstream.flow.first_look import StepCheck
from smstream.flow.front_end import FrontEnd
from smstream.flow.inputs import InputSettings, open_input
from smstream.flow.survey import excerpt
from smstream.formats import refuse_inputs
from smstream.settings import setting
from smstream.stream.frame import Frame

_CALIBRATION_SAMPLES = 2**21  # over all channels, which bounds the memory of its transforms
_SNAPSHOTS_PER_ANTENNA = 4
_MOSTLY_DC = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _ExcerptSettings(InputSettings):
    title = "Input"

    skip: int = setting(0, "Start after this many snapshots.", metavar="N", at_least=0)
    samples: int = setting(500_000, "Use at most this many snapshots.", metavar="N", at_least=1)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(ArraySettings, FrontEndSettings, _ExcerptSettings):
    title = "Scan"

    method: str = setting("music", "The spectrum whose peaks give the directions.", choices=scan.METHODS)
    emitters: int | None = setting(
        None, "How many emitters there are. Default: as many as stand out.", metavar="N", at_least=1
    )
    json: bool = setting(False, "Print the result as JSON.")
    plot: Path | None = setting(None, "Draw the three spectra, such as scan.png.", metavar="FILE")
    force: bool = setting(False, "Overwrite the plot if it exists.")


@dataclass(frozen=True, kw_only=True)
class CalibrateSettings(ArraySettings, SelectionSettings, _ExcerptSettings):
    title = "Calibration"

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


class Scan(NamedTuple):
    array: AntennaArray
    snapshots: int
    """How many of the input's were used."""
    spectra: scan.SpatialSpectra
    emitters: list[scan.Sighting]


def scan_input(settings: ScanSettings) -> Scan:
    front_end, step_check = FrontEnd(settings), StepCheck(settings)
    array, sums, used = None, scan.CovarianceSum(), 0
    for raw in _frames(settings):
        step_check.add(raw)
        tuned = front_end.process(raw)
        if array is None:
            array = settings.build_array(tuned.channels, tuned.frequency_hz, tuned.positions_m)
        sums.add(tuned.samples)
        used += len(raw)
    assert array is not None
    step_check.add(replace(raw, samples=raw.samples[:0], end=True))
    if settings.emitters and settings.emitters >= len(array):
        raise SettingError(f"must be below the number of antennas, {len(array)}", "emitters")
    if sums.count < (needed := _SNAPSHOTS_PER_ANTENNA * len(array)):
        raise InputError(
            f"a scan needs {needed} snapshots that are finite and not zero, but got {sums.count}"
        )
    spectra = scan.SpatialSpectra(sums.covariance, sums.count, array)
    emitters = spectra.emitters(settings.method, settings.emitters)
    if sums.dc_share > _MOSTLY_DC:
        log.warning("most of the power is at DC; if that is the receiver's offset, add --dc-block")
    elif not step_check.warnings and spectra.is_misfit(emitters):
        log.warning("the signals do not fit this array; check the layout and --channel-map, or calibrate")
    return Scan(array, used, spectra, emitters)


def calibrate_input(settings: CalibrateSettings) -> list[calibration.ChannelError]:
    """Measure the errors, and save them if there is an output."""
    if output := settings.output:
        refuse_inputs([output], settings.files)
        refuse_overwrite(output, settings.force)
    frame = _unbroken(_frames(settings))
    inputs = settings.selected_channels(frame.channels)
    if len(inputs) < 2:
        raise InputError("calibration compares channels, but the input has only one")
    snapshots, tune_hz = frame.samples[:, inputs], settings.tune or 0.0
    if settings.bandwidth:
        rate_hz = settings.needed_rate(frame.rate_hz)
        check_channel(rate_hz, tune_hz, settings.bandwidth)
        snapshots = calibration.band_limited(snapshots, tune_hz / rate_hz, settings.bandwidth / rate_hz)
    expected = np.ones(len(inputs), complex)
    if settings.look is not None:
        positions_m = None if frame.positions_m is None else frame.positions_m[inputs]
        array = settings.build_array(
            len(inputs), frame.frequency_hz and frame.frequency_hz + tune_hz, positions_m
        )
        array.check_angle("look", settings.look)
        expected = array.steering(settings.look)
    errors = calibration.measure_errors(snapshots, expected, inputs)
    if output:
        save_calibration(output, errors, Conditions(rate=frame.rate_hz, frequency=frame.frequency_hz))
    return errors


def _frames(settings: _ExcerptSettings) -> Iterator[Frame]:
    """At least one frame, and none from after a retune."""
    first, passed, end = None, 0, settings.skip + settings.samples
    with open_input(settings) as reader:
        for frame in excerpt(reader, settings.inputs[0]):
            start = max(settings.skip - passed, 0)
            wanted = replace(
                frame, samples=frame.samples[start : end - passed], first_sample=frame.first_sample + start
            )
            passed += len(frame)
            if not len(wanted):
                continue
            first = first or frame
            same = (frame.channels, frame.rate_hz) == (first.channels, first.rate_hz)
            if not same or frame.frequency_hz not in (None, first.frequency_hz):
                log.info("the radio was retuned; --skip %d gives what follows", passed - len(frame))
                return
            yield wanted
            if passed >= end:
                return
    if first is None:
        raise SettingError(f"must be below the {passed:,} snapshots that the input gave", "skip")


def _unbroken(frames: Iterator[Frame]) -> Frame:
    """The first run without a gap that is long enough to show lags, or else the last."""
    run: list[Frame] = []
    for frame in frames:
        if run and (frame.gap or frame.first_sample != run[-1].next_sample):
            if sum(map(len, run)) >= lags.STEP_SNAPSHOTS:
                break
            run = []
        run.append(frame)
        if (frame.next_sample - run[0].first_sample) * frame.channels >= _CALIBRATION_SAMPLES:
            break
    return replace(run[0], samples=np.concatenate([frame.samples for frame in run]))
