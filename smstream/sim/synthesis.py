"""The snapshots of a scene, r(i) = A b(i) + n(i), as a stream."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.errors import SettingError
from smstream.settings import Limits
from smstream.sim.delay_line import DelayLine, reach
from smstream.sim.melody import played
from smstream.sim.receivers import Receivers
from smstream.sim.scene import Draw, Emitter, Scene
from smstream.sim.waveforms import WAVEFORMS, Pieces, gaussian, phasors

# Always made in blocks of this size, so that not even rounding depends on how the stream is read.
_BLOCK = 4096
_SNAPSHOTS_PER_DIRECTION = 16  # a moving emitter goes in steps this long
_DOPPLER_CYCLES_PER_STEP = 0.003  # a straight line over a step errs by (2π 0.003)² / 8, or -87 dB


class Simulated(NamedTuple):
    x: Samples
    """(n, m) snapshots."""
    signal: Samples
    """(n,) the wanted emitter's waveform as sent: unit mean power from start to stop, and zero outside."""


class SceneStream:
    """Plays a scene once. The same scene gives the same samples, however they are read."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.position = 0
        """Snapshots read so far."""
        self._receivers = Receivers(scene)
        self._echoes = [
            (index, echo.delay, response.astype(np.complex64))
            for index, emitter in enumerate(scene.emitters)
            for echo, response in zip(emitter.echoes, scene.echo_responses(index), strict=True)
        ]
        responses = [scene.response(e) * (e.angular_rate == 0 and e.doppler is None) for e in scene.emitters]
        # In single precision, a product's last digit would depend on the number of BLAS threads.
        self._still_responses = np.array(responses, complex).reshape(-1, scene.channels)
        self._rows = DelayLine(self._blocks())

    def read(self, n: int) -> Simulated:
        """The next ``n`` snapshots: fewer at the end of the scene, and none after it."""
        Limits(at_least=0).check("n", n)
        n = n if self.scene.length is None else min(n, self.scene.length - self.position)
        rows = self._rows.rows(self.position, n)
        self.position += n
        return Simulated(rows[:, :-1].copy(), rows[:, -1].copy())

    def _rng(self, purpose: int) -> np.random.Generator:
        """A generator each, so that one emitter's settings never change another's samples."""
        seed = np.random.SeedSequence(self.scene.seed, spawn_key=[purpose])
        return np.random.Generator(np.random.SFC64(seed))

    def _blocks(self) -> Iterator[Samples]:
        """(n, m + 1) the snapshots, and the true signal in the last column."""
        scene, receivers = self.scene, self._receivers
        # Delays reach before the first snapshot and after the last, so the earlier steps have margins.
        margin = receivers.reach + max((reach(delay) for _, delay, _ in self._echoes), default=0)
        sent = DelayLine(self._transmissions(margin), -margin, 2 * (margin + _BLOCK) if margin else 0)
        mixed = DelayLine(self._mixed(sent), -receivers.reach, receivers.reach)
        for first, n in self._spans(0):
            x = receivers.sampled(mixed, first, n)
            signals = sent.rows(first, n)
            signal = signals[:, scene.wanted_index] if scene.emitters else np.zeros(n, np.complex64)
            yield np.column_stack([x, signal])

    def _spans(self, margin: int) -> Iterator[tuple[int, int]]:
        """The start and length of each block, from ``margin`` before the scene to as far after it."""
        if margin:
            yield -margin, margin
        for first in itertools.count(0, _BLOCK):
            yield (
                first,
                _BLOCK if self.scene.length is None else min(_BLOCK, self.scene.length + margin - first),
            )

    def _transmissions(self, margin: int) -> Iterator[Samples]:
        """(n, q) what each emitter sends, b(i). The time before the scene has random numbers of its own."""
        scene = self.scene
        numbered = list(enumerate(scene.emitters, 1))
        waveforms = [_waveform(emitter, self._rng(k), scene.rate) for k, emitter in numbered]
        earlier = [
            _waveform(emitter, scene.rng(Draw.PAST, k), scene.rate) for k, emitter in numbered if margin
        ]
        for first, n in self._spans(margin):
            at = np.arange(first, first + n)
            sent = np.empty((len(waveforms), n), np.complex64)
            for emitter, waveform, samples in zip(
                scene.emitters, earlier if first < 0 else waveforms, sent, strict=True
            ):
                samples[:] = waveform.rows(first + margin if first < 0 else first, n)
                if emitter.offset:
                    samples *= phasors(at * (emitter.offset / scene.rate))
                if emitter.start > first or emitter.stop is not None:
                    samples *= emitter.is_on(np.maximum(at, 0))
            yield sent.T

    def _mixed(self, sent: DelayLine) -> Iterator[Samples]:
        """(n, m) what the antennas receive, after the receivers' mixers."""
        scene, noise_rng = self.scene, self._rng(0)
        for first, n in self._spans(self._receivers.reach):
            signals = sent.rows(first, n)
            x = gaussian(scene.rng(Draw.PAST, 0) if first < 0 else noise_rng, n, scene.channels)
            x *= np.float32(np.sqrt(scene.noise_power))
            x += (signals @ self._still_responses).astype(np.complex64)
            for index, (emitter, samples) in enumerate(zip(scene.emitters, signals.T, strict=True)):
                if emitter.doppler is not None:
                    x += samples[:, np.newaxis] * _fading(scene, index, first, n)
                elif emitter.angular_rate:
                    at = np.arange(first, first + n, _SNAPSHOTS_PER_DIRECTION)
                    responses = scene.response(emitter, at).astype(np.complex64)
                    x += samples[:, np.newaxis] * responses.repeat(_SNAPSHOTS_PER_DIRECTION, axis=0)[:n]
            for index, delay, response in self._echoes:
                x += np.outer(sent.late(index, first, n, delay).astype(np.complex64), response)
            yield self._receivers.mixed(x, first)


def synthesize(scene: Scene) -> Simulated:
    """All of a scene at once."""
    if scene.length is None:
        raise SettingError("is needed to make a whole scene at once; or read a SceneStream", "length")
    return SceneStream(scene).read(scene.length)


def _fading(scene: Scene, index: int, first: int, n: int) -> Samples:
    """(n, m) an emitter's faded response from snapshot ``first`` on, interpolated between exact values."""
    emitter = scene.emitters[index]
    step = _SNAPSHOTS_PER_DIRECTION if emitter.angular_rate else _BLOCK
    if emitter.doppler:
        step = int(np.clip(_DOPPLER_CYCLES_PER_STEP * scene.rate / emitter.doppler, 1, step))
    exact = scene.faded_response(index, np.arange(first, first + n + step, step))
    exact = exact.astype(np.complex64)[:, np.newaxis]
    fractions = np.arange(step, dtype=np.float32)[:, np.newaxis] / step
    return (exact[:-1] + fractions * np.diff(exact, axis=0)).reshape(-1, scene.channels)[:n]


def _waveform(emitter: Emitter, rng: np.random.Generator, rate_hz: float) -> DelayLine:
    waveform = WAVEFORMS[emitter.waveform]
    samples_per_symbol = emitter.samples_per_symbol or waveform.samples_per_symbol
    pieces: Pieces = (
        played(emitter.melody, emitter.waveform, rate_hz, samples_per_symbol)
        if emitter.melody
        else waveform.pieces(rng, samples_per_symbol)
    )
    return DelayLine(pieces)
