"""Writes each station of a whole band to a narrow file of its own, or as sound.

A file's band is known only when the input has ended. So the input waits in a scratch file, from which
a first pass finds the stations and a second takes them out.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.backend.demodulators import MODES
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.band.background import WIDEST_STATION
from smstream.dsp.band.history import History, follow
from smstream.dsp.band.stations import find_stations, least_snapshots
from smstream.dsp.decibels import decibels
from smstream.dsp.frontend.tuner import design_tuner
from smstream.dsp.scan.directions import angle_grid
from smstream.dsp.unmixing.findings import Finding
from smstream.errors import InputError, SettingError
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import AudioSettings, OutputSettings
from smstream.flow.tasks.separate.collector import Collector
from smstream.flow.tasks.separate.folder import WAV, EmitterFolder
from smstream.flow.tasks.separate.result import Separated
from smstream.flow.tasks.separate.settings import StationSettings
from smstream.stream.frame import Frame

_STRETCH_S = 1.0  # for which a station has one set of weights
_FEWEST_SNAPSHOTS, _MOST_SAMPLES = 2**15, 2**21  # of a stretch. The second is over all antennas
_PIECE = 2**14  # snapshots that are taken apart together
_MOST_FILES = 500  # which are open at once, well within the usual limit of a process
_MARGIN = 1.5  # of a file's band over the station's, for the skirts
_NARROWEST_HZ = 2000.0
_LOWEST_VOICE_HZ, _VOICE_HZ = 300.0, 3000.0  # from the missing carrier of SSB
_DIAL_STEP_HZ = 500.0  # at which SSB stations sit


class StationFiles(Collector):
    def __init__(self, settings: StationSettings, folder: EmitterFolder) -> None:
        super().__init__(settings, folder)
        self._audio = settings.demod and OutputSettings(**settings.to_table(AudioSettings))

    @property
    def has_enough(self) -> bool:
        return self._last is not None and self._received >= least_snapshots(self._last.channels)

    def write(self, frame: Frame) -> None:
        if (
            self._last is not None
            and len(frame)
            and frame.frequency_hz not in (None, self._last.frequency_hz)
        ):
            raise InputError(f"the radio was retuned after {self._received:,} snapshots")
        super().write(frame)

    def _begin(self, first: Frame) -> None:
        if not first.rate_hz:
            raise SettingError("is needed to tell frequencies, and the input does not give it", "rate")
        if first.channels < 2:
            raise InputError("separation needs at least 2 channels, but the input has 1")
        self._rate_hz, self._channels, self._centre_hz = (
            first.rate_hz,
            first.channels,
            first.frequency_hz or 0.0,
        )

    def _add(self, snapshots: Samples) -> None:
        start = (self._received - len(snapshots)) * self._channels
        self._folder.write(self, start, without_bad_snapshots(snapshots).astype(np.complex64).ravel())

    def _read(self, start: int, stop: int) -> Samples:
        samples = self._folder.read(self, start * self._channels, (stop - start) * self._channels)
        return samples.reshape(-1, self._channels)

    def _publish(self, stream: dict[str, Any]) -> Separated:
        length = min(max(_STRETCH_S * self._rate_hz, _FEWEST_SNAPSHOTS), _MOST_SAMPLES / self._channels)
        edges = (
            np.linspace(0, self._received, max(round(self._received / length), 1) + 1).astype(int).tolist()
        )
        histories: list[History] = []
        notes = {}
        for number, stretch in enumerate(pairwise(edges)):
            stations = find_stations(self._read(*stretch), self._rate_hz)
            follow(histories, number, [each for each in stations if each.width < WIDEST_STATION])
            if any(each.width >= WIDEST_STATION for each in stations):
                notes["wide"] = (
                    "what fills over a third of the band was nulled; without --whole-band it gets a file"
                )
        histories.sort(key=lambda history: -sum(each.power for each in history.heard.values()))
        if histories[_MOST_FILES:]:
            del histories[_MOST_FILES:]
            notes["many"] = f"only the {_MOST_FILES} strongest stations have a file; tune to part of the band"
        found = [self._finding(history, edges) for history in histories]
        result = Separated(emitters=found, notes=[*notes.values()], is_full=False, spectrograms=[], **stream)
        channels = [_Channel(*self._tuning(history), self._rate_hz) for history in histories]
        with ExitStack() as held:
            writers = [self._writer(channel, held) for channel in channels]
            for outputs in self._combined(histories, edges) if histories else ():
                for channel, write, y in zip(channels, writers, outputs, strict=True):
                    write(*channel.narrowed(y))
            for channel, write in zip(channels, writers, strict=True):
                write(*channel.narrowed(np.zeros(channel.delay * channel.factor, np.complex64)))
        self._folder.publish(
            {
                channel: None if self._audio else result.metadata(number, channel.factor, channel.offset_hz)
                for number, channel in enumerate(channels, 1)
            }
        )
        return replace(result, suffix=WAV) if self._audio else result

    def _finding(self, history: History, edges: list[int]) -> Finding:
        heard, count = history.heard.values(), len(edges) - 1
        loudest, direction_deg = max(heard, key=lambda each: each.sinr_db), None
        if self._array:
            angles, steering = angle_grid(self._array)
            direction_deg = float(angles[np.abs(steering.conj() @ loudest.steering).argmax()])
        starts = [edges[k] for k in history.heard if k - 1 not in history.heard]
        ends = [edges[k + 1] for k in history.heard if k + 1 not in history.heard]
        return Finding(
            power_db=float(decibels(sum(each.power for each in heard) / count)),
            sinr_db=float(np.median([each.sinr_db for each in heard])),
            direction_deg=direction_deg,
            band=history.band,
            duty_cycle=len(heard) / count,
            bursts=tuple(zip(starts, ends, strict=True)),
            notes=(),
        )

    def _tuning(self, history: History) -> tuple[float, float]:
        """The offset and the bandwidth of a station's file, in hertz."""
        low, high = (edge * self._rate_hz for edge in history.band)
        # Weak sidebands can be heard before they show in the spectrum.
        narrowest_hz = 2 * _VOICE_HZ if self._audio else _NARROWEST_HZ
        offset_hz, width_hz = (low + high) / 2, max(_MARGIN * (high - low), narrowest_hz)
        if side := self._audio and MODES[self._audio.demod or ""].side:
            carrier_hz = self._centre_hz + (low if side > 0 else high) - side * _LOWEST_VOICE_HZ
            offset_hz = round(carrier_hz / _DIAL_STEP_HZ) * _DIAL_STEP_HZ - self._centre_hz
            width_hz = narrowest_hz
        return offset_hz, min(width_hz, self._rate_hz)

    def _combined(self, histories: list[History], edges: list[int]) -> Iterator[Samples]:
        """(stations, n) outputs at the input's rate. The weights fade over a stretch's first piece."""
        weights = np.array([history.weights(0).conj() for history in histories], np.complex64)
        for number, (start, stop) in enumerate(pairwise(edges)):
            earlier, weights = weights, np.array([h.weights(number).conj() for h in histories], np.complex64)
            for first in range(start, stop, _PIECE):
                x = self._read(first, min(first + _PIECE, stop)).T
                y = weights @ x
                if first == start:
                    y += (earlier - weights) @ x * np.linspace(1, 0, x.shape[1], dtype=np.float32)
                yield y

    def _writer(self, channel: "_Channel", held: ExitStack) -> Callable[[int, Samples], None]:
        if not self._audio:
            return partial(self._folder.write, channel)
        path = self._folder.place_for_sound(channel)
        recorder = held.enter_context(Recorder(str(path), self._audio, stopping=lambda: False))
        details: dict[str, Any] = {
            "rate_hz": self._rate_hz / channel.factor,
            "beamformer": {"bandwidth": channel.width_hz},
        }
        return lambda at, y: recorder.write(
            Frame(samples=y[:, None], first_sample=at, unpaced=True, **details)
        )


class _Channel:
    """A tuner with its delay taken out, so that output i belongs to input i times `factor`."""

    def __init__(self, offset_hz: float, width_hz: float, rate_hz: float) -> None:
        reach_hz = (rate_hz - width_hz) / 2
        self.offset_hz, self.width_hz = float(np.clip(offset_hz, -reach_hz, reach_hz)), width_hz
        self._filters = design_tuner(1, rate_hz, self.offset_hz, width_hz)
        factors = [each.factor for each in self._filters]
        self.factor = math.prod(factors)
        self.delay = round(sum(each.delay / math.prod(factors[k:]) for k, each in enumerate(self._filters)))
        self._count = -self.delay

    def narrowed(self, y: Samples) -> tuple[int, Samples]:
        """The index of the first output, and the outputs."""
        column = np.ascontiguousarray(y[:, None])
        for each in self._filters:
            column = each.process(column)
        start, self._count = self._count, self._count + len(column)
        return max(start, 0), column[max(-start, 0) :, 0]
