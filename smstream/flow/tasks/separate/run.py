"""Reads an input once, and writes each of its emitters to a file."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from smstream.errors import InputError
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.blocks.playback import Playback
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.loop import Loop, Stage
from smstream.flow.tasks.separate.emitters import EmitterFiles
from smstream.flow.tasks.separate.folder import EmitterFolder
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import SeparateSettings, StationSettings
from smstream.formats import refuse_inputs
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
        if isinstance(settings, StationSettings) and settings.whole_band:
            from smstream.flow.tasks.separate.stations import StationFiles  # loads SciPy

            files: EmitterFiles | StationFiles = StationFiles(settings, folder)
        else:
            files = EmitterFiles(settings, folder)
        stage, fault = (
            _Tuning(FrontEnd(settings), lambda: on_progress(inlet.count.received, inlet.length)),
            "",
        )
        with Interruption() as interruption:
            try:
                Loop(inlet, stage, files, interruption).run()
            except InputError as error:
                if not files.has_enough:
                    raise
                fault = f"{error}; the files hold what came before"
        # Out here, no watchdog can cut the last step short.
        if interruption.happened and not inlet.is_complete and (total := inlet.length):
            log.warning("interrupted after %s of %s snapshots", f"{inlet.count.received:,}", f"{total:,}")
        if inlet.count.lost:
            log.warning("the input lost %s snapshots; the files mark the gaps", f"{inlet.count.lost:,}")
        return files.finish(fault)


class _Tuning(Stage):
    def __init__(self, front_end: FrontEnd, on_frame: Callable[[], None]) -> None:
        self._front_end, self._on_frame = front_end, on_frame

    def process(self, frame: Frame) -> Iterator[Frame]:
        yield from map(self._front_end.process, self._front_end.admit(frame))
        self._on_frame()

    def flush(self) -> Iterator[Frame]:
        yield from map(self._front_end.process, self._front_end.release())
