"""The end of every chain: a recording, a pipe, or another program's socket."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from smstream.flow.outputs.conversion import Conversion
from smstream.flow.outputs.pipe import PipeWriter, is_pipe
from smstream.flow.outputs.rotation import Rotation
from smstream.flow.outputs.rtl_tcp import RtlTcpServer
from smstream.flow.outputs.settings import OutputSettings
from smstream.flow.outputs.targets import find_target
from smstream.radios import is_radio
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.stream.link.sample_count import end_after, is_restart
from smstream.stream.notices import RareWarning

log = logging.getLogger(__name__)


class Recorder(Outlet):
    """Converts a stream for its output. Those of a source that restarts are joined, so indices only rise."""

    def __init__(
        self,
        output: str,
        settings: OutputSettings,
        *,
        stopping: Callable[[], bool],
        inputs: Sequence[Path] = (),
    ) -> None:
        target = find_target(output, settings, inputs)
        converts = target.bounded or target.rate_hz
        self._conversion = Conversion(settings, target.rate_hz, target.bounded) if converts else None
        self._output, self._writer = output, target.open(stopping)
        self._outlet = self._writer if isinstance(self._writer, Outlet) else Outlet()
        self.wakers = self._outlet.wakers
        self.written = 0
        """Samples at the output's own rate."""
        self._taken = 0
        self._last: Frame | None = None
        self._offset = 0
        self._is_open = True
        self._clipping = RareWarning()

    @property
    def destination(self) -> str:
        """Where the samples went, to follow "Wrote N samples to"."""
        if isinstance(self._writer, Rotation):
            return self._writer.description
        return self._writer.name if isinstance(self._writer, PipeWriter) else self._output

    @property
    def clipped(self) -> int:
        return self._conversion.clipped if self._conversion else 0

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self._outlet.warnings, *self._clipping.standing

    def serve(self) -> None:
        self._outlet.serve()

    def write(self, frame: Frame) -> None:
        if self._last is not None and is_restart(self._last, frame):
            self._offset += self._last.next_sample
        self._last = frame
        self._taken += len(frame)
        if self._offset:
            frame = frame.but(first_sample=self._offset + frame.first_sample)
        if isinstance(self._writer, RtlTcpServer):  # its clients time out unless samples come soon
            frame = frame.but(unpaced=False)
        clipped = self.clipped
        self._pass_on(self._conversion.convert(frame) if self._conversion else [frame])
        if frame.end:
            self.close()  # a failure to finish the file must come before we confirm the end
        elif self.clipped > clipped and frame.live:
            self._clipping.warn(f"the output is clipping: {self.clipped:,} samples so far")

    def close(self) -> None:
        try:
            if self._is_open and self._conversion:
                self._pass_on(self._conversion.finish())
                if self._last is not None and self._last.end and not self.written:
                    self._pass_on([end_after(None)])  # for the writer to say that it got nothing
                if self.clipped:
                    log.warning(f"{self.clipped:,} of {self.written:,} output samples were clipped")
        finally:
            self._is_open = False
            if self._conversion:
                self._conversion.close()
            self._writer.close()
            self._take_counts()

    def _pass_on(self, frames: Iterable[Frame]) -> None:
        was_open, self._is_open = self._is_open, False  # after a failure, `close` must write no more
        for frame in frames:
            self._writer.write(frame)
            self.written += len(frame)
        self._is_open = was_open
        self._take_counts()

    def _take_counts(self) -> None:
        """The writer counts at the output's rate, and a block at the stream's.

        What is held back counts as lost until it is written, as a kill would lose it.
        """
        held, lost = min(self._conversion.held, self._taken) if self._conversion else 0, self._writer.lost
        self.lost = held + -(-lost * (self._taken - held) // max(self.written, lost, 1))
        self.fault, self.is_finished = self._writer.fault, self._outlet.is_finished


def is_single_file(output: str, settings: OutputSettings) -> bool:
    """Whether a second run would replace what the first wrote: not so a pipe, an address or a rotation."""
    return not (is_radio(output) or is_pipe(output) or settings.rotates)
