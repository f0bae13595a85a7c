"""What both kinds of separation do with the frames that reach them."""

import logging
from abc import abstractmethod
from typing import Any

from smstream.array_types import Samples
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError
from smstream.flow.tasks.separate.folder import EmitterFolder
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import SeparateSettings
from smstream.formats.sigmf.writer import capture_fields
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet

log = logging.getLogger(__name__)


class Collector(Outlet):
    """Takes a stream of one rate and one array, and notes its gaps and tunings."""

    def __init__(self, settings: SeparateSettings, folder: EmitterFolder) -> None:
        self._settings, self._folder = settings, folder
        self._last: Frame | None = None
        self._array: AntennaArray | None = None
        self._captures: list[dict[str, Any]] = []
        self._received = 0

    @property
    @abstractmethod
    def has_enough(self) -> bool:
        """Whether `finish` could make something of the snapshots so far."""

    @abstractmethod
    def _begin(self, first: Frame) -> None: ...

    @abstractmethod
    def _add(self, snapshots: Samples) -> None: ...

    @abstractmethod
    def _publish(self, stream: dict[str, Any]) -> Separated:
        """``stream`` has the fields of the result that describe the input."""

    def write(self, frame: Frame) -> None:
        if not len(frame):
            return
        last = self._last
        if last is None:
            self._array = self._array_of(frame)
            self._begin(frame)
        elif frame.channels != last.channels or (last.rate_hz and frame.rate_hz != last.rate_hz):
            raise InputError(f"the channels or the rate changed after {self._received:,} snapshots")
        if last is None or not frame.continues(last):
            is_unbroken = last is not None and not frame.gap and frame.first_sample == last.next_sample
            self._captures.append(capture_fields(frame, self._received, is_unbroken))
        self._last = frame
        self._received += len(frame)
        self._add(frame.samples)

    def finish(self, fault: str) -> Separated:
        if self._last is None:
            raise InputError(f"{self._settings.inputs[0]} gave no samples")
        stream = {"snapshots": self._received, "antennas": self._last.channels, "rate_hz": self._last.rate_hz}
        result = self._publish(stream | {"array": self._array, "captures": self._captures, "fault": fault})
        for note in result.notes:
            log.warning("%s", note)
        return result

    def _array_of(self, frame: Frame) -> AntennaArray | None:
        """Unlike a beamformer, this assumes no geometry."""
        settings, stream = self._settings, (frame.channels, frame.frequency_hz, frame.positions_m)
        is_recorded = frame.positions_m is not None and (frame.frequency_hz or settings.carrier)
        if frame.channels > 1 and (settings.has_layout or is_recorded):
            for doubt in settings.array_doubts(*stream):
                log.warning("%s", doubt)
            return settings.build_array(*stream)
        for key in ("angles", "carrier", "units"):
            if getattr(settings, key):
                log.warning("--%s has no effect without the array's layout, such as --array ula", key)
        return None
