"""Reads an input once, and writes each of its emitters to a file."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.unmixing.findings import findings, is_full, remarks
from smstream.dsp.unmixing.spectrogram import Spectrogram
from smstream.dsp.unmixing.tracks import Track
from smstream.dsp.unmixing.unmixer import Unmixed, Unmixer
from smstream.errors import InputError
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.blocks.playback import Playback
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.tasks.separate.folder import EmitterFolder
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import SeparateSettings
from smstream.formats import refuse_inputs
from smstream.formats.sigmf.writer import capture_fields
from smstream.stream.frame import Frame

log = logging.getLogger(__name__)


def separate_input(settings: SeparateSettings, on_progress: Callable[[int, int | None], None]) -> Separated:
    """``on_progress`` gets the snapshots read so far, and their total if it is known.

    A signal ends the input. So does a fault in it, and the files then hold what came before.
    """
    refuse_inputs([settings.plot] if settings.plot else [], settings.files)
    with (
        Playback(settings) as inlet,
        EmitterFolder(Path(settings.output), settings.force, settings.files) as folder,
    ):
        front_end, run, fault = FrontEnd(settings), _Run(settings, folder), ""
        with Interruption() as interruption:
            try:
                for frame in _frames(inlet, interruption):
                    for admitted in front_end.admit(frame):
                        run.add(front_end.process(admitted))
                    on_progress(inlet.count.received, inlet.length)
            except InputError as error:
                if not run.has_enough:
                    raise
                fault = f"{error}; the files hold what came before"
        # Out here, no watchdog can cut the last step short.
        if interruption.happened and not inlet.is_complete and (total := inlet.length):
            log.warning("interrupted after %s of %s snapshots", f"{inlet.count.received:,}", f"{total:,}")
        if inlet.count.lost:
            log.warning("the input lost %s snapshots; the files mark the gaps", f"{inlet.count.lost:,}")
        return run.finish(fault)


def _frames(inlet: Playback, interruption: Interruption) -> Iterator[Frame]:
    while not interruption.happened:
        if (frame := inlet.take()) is None:
            time.sleep(max(inlet.idle_s, 0))
            continue
        yield frame
        if frame.end:
            return
    yield inlet.end_frame()


class _Run:
    def __init__(self, settings: SeparateSettings, folder: EmitterFolder) -> None:
        self._settings, self._folder = settings, folder
        self._unmixer: Unmixer | None = None
        self._last: Frame | None = None
        self._captures: list[dict[str, Any]] = []
        self._spectrograms: defaultdict[Track | None, Spectrogram] = defaultdict(Spectrogram)

    @property
    def has_enough(self) -> bool:
        return bool(self._unmixer and self._unmixer.received >= self._unmixer.least_snapshots)

    def add(self, frame: Frame) -> None:
        if not len(frame):
            return
        last = self._last
        if self._unmixer is None or last is None:
            self._unmixer = Unmixer(frame.channels, self._array(frame), frame.rate_hz)
        elif frame.channels != last.channels or (last.rate_hz and frame.rate_hz != last.rate_hz):
            raise InputError(f"the channels or the rate changed after {self._unmixer.received:,} snapshots")
        continues = last is not None and not frame.gap and frame.first_sample == last.next_sample
        if not continues or (last is not None and frame.frequency_hz != last.frequency_hz):
            self._captures.append(capture_fields(frame, self._unmixer.received, continues))
        self._last = frame
        self._write(self._unmixer.process(frame.samples))

    def finish(self, fault: str) -> Separated:
        if self._unmixer is None or self._last is None:
            raise InputError(f"{self._settings.inputs[0]} gave no samples")
        unmixer = self._unmixer
        self._write(unmixer.finish())
        found = findings(unmixer)
        notes = remarks(unmixer, found)
        if len({each.get("core:frequency") for each in self._captures} - {None}) > 1:
            notes.append("the radio was retuned, and the frequencies listed are for its first tuning")
        result = Separated(
            emitters=list(found.values()),
            notes=notes,
            snapshots=unmixer.snapshots,
            antennas=unmixer.channels,
            is_full=is_full(unmixer),
            array=unmixer.array,
            rate_hz=self._last.rate_hz,
            captures=self._captures,
            spectrograms=[self._spectrograms[each].powers for each in (None, *found) if self._settings.plot],
            fault=fault,
        )
        self._folder.publish({track: result.metadata(number) for number, track in enumerate(found, 1)})
        for note in notes:
            log.warning("%s", note)
        return result

    def _array(self, frame: Frame) -> AntennaArray | None:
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

    def _write(self, windows: Iterable[Unmixed]) -> None:
        for start, snapshots, outputs in windows:
            for track, y in outputs.items():
                self._folder.write(track, start, y)
            if self._settings.plot:
                for source, y in [(None, snapshots[:, 0]), *outputs.items()]:
                    self._spectrograms[source].add(y, start)
