"""The chain of ``process`` with sound in place of a file, which another thread can steer."""

import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from smstream.dsp.frontend.settings import channel_offset
from smstream.dsp.looks import ANY, WHOLE_BAND, emitter_number
from smstream.errors import SettingError, SmstreamError
from smstream.flow.beam.reporter import ReportPublisher
from smstream.flow.beam.stage import BeamStage, Step
from smstream.flow.blocks.playback import Playback
from smstream.flow.outputs.settings import AUDIO_HZ
from smstream.flow.runtime.interruption import Interruption
from smstream.flow.runtime.loop import Loop
from smstream.flow.runtime.outcome import Outcome
from smstream.flow.tasks.listen.modes import CHANNELS
from smstream.flow.tasks.listen.settings import ReceiverSettings
from smstream.flow.tasks.listen.sound import Sound, SoundSettings
from smstream.flow.tasks.listen.stations import Band, StationList
from smstream.flow.tasks.listen.tuning import Tuning
from smstream.settings import declarations
from smstream.stream.control import Command
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.stream.telemetry import Telemetry

Table = dict[str, Any]

_SOUND_KEYS = {declared.key for declared in declarations(SoundSettings)}
_ANSWER_S = 4.0  # the page gives up after 5 s


class ListenStage(BeamStage):
    """`steer`, `describe` and `sound_since` are for the page's threads."""

    audio_hz = AUDIO_HZ

    def __init__(self, settings: ReceiverSettings, inlet: Playback) -> None:
        super().__init__(settings, "listen", alone=True, channels=inlet.likely_channels)
        self._inlet = inlet
        self.front_end.keeps_rate = False
        self.steered.prepare_for_commands()
        self.observers.append(self._play)
        self.sound = Sound(
            SoundSettings(demod=settings.demod or "fm", squelch=settings.squelch), settings.deemphasis
        )
        self.sound_since = self.sound.since
        self.stations = StationList()
        self._given_demod = settings.demod
        self._needs_station = not settings.bandwidth and (settings.look == ANY or settings.tune is not None)
        self._band: Band | None = None
        self._antenna = 0
        self._played: Frame | None = None
        self._on_report: Callable[[Telemetry], None] = lambda report: None
        self._asked: queue.SimpleQueue[tuple[Table, Future[Table]]] = queue.SimpleQueue()

    def run(self, interruption: Interruption, on_report: Callable[[Telemetry], None]) -> Outcome:
        """Until the input ends or a signal comes."""
        self._on_report, inlet, outlet = on_report, self._inlet, Outlet()
        ReportPublisher(self, inlet, outlet, self)  # it adds itself to the observers
        Loop(inlet, self, outlet, interruption).run()
        return Outcome.of("listen", inlet, outlet)

    def steer(self, table: Table) -> Table:
        self._asked.put((table, answer := Future[Table]()))
        try:
            return answer.result(_ANSWER_S)
        except TimeoutError:
            answer.cancel()
            raise SmstreamError("the beamformer is busy, and has not answered; try again") from None

    def describe(self) -> Table:
        tuning = Tuning(self._band, self.front_end.offset_hz, self.front_end.bandwidth, self._look)
        return vars(self.sound.settings) | tuning.described(self.stations.listed)

    def has_listeners(self) -> bool:
        return True

    def publish(self, report: Telemetry) -> None:
        self._antenna = report.working_antenna
        self._on_report(report)

    def process(self, frame: Frame) -> Iterator[Frame]:
        if len(frame) and not frame.rate_hz:
            raise SettingError("is needed for sound, and the input does not give it", "rate")
        before = self.front_end.corrected
        if self._needs_station and not (self.stations.scans or frame.end):  # there is nothing to beamform yet
            for admitted in self.front_end.admit(frame):
                self.front_end.process(admitted)
        else:
            yield from super().process(frame)
        if frame.rate_hz and self.front_end.corrected is not before:
            self._band = Band(frame.rate_hz, frame.frequency_hz)
            self.stations.add(self.front_end.corrected, self._band, gap=frame.gap)

    def serve(self) -> None:
        super().serve()
        while not self._asked.empty():
            table, answer = self._asked.get()
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(self._apply(table))
                except SmstreamError as error:
                    answer.set_exception(error)
        if self._needs_station and self.stations.scans and (first := self._first_channel()):
            self._apply(first)

    def __exit__(self, *failure: object) -> None:
        self.sound.close()  # soxr prints a page of warnings if one of its streams outlives Python
        super().__exit__(*failure)

    @property
    def _look(self) -> float | str:
        return self.steered.steering.look

    def _apply(self, table: Table) -> Table:
        """All of ``table`` or none. A mode brings its usual width, unless one is given."""
        sound = replace(self.sound.settings, **{key: table[key] for key in table.keys() & _SOUND_KEYS})
        command = Command.from_table({key: table[key] for key in table.keys() - _SOUND_KEYS}, "command")
        if "demod" in table and not command.bandwidth and self._band and self._look not in WHOLE_BAND:
            width_hz = self._band.fitted(self.front_end.offset_hz, CHANNELS[sound.demod].width_hz)
            command = replace(command, bandwidth=width_hz)
        if command.look is None and emitter_number(self._look) and self._leaves_channel(command):
            command = replace(command, look="emitter-1")  # the old number means nothing there
        status = self.obey(command)
        self.sound.settings = sound
        if command.look is not None or command.tune is not None:
            self.sound.mute_while_settling()
        self._needs_station &= not table.keys() & {"tune", "bandwidth", "look", "demod"}
        return status

    def _leaves_channel(self, command: Command) -> bool:
        if command.tune is None or not (self._band and self.front_end.bandwidth):
            return False
        offset_hz = channel_offset(command.tune, None, *self._band)
        return abs(offset_hz - self.front_end.offset_hz) > self.front_end.bandwidth / 2

    def _first_channel(self) -> Table | None:
        """The clearest station, or the one that --tune names. Flags that were given stay in force."""
        stations, is_tuned = self.stations.listed, self.settings.tune is not None
        if is_tuned:
            stations = [each for each in stations if each.covers(self.front_end.offset_hz)]
        if not stations:
            return {"demod": self.sound.settings.demod} if is_tuned else None
        station = max(stations, key=lambda each: (each.demod == self._given_demod, each.snr_db))
        table = {"demod": station.demod} if is_tuned else station.command
        if self.front_end.corrected.shape[1] == 1 or self.settings.null:  # then "any" makes the choice
            table.pop("look", None)
        if self._given_demod not in (None, station.demod):
            table.pop("bandwidth", None)
        return table | {"demod": self._given_demod or station.demod}

    def _play(self, step: Step) -> None:
        if not self.sound.settings.one_antenna:
            self.sound.write(step.output, self.front_end.bandwidth)
        elif step.tuned is not self._played:  # several steps may share one frame of input
            antenna = step.tuned.samples[:, [self._antenna]]
            self.sound.write(step.tuned.but(samples=antenna), self.front_end.bandwidth)
        self._played = step.tuned
