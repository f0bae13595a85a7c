"""The beamformer's stage. A frame goes through it once, and each part may hold some of it back.

::

    frame ─► _tune ─► Startup ─► _beamform ─► _emit ─► frame
               ▲                     ▲          └─► observers
               └───── commands ──────┘
"""

import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from smstream.dsp.beamformers.settings import BoundSettings
from smstream.dsp.interface import Beamformer, BeamOutput, Status
from smstream.errors import InputError
from smstream.flow.beam import commands
from smstream.flow.beam.commands import Steering
from smstream.flow.beam.delay import DelayRemover, Placed
from smstream.flow.beam.front_end import FrontEnd
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.startup import Held, Startup
from smstream.flow.beam.state_file import Saved, StateFile
from smstream.flow.beam.steered import Steered
from smstream.flow.beam.summary import RunSummary
from smstream.flow.runtime.loop import Stage
from smstream.stream.control import Command, ControlServer
from smstream.stream.frame import Closing, Frame
from smstream.stream.link.sample_count import Position
from smstream.stream.telemetry import Change

_KEPT_CHANGES = 8

log = logging.getLogger(__name__)


class Step(NamedTuple):
    """One frame of output, and the latest input that went into it."""

    raw: Frame
    tuned: Frame
    """After the front end. It is ahead of the output by the beamformer's delay."""
    output: Frame
    out: BeamOutput


