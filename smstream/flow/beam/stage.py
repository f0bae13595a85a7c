"""The beamformer's stage: front end, beamformer, and what steers and saves them between frames."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from smstream.dsp.beamformers.catalogue import make_beamformer
from smstream.dsp.beamformers.settings import STRONGEST, BoundSettings
from smstream.dsp.interface import Beamformer, BeamOutput, Status
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError
from smstream.flow.beam import commands
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.startup_checks import StepCheck, StrongestSearch
from smstream.flow.beam.state_file import Saved, StateFile
from smstream.flow.runtime.loop import Stage
from smstream.stream.control import Command, ControlServer
from smstream.stream.frame import Closing, Frame
from smstream.stream.link.sample_count import Position
from smstream.stream.telemetry import Change

_KEPT_CHANGES = 8
_SAME_PLACE_WAVELENGTHS = 0.01

log = logging.getLogger(__name__)


class Step(NamedTuple):
    """One frame's way through the stage."""

    raw: Frame
    tuned: Frame
    """After the front end."""
    out: BeamOutput


class Beam(Stage, Closing):
    """Creating one compiles the kernel, or loads it, so that no frame has to wait for that."""

    def __init__(self, settings: BeamStageSettings, name: str, control: ControlServer | None = None) -> None:
        self.settings, self.name, self._control = settings, name, control
        self.wakers = (control.socket,) if control else ()
        self.observers: list[Callable[[Step], None]] = []
        """Each is called after a frame's output has been passed on."""
        self.changes: deque[Change] = deque(maxlen=_KEPT_CHANGES)
        self.busy_s = 0.0
        self._bad_samples = 0
        self._table = {k: v for k, v in settings.to_table(BeamStageSettings).items() if k != "state"}
        self._state = StateFile(settings.state) if settings.state else None
        self._saved = self._state.load(self._table) if self._state else None
        self._front_end = FrontEnd(settings)
        self._step_check = StepCheck(settings)
        self._search = StrongestSearch()
        self._look = self._saved.look_deg if self._saved else settings.look
        self._bound = self._saved.bound if self._saved else settings.to_table(BoundSettings)
        self._early_commands: list[Command] = []
        self._last_raw: Frame | None = None
        self._last_tuned: Frame | None = None
        self._description: dict[str, Any] = {}
        self.beamformer = self._stand_in()
        if self._saved:
            self._front_end.set_state(self._saved.front_end)

    @property
    def resumed(self) -> Position | None:
        return Position(self._saved.stream_id, self._saved.next_sample) if self._saved else None

    @property
    def will_return(self) -> bool:
        return self._state is not None or self._last_raw is None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._step_check.warnings

    @property
    def status(self) -> Status:
        """The beamformer's, with the bad samples of this whole run: its own count restarts when it does."""
        return replace(self.beamformer.status, bad_samples=self._bad_samples)

    def serve(self) -> None:
        if self._control:
            self._control.serve(self._obey)

    def process(self, frame: Frame) -> Iterator[Frame]:
        started = time.perf_counter()
        for raw, tuned in self._tuned(frame):
            step = Step(raw, tuned, self._beamform(tuned))
            output = replace(
                tuned,
                samples=step.out.y.reshape(-1, 1),
                beamformer=self._description,
                positions_m=None,
                overdriven=(),
                full_scale=None,
            )
            self.busy_s += time.perf_counter() - started
            yield output
            for observe in self.observers if self._last_tuned is not None else ():
                observe(step)
            started = time.perf_counter()
        if self._state and self._state.is_due:
            self._save_state(wait=False)

    def __exit__(self, *failure: object) -> None:
        if not any(failure):  # after one, the state may be a frame ahead of the output
            self.close()

    def close(self) -> None:
        self._save_state(wait=True)

    def _save_state(self, *, wait: bool) -> None:
        if self._state and self._last_raw is not None and self._last_tuned is not None:
            beamformer, raw = self.beamformer, self._last_raw
            steered = self._bound, beamformer.look_deg, beamformer.frozen
            learnt = beamformer.get_state(), self._front_end.get_state()
            self._state.save(Saved(self._table, *steered, raw.stream_id, raw.next_sample, *learnt), wait=wait)

    def _tuned(self, frame: Frame) -> list[tuple[Frame, Frame]]:
        """The frames that are ready for the beamformer, each before and after the front end."""
        if self._last_raw is None and not len(frame):
            return [(frame, frame)] if frame.end else []
        if self._last_raw is not None and frame.channels != self._last_raw.channels:
            if not len(frame):  # a source that ended before its first sample knows no channel count
                return self._tuned(replace(frame, samples=self._last_raw.samples[:0]))
            change = f"the stream changed from {self._last_raw.channels} to {frame.channels} channels"
            raise InputError(f"{change}; start the beamformer again for the new array")
        self._step_check.add(frame)
        self._last_raw, tuned = frame, self._front_end.process(frame)
        if not len(tuned) and not tuned.end:
            return []
        if self._look != STRONGEST:  # a command may have given an angle while frames were held
            return [*self._search.release(), (frame, tuned)]
        self._search.hold(frame, tuned)
        if not self._search.has_enough:
            return []
        self._look = self._search.direction(self._array_for(tuned))
        return self._search.release()

    def _beamform(self, tuned: Frame) -> BeamOutput:
        last = self._last_tuned
        if last is None and not len(tuned):
            return self.beamformer.process(np.empty((0, len(self.beamformer.array)), np.complex64))
        if last is None:
            self._start(self._array_for(tuned))
        elif tuned.frequency_hz not in (None, last.frequency_hz):
            self._follow_retune(self._array_for(tuned))
        self._last_tuned = tuned
        bad_before = self.beamformer.status.bad_samples
        out = self.beamformer.process(tuned.samples)
        self._bad_samples += self.beamformer.status.bad_samples - bad_before
        return out

    def _array_for(self, tuned: Frame) -> AntennaArray:
        return self.settings.build_array(tuned.channels, tuned.frequency_hz, tuned.positions_m)

    def _stand_in(self) -> Beamformer:
        """A beamformer to compile with, and to try commands on, until the stream tells the array."""
        array = self.settings.build_array(len(self.settings.positions or range(4)), frequency_hz=1e9)
        return make_beamformer(replace(self.settings, v=None), array, 0.0)

    def _start(self, array: AntennaArray) -> None:
        self._make(array, float(self._look))
        if self._saved:
            try:
                self.beamformer.set_state(self._saved.beamformer)
            except InputError as error:
                raise InputError(f"{self.settings.state}: {error}; delete it to start afresh") from None
            self.beamformer.frozen = self._saved.frozen
            log.info("continuing from %s", self.settings.state)
        for command in self._early_commands:
            commands.obey(command, self.beamformer, self._bound, self.settings.default_bound)
        self._describe()

    def _follow_retune(self, array: AntennaArray) -> None:
        """An array that is sized in metres has other steering vectors at another frequency."""
        old = self.beamformer
        if np.abs(array.positions - old.array.positions).max() > _SAME_PLACE_WAVELENGTHS:
            self._make(array, old.look_deg)
            self.beamformer.frozen = old.frozen

    def _make(self, array: AntennaArray, look_deg: float) -> None:
        self.beamformer = make_beamformer(self.settings, array, look_deg)
        if self._bound != self.settings.to_table(BoundSettings):
            self.beamformer.set_bound(commands.bound_of(self._bound, self.settings.default_bound))

    def _describe(self) -> None:
        """The settings in force, which a recording keeps with the samples."""
        bound_keys = self.settings.to_table(BoundSettings)
        self._description = {
            "algorithm": self.settings.algorithm,
            **{key: value for key, value in self._table.items() if key not in bound_keys},
            **self._bound,
            "look": self.beamformer.look_deg,
            "angles": self.beamformer.array.angles,
        }

    def _obey(self, command: Command) -> dict[str, Any]:
        beamformer, last = self.beamformer, self._last_tuned
        sample = 0 if last is None else last.next_sample
        self._bound = commands.obey(command, beamformer, self._bound, self.settings.default_bound)
        self._look = self._look if command.look is None else command.look
        if description := commands.describe(command):
            self.changes.append(Change(sample=sample, description=description))
            log.info("from sample %s: %s", f"{sample:,}", description)
            if last is None:
                self._early_commands.append(command)
            self._describe()
        return {
            "beam": self.name,
            "algorithm": self.settings.algorithm,
            "state": "waiting" if last is None else beamformer.status.state,
            "frozen": beamformer.frozen,
            "look_deg": None if self._look == STRONGEST else self._look,
            "angles": beamformer.array.angles,
            "direction_deg": beamformer.status.direction_deg,
            "sinr_db": beamformer.status.sinr_db,
            "bound": self._bound,
            "sample": sample,
        }
