"""One beamformer through the life of a block: made for the stream's array, steered, restored and replaced."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.beamformers.settings import STRONGEST
from smstream.dsp.interface import BeamOutput, State, Status
from smstream.dsp.looks import ALL, ANY, LOOK_WORDS
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import InputError
from smstream.flow.beam import commands
from smstream.flow.beam.commands import Steering
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.summary import RunSummary
from smstream.stream.control import Command
from smstream.stream.frame import Frame

_SAME_PLACE_WAVELENGTHS = 0.01
# Working out the status costs as much as a small frame, so the summary reads it ever more rarely: after
# this share of the run so far, within these limits, and at least every so many seconds of signal.
_WATCH_SHARE, _WATCH_SNAPSHOTS, _WATCH_S = 0.02, (8192, 262_144), 0.1
_UNWATCHED_SNAPSHOTS = 65_536
_SEARCHING = Status("no signal", advice=("no emitter stands out from the noise yet, so the output is zero",))


class Steered:
    """Creating one compiles the kernel, or loads it, so that no frame has to wait for that."""

    def __init__(
        self, settings: BeamStageSettings, steering: Steering, learnt: State | None, channels: int | None
    ) -> None:
        self.steering, self.summary = steering, RunSummary()
        self._settings, self._learnt = settings, learnt
        self._first_steering = steering
        self._early: list[tuple[Command, Steering]] | None = []  # commands, until the array is known
        self._earlier_bad_samples = 0
        self._unwatched = 0
        # Until the stream tells the array, a stand-in compiles the kernel and has commands tried on it.
        likely = max(channels or (5 if settings.array == "kraken" else 4), 2)
        size = len(settings.positions or settings.channel_map or range(likely))
        array = settings.build_array(size, frequency_hz=1e9)
        blank = replace(settings, v=None, elevation=None, null=())
        look = steering.look if steering.look in LOOK_WORDS else 0.0
        self.beamformer = replace(steering, look=look, null=()).build(blank, array)

    def prepare_for_commands(self) -> None:
        """Compile what a first retune, or another kind of look, would otherwise stop the stream for."""
        from smstream.dsp.compiled import filter_kernels

        filter_kernels.decimate.prepare()
        filter_kernels.rotate.prepare()
        if self._settings.is_auto and len(self.beamformer.array) > 1:
            for look in (0.0, ANY, ALL):
                self.beamformer.copy().steer(look)

    @property
    def is_searching(self) -> bool:
        """Only auto mode can follow the strongest emitter without being given its angle."""
        return self.steering.look == STRONGEST and not self._settings.is_auto

    @property
    def wants_training(self) -> bool:
        """Whether learning from the start of the stream would change its output."""
        return self._settings.is_auto and self._learnt is None and not self.steering.frozen

    @property
    def status(self) -> Status:
        """The beamformer's, with the bad samples of this whole run: its own count restarts when it does."""
        if self.is_searching:
            return _SEARCHING
        status, earlier = self.beamformer.status, self._earlier_bad_samples
        return replace(status, bad_samples=status.bad_samples + earlier) if earlier else status

    def reply(self) -> dict[str, Any]:
        """The beamformer's part of the answer to a command."""
        steering, status = self.steering, self.status
        return {
            "algorithm": self._settings.algorithm,
            "state": status.state,
            "frozen": steering.frozen,
            "look_deg": None if steering.look_word else steering.look,
            "look": steering.look_word,
            "null_deg": [null for null in steering.null if not isinstance(null, str)],
            "null_words": [null for null in steering.null if isinstance(null, str)],
            "angles": self.beamformer.array.angles,
            "direction_deg": status.direction_deg,
            "sinr_db": status.sinr_db,
            "emitters": [vars(emitter) for emitter in status.emitters],
            "advice": status.advice,
            "bound": steering.bound,
        }

    def array_for(self, tuned: Frame) -> AntennaArray:
        return self._settings.build_array(tuned.channels, tuned.frequency_hz, tuned.positions_m)

    def build_for(self, array: AntennaArray) -> None:
        """Replace the stand-in."""
        self.beamformer = self._first_steering.build(self._settings, array)
        with self._keeping_count():
            if self._learnt is not None:
                try:
                    self.beamformer.set_state(self._learnt)
                except InputError as error:
                    raise InputError(f"{self._settings.state}: {error}; delete it to start afresh") from None
            for command, steering in self._early or ():
                commands.obey(command, steering, self.beamformer, self._settings.default_bound)
        self._early = None

    def has_outgrown(self, array: AntennaArray) -> bool:
        """An array that is sized in metres has other steering vectors at another frequency."""
        return bool(np.abs(array.positions - self.beamformer.array.positions).max() > _SAME_PLACE_WAVELENGTHS)

    def rebuild(self, array: AntennaArray, look: float | None = None) -> None:
        if look is not None:
            self.steering = replace(self.steering, look=look)
        with self._keeping_count():
            self.beamformer = self.steering.build(self._settings, array)

    def learn(self, snapshots: Samples) -> None:
        with self._keeping_count():
            self.beamformer.learn(snapshots)

    def obey(self, command: Command, first: Callable[[], None]) -> None:
        """Do ``first`` and then all of ``command``, or raise and change nothing."""
        steering, default = self.steering.after(command), self._settings.default_bound
        commands.obey(command, steering, self.beamformer.copy(), default)  # a rehearsal
        first()
        with self._keeping_count():
            commands.obey(command, steering, self.beamformer, default)
        self.steering = steering
        if self._early is not None:
            self._early.append((command, steering))

    def process(self, tuned: Frame) -> BeamOutput:
        if len(tuned) <= _UNWATCHED_SNAPSHOTS:
            return self._watched(tuned.samples, tuned)
        starts = range(0, len(tuned), _UNWATCHED_SNAPSHOTS)
        parts = [self._watched(tuned.samples[at : at + _UNWATCHED_SNAPSHOTS], tuned) for at in starts]
        return BeamOutput(*map(np.concatenate, zip(*parts, strict=True)))

    def silence(self, tuned: Frame) -> BeamOutput:
        """The output while there is nowhere to look."""
        n = len(tuned)
        if n:
            self.summary.add(_SEARCHING, n, tuned.rate_hz)
        return BeamOutput(np.zeros(n, np.complex64), np.zeros(n, np.bool_), np.zeros(n, np.float32))

    def watch(self, rate_hz: float | None) -> None:
        """Bring the summary up to date."""
        if self._unwatched:
            self.summary.add(self.beamformer.status, self._unwatched, rate_hz)
            self._unwatched = 0

    def _watched(self, snapshots: Samples, tuned: Frame) -> BeamOutput:
        self.beamformer.set_rate(tuned.rate_hz)
        out = self.beamformer.process(snapshots)
        self._unwatched += len(snapshots)
        least, most = _WATCH_SNAPSHOTS
        due = min(
            max(_WATCH_SHARE * self.summary.snapshots, least), most, _WATCH_S * (tuned.rate_hz or np.inf)
        )
        if self._unwatched >= due:
            self.watch(tuned.rate_hz)
        return out

    @contextmanager
    def _keeping_count(self) -> Iterator[None]:
        before = self.beamformer.status.bad_samples
        yield
        self._earlier_bad_samples += before - self.beamformer.status.bad_samples