class BeamStage(Stage, Closing):
    """Frames of snapshots in, frames of one signal out.

    Args:
        alone: It is part of a command that sums up the run, and no block waits for its return.
        channels: How many the stream is likely to have, so that the right loop is compiled before it starts.
    """

    def __init__(
        self,
        settings: BeamStageSettings,
        name: str,
        control: ControlServer | None = None,
        *,
        alone: bool = False,
        channels: int | None = None,
    ) -> None:
        self.settings, self.name, self._control, self._alone = settings, name, control, alone
        self.wakers = (control.socket,) if control else ()
        self.observers: list[Callable[[Step], None]] = []
        """Each is called after a frame's output has been passed on."""
        self.on_pause: Callable[[bool], None] = lambda urgent: None
        """Called between frames. It is urgent before a command, and when no frame will follow."""
        self.changes: deque[Change] = deque(maxlen=_KEPT_CHANGES)
        self.busy_s = 0.0
        self._table = {k: v for k, v in settings.to_table(BeamStageSettings).items() if k != "state"}
        self._state = StateFile(settings.state) if settings.state else None
        self._saved = saved = self._state.load(self._table) if self._state else None
        self.front_end = FrontEnd(settings)
        if saved:
            self.front_end.set_state(saved.front_end)
        steering = saved.steering if saved else Steering.of(settings)
        self.steered = Steered(settings, steering, saved.beamformer if saved else None, channels)
        if control:
            self.steered.prepare_for_commands()
        self._startup = Startup(self.steered)
        self._delay, self._inherited = DelayRemover(0), 0
        self._last_raw: Frame | None = None
        self._input: Held | None = None  # the latest that was beamformed, from the first samples on
        self._last_output: Frame | None = None
        self._described: tuple[object, dict[str, Any]] = None, {}
        self._before_command: list[Step] = []  # output that was due when one came, and goes first

    @property
    def resumed(self) -> Position | None:
        return Position(self._saved.stream_id, self._saved.next_sample) if self._saved else None

    @property
    def will_resume(self) -> bool:
        return self._last_raw is None or (self._state is not None and not self._alone)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.front_end.warnings

    @property
    def beamformer(self) -> Beamformer:
        return self.steered.beamformer

    @property
    def status(self) -> Status:
        return self.steered.status

    def summary(self) -> RunSummary:
        self.steered.watch(self._input.tuned.rate_hz if self._input else None)
        return self.steered.summary

    def serve(self) -> None:
        if self._control:
            self._control.serve(self.obey)
        self.on_pause(False)

    def process(self, frame: Frame) -> Iterator[Frame]:
        yield from self._emit(self._beamform(self._startup.feed(self._tune(self.front_end.admit(frame)))))
        if self._state and self._state.is_due:
            self._save_state(wait=False)

    def catch_up(self) -> Iterator[Frame]:
        return self._emit(self._steps(self._delay.catch_up(self.beamformer)))

    def flush(self) -> Iterator[Frame]:
        held = self._startup.feed(self._tune(self.front_end.release()), last=True)
        yield from self._emit(self._beamform(held))
        if not self.will_resume:
            yield from self._emit(self._steps(self._delay.flush(self.beamformer)))
        self.on_pause(True)

    def obey(self, command: Command) -> dict[str, Any]:
        """Apply all of ``command``, or raise and apply none. Returns the status for `send_command`."""
        if description := commands.describe(command):
            self._before_command += self._steps(self._delay.catch_up(self.beamformer))
        last = self._before_command[-1].output if self._before_command else self._last_output
        sample = 0 if last is None else last.next_sample
        if description:
            self.on_pause(True)
            self.steered.obey(command, first=lambda: self._retune(command))
            self.changes.append(Change(sample=sample, description=description))
            log.info("from sample %s: %s", f"{sample:,}", description)
        return {
            "beam": self.name,
            "sample": sample,
            "tune_hz": self.front_end.tune,
            "bandwidth_hz": self.front_end.bandwidth,
            **self.steered.reply(),
            **({"state": "waiting", "advice": ()} if self._last_output is None else {}),
        }

    def __exit__(self, *failure: object) -> None:
        if not any(failure):  # after one, the state may be a frame ahead of the output
            self.close()

    def close(self) -> None:
        if not self._alone:
            self.summary().log_the_rest()
        self._save_state(wait=True)

    def _tune(self, frames: list[Frame]) -> Iterator[Held]:
        for frame in frames:
            last = self._last_raw
            if last is not None and frame.channels != last.channels:
                if len(frame):
                    change = f"the stream changed from {last.channels} to {frame.channels} channels"
                    raise InputError(f"{change}; start the beamformer again for the new array")
                frame = frame.but(samples=last.samples[:0])  # a source that gave no sample knows no count
            if last is None and self._saved and self.resumed == Position(frame.stream_id, frame.first_sample):
                self._inherited = self._saved.pending
            tuned = frame
            if last is not None or len(frame) or (frame.first_sample and frame.rate_hz):
                self._last_raw, tuned = frame, self.front_end.process(frame)
            if self._input is None and (len(tuned) or (tuned.end and self._inherited)):
                self._begin(Held(frame, tuned))
            yield Held(frame, tuned)

    def _begin(self, first: Held) -> None:
        """Build the array from the first frame's channel count and frequency."""
        tuned, self._input = first.tuned, first
        self.steered.build_for(self.steered.array_for(tuned))
        for doubt in self.settings.array_doubts(tuned.channels, tuned.frequency_hz, tuned.positions_m):
            log.warning("%s", doubt)
        if self._saved:
            log.info("continuing from %s", self.settings.state)
        self._delay = DelayRemover(self.beamformer.delay, self._inherited)

    def _beamform(self, inputs: Iterable[Held]) -> Iterator[Step]:
        steered = self.steered
        for raw, tuned in inputs:
            if self._input is None or steered.is_searching:
                yield self._step(Held(raw, tuned), tuned, steered.silence(tuned))
                continue
            retuned = tuned.frequency_hz not in (None, self._input.tuned.frequency_hz)
            if retuned and steered.has_outgrown(array := steered.array_for(tuned)):
                yield from self._steps(self._delay.flush(self.beamformer))
                steered.rebuild(array)
            self._input = Held(raw, tuned)
            yield from self._steps(self._delay.place(tuned, steered.process(tuned), self.beamformer))

    def _steps(self, placed: list[Placed]) -> list[Step]:
        return [self._step(self._input, place, out) for place, out in placed if self._input]

    def _step(self, latest: Held, place: Frame, out: BeamOutput) -> Step:
        output = place.but(
            samples=out.y.reshape(-1, 1),
            beamformer=self._description(),
            positions_m=None,
            overdriven=(),
            full_scale=None,
        )
        return Step(*latest, output, out)

    def _emit(self, steps: Iterable[Step]) -> Iterator[Frame]:
        started = time.perf_counter()
        earlier, self._before_command = self._before_command, []
        for step in itertools.chain(earlier, steps):
            self._last_output = step.output
            self.busy_s += time.perf_counter() - started
            yield step.output
            for observe in self.observers if self._input else ():
                observe(step)
            started = time.perf_counter()

    def _retune(self, command: Command) -> None:
        if command.tune is not None or command.bandwidth is not None:
            self.front_end.retune(command.tune, command.bandwidth)

    def _description(self) -> dict[str, Any]:
        """The settings in force, which a recording keeps with the samples."""
        steering, array = self.steered.steering, self.beamformer.array
        tuning = {"tune": self.front_end.tune, "bandwidth": self.front_end.bandwidth}
        if self._described[0] != (steering, array, tuning):
            bound_keys = self.settings.to_table(BoundSettings)
            described = {
                "algorithm": self.settings.algorithm,
                **{key: value for key, value in self._table.items() if key not in bound_keys},
                **steering.to_table(),
                **tuning,
                "angles": array.angles,
            }
            if len(array) == 1:
                described |= {"algorithm": "none", "look": None, "angles": None}
            self._described = (steering, array, tuning), {k: v for k, v in described.items() if v is not None}
        return self._described[1]

    def _save_state(self, *, wait: bool) -> None:
        if self._state and self._last_raw is not None and self._input and self._startup.is_over:
            place = self._last_raw.stream_id, self._last_raw.next_sample, self._delay.pending
            learnt = self.beamformer.get_state(), self.front_end.get_state()
            saved = Saved(self._table, self.steered.steering, self.front_end.tune, *place, *learnt)
            self._state.save(saved, wait=wait)
