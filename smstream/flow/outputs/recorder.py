"""The end of every chain: a recording, or GNU Radio."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from smstream.flow.outputs.settings import OutputSettings
from smstream.formats import create_recording
from smstream.radios import create_radio_output, is_radio
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.stream.link.sample_count import is_restart


class Recorder(Outlet):
    """Joins the streams of a source that restarts into one, whose indices only rise."""

    def __init__(
        self,
        output: str,
        settings: OutputSettings,
        *,
        stopping: Callable[[], bool],
        inputs: Sequence[Path] = (),
    ) -> None:
        if is_radio(output):
            self._writer = create_radio_output(output, stopping)
        else:
            self._writer = create_recording(Path(output), force=settings.force, inputs=inputs)
        self.destination = output
        """Where the samples went, to follow "Wrote N samples to"."""
        self.written = 0
        """Samples at the output's own rate."""
        self._last: Frame | None = None
        self._offset = 0

    def write(self, frame: Frame) -> None:
        if self._last is not None and is_restart(self._last, frame):
            self._offset += self._last.next_sample
        self._last = frame
        self._writer.write(
            replace(frame, first_sample=self._offset + frame.first_sample) if self._offset else frame
        )
        self.written += len(frame)
        self.lost, self.fault = self._writer.lost, self._writer.fault
        if frame.end:
            self.close()  # a failure to finish the file must come before we confirm the end

    def close(self) -> None:
        self._writer.close()
        self.lost, self.fault = self._writer.lost, self._writer.fault


def check_output(output: str, settings: OutputSettings, inputs: Sequence[Path] = ()) -> None:
    """Raise what a `Recorder` would, without opening anything."""
    if not is_radio(output):
        create_recording(Path(output), force=settings.force, inputs=inputs).close()


def is_single_file(output: str, settings: OutputSettings) -> bool:
    """Whether a second run would replace what the first wrote: not so a pipe, an address or a rotation."""
    return not (is_radio(output) or output == "-" or Path(output).is_fifo() or settings.rotates)
