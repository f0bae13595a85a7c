"""Several signals from one pass over an input: the names of their files, and the fork in the stream."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.runtime.loop import Stage
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.text import with_prefix


def tags_of(signals: Sequence[BeamStageSettings]) -> list[str]:
    """What tells each signal from the others, such as "60deg-300kHz"."""
    columns = (
        [f"{each.look:.10g}deg" if isinstance(each.look, float) else str(each.look) for each in signals],
        [_hertz(each.tune or 0.0) for each in signals],
        [f"bw{_hertz(each.bandwidth or 0.0)}" for each in signals],
    )
    telling = [column for column in columns if len(set(column)) > 1]
    return ["-".join(column[number] for column in telling) for number in range(len(signals))]


def tagged(path: Path, tag: str) -> Path:
    return path.parent / f"{path.stem}-{tag}{path.suffix}" if tag else path


class Fork(Outlet):
    """Gives every frame to several stages, each with an outlet of its own."""

    def __init__(self, branches: Sequence[tuple[Stage, Outlet]]) -> None:
        self._open = list(branches)
        self._outlets = [outlet for _, outlet in branches]
        self._is_first = True
        self.wakers = tuple(waker for outlet in self._outlets for waker in outlet.wakers)

    def serve(self) -> None:
        for outlet in self._outlets:
            outlet.serve()

    @property
    def has_room(self) -> bool:
        return all(outlet.has_room for _, outlet in self._open)

    def write(self, frame: Frame) -> None:
        branches = list(self._open)
        results = [stage.process(frame) for stage, _ in branches]
        if self._is_first:  # a setting that does not fit the input must fail before any file is begun
            results, self._is_first = [iter(list(each)) for each in results], False
        for branch, frames in zip(branches, results, strict=True):
            outlet = branch[1]
            self._open.remove(branch)  # for good if it fails, so that the others can still be ended
            for each in frames:
                outlet.write(each)
            if not frame.end and not outlet.is_finished:
                self._open.append(branch)
        self.is_finished = not self._open

    def catch_up(self) -> None:
        for stage, outlet in self._open:
            for frame in stage.catch_up():
                outlet.write(frame)

    def is_settled(self, hurry: bool) -> bool:
        return all(outlet.is_settled(hurry) for outlet in self._outlets)

    def close(self) -> None:
        with ExitStack() as closing:
            for outlet in self._outlets:
                closing.callback(outlet.close)


def _hertz(value: float) -> str:
    return with_prefix(value, "Hz", 10).replace(" ", "").replace("-", "minus")
