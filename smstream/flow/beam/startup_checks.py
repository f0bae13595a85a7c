"""Two things that a beamformer learns from the start of its stream, whatever the size of the frames."""

import logging
from dataclasses import replace

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.frontend.lags import STEP_SNAPSHOTS, out_of_step_warning
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.spatial.scan import SCAN_SNAPSHOTS, strongest_direction
from smstream.stream.frame import Frame

_KEPT_RAW_SNAPSHOTS = 256

log = logging.getLogger(__name__)


class StepCheck:
    """Warns once if uncalibrated channels are out of step with each other. It holds no frame up."""

    def __init__(self, settings: FrontEndSettings) -> None:
        self.warnings: tuple[str, ...] = ()
        self._channel_map = settings.channel_map
        self._wanted = 0 if settings.calibration else STEP_SNAPSHOTS
        self._pieces: list[Samples] = []

    def add(self, raw: Frame) -> None:
        if not self._wanted:
            return
        self._pieces.append(raw.samples[: self._wanted])
        self._wanted = 0 if raw.end else self._wanted - len(self._pieces[-1])
        if not self._wanted:
            snapshots, self._pieces = np.concatenate(self._pieces), []
            if warning := out_of_step_warning(snapshots, channel_map=self._channel_map):
                self.warnings = (warning,)
                log.warning("%s", warning)


class StrongestSearch:
    """Holds frames back, as pairs of raw and tuned, until they show where the strongest emitter is."""

    def __init__(self) -> None:
        self._held: list[tuple[Frame, Frame]] = []
        self._snapshots = 0

    def hold(self, raw: Frame, tuned: Frame) -> None:
        # Only telemetry's levels need the raw samples, which may be a thousand times as many.
        self._held.append((replace(raw, samples=raw.samples[:_KEPT_RAW_SNAPSHOTS].copy()), tuned))
        self._snapshots += len(tuned)

    @property
    def has_enough(self) -> bool:
        return self._snapshots >= SCAN_SNAPSHOTS or self._held[-1][1].end

    def direction(self, array: AntennaArray) -> float:
        snapshots = np.concatenate([tuned.samples for _, tuned in self._held])[:SCAN_SNAPSHOTS]
        look_deg = strongest_direction(snapshots, array)
        log.info("the strongest emitter is at %.1f°", look_deg)
        return look_deg

    def release(self) -> list[tuple[Frame, Frame]]:
        held, self._held = self._held, []
        return held
