"""The sound of the beam, or of one antenna, kept for a moment so that each listener can fetch it."""

from collections import deque
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from smstream.dsp.backend.demodulators import MODES, Demodulator
from smstream.dsp.backend.level import AutoGain, clip
from smstream.dsp.backend.processors import Processor, Series, Signal
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.flow.outputs.settings import AUDIO_HZ
from smstream.settings import Settings, setting
from smstream.stream.frame import Frame

_KEPT_SAMPLES = AUDIO_HZ  # a KrakenSDR delivers almost half a second at once
_PIECE_S = 0.04  # demodulated at once, because each call costs as much as thousands of samples
_SETTLE_S = 0.3  # for a beamformer that starts afresh. Its noise would be loud, and would turn the level down
_FM_PEAK = 0.125  # the output for 3 kHz of deviation; with more gain, a silent carrier would hiss


@dataclass(frozen=True, kw_only=True)
class SoundSettings(Settings):
    """What the page can change of the sound."""

    demod: str = setting("fm", "The mode.", choices=tuple(MODES))
    squelch: float | None = setting(None, "As the flag. It mutes only the beam.", at_least=-200, at_most=200)
    one_antenna: bool = setting(False, "Play one antenna in place of the beam.")


class Sound:
    """16-bit mono at `AUDIO_HZ`. One thread writes, any may read, and none waits for another."""

    def __init__(self, settings: SoundSettings, deemphasis_us: float | None) -> None:
        import_module("scipy.signal")  # it takes a second to load, which a radio would not wait for
        self.settings, self._deemphasis_us = settings, deemphasis_us
        self._steps: Processor = Series()
        self._built_for: tuple[object, ...] | None = None
        self._held: list[Signal] = []
        self._pieces: deque[tuple[int, bytes]] = deque()  # each with the position of its end
        self._written = 0
        self._muted_s = 0.0

    def write(self, frame: Frame, bandwidth_hz: float | None) -> None:
        """``frame`` has one channel, and a rate."""
        assert frame.rate_hz
        if self._muted_s > 0:
            self._muted_s -= (seconds := len(frame) / frame.rate_hz)
            self._keep(np.zeros((round(seconds * AUDIO_HZ), 1), np.float32))
            return
        wanted = self.settings, frame.rate_hz, bandwidth_hz
        if frame.gap or wanted != self._built_for:
            self.close()
            self._steps, self._built_for = self._steps_for(frame.rate_hz, bandwidth_hz), wanted
        self._held.append(frame.samples)
        if sum(map(len, self._held)) >= _PIECE_S * frame.rate_hz:
            self._demodulate(last=False)

    def mute_while_settling(self) -> None:
        self.close()
        self._muted_s = _SETTLE_S

    def since(self, position: int | None) -> tuple[bytes, int]:
        """What is kept of the sound after ``position``, and the position to ask for next. None is now."""
        if position is None:
            return b"", self._written
        new = [piece for piece in self._pieces.copy() if piece[0] > position]
        return b"".join(pcm for _, pcm in new), new[-1][0] if new else position

    def close(self) -> None:
        """Play out what the filters hold, so that a change leaves no gap."""
        if self._built_for:
            self._demodulate(last=True)
        self._steps, self._built_for = Series(), None

    def _steps_for(self, rate_hz: float, bandwidth_hz: float | None) -> Processor:
        settings, is_fm = self.settings, MODES[self.settings.demod].is_fm
        demodulator = Demodulator(
            settings.demod,
            rate_hz,
            AUDIO_HZ,
            bandwidth_hz=bandwidth_hz,
            deemphasis_us=self._deemphasis_us if is_fm else None,
            squelch_db=None if settings.one_antenna else settings.squelch,
        )
        return Series(demodulator, AutoGain(AUDIO_HZ, 0.0, _FM_PEAK if is_fm else None))

    def _demodulate(self, *, last: bool) -> None:
        samples, self._held = np.concatenate([np.empty((0, 1), np.complex64), *self._held]), []
        self._keep(self._steps.process(without_bad_snapshots(samples).astype(np.complex64), last))

    def _keep(self, audio: Signal) -> None:
        if len(audio):
            self._written += len(audio)
            self._pieces.append((self._written, (32767 * clip(audio)[0].real).astype("<i2").tobytes()))
            while self._pieces[0][0] < self._written - _KEPT_SAMPLES:
                self._pieces.popleft()
