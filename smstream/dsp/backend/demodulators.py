"""From one channel of IQ, centred on the carrier, to audio.

::

    resample to the mode's channel ─► detect ─► de-emphasis ─► squelch ─► resample to the audio rate
"""

from typing import NamedTuple

import numpy as np

from smstream.dsp.backend.processors import Each, Fir, Processor, RunningMean, Series, Signal
from smstream.dsp.backend.resampler import PASSBAND, RateChange, Resampler
from smstream.dsp.backend.squelch import Squelch

_SIDEBAND_HZ = 200, 3000
_SIDEBAND_EDGE_HZ = 300  # from the passband to 60 dB down
_DC_MEMORY_S = 0.2  # long, so that a run of equal bits in FSK keeps its sign


class _Discriminator(Processor):
    """The frequency at each sample, with ±1/2 at the edges of the band, as resampled noise overshoots."""

    def __init__(self) -> None:
        self._last: Signal = np.zeros((1, 1), np.complex64)

    def process(self, x: Signal, last: bool = False) -> Signal:
        joined = np.concatenate([self._last, x]).astype(np.complex128)  # a product may leave float32's range
        self._last = joined[-1:]
        turns = joined[1:] * joined[:-1].conj()
        return (np.angle(turns) * (turns != 0) / (2 * np.pi)).astype(np.float32)  # the angle of -0 is π


class _WithoutDc(Processor):
    """Takes out AM's carrier, and the error in FM's tuning."""

    def __init__(self, rate_hz: float) -> None:
        self._mean = RunningMean(_DC_MEMORY_S * rate_hz)

    def process(self, x: Signal, last: bool = False) -> Signal:
        return x - self._mean.process(x)


class _Squelched(Processor):
    def __init__(self, detector: Processor, squelch: Squelch) -> None:
        self._detector, self._squelch = detector, squelch

    def process(self, x: Signal, last: bool = False) -> Signal:
        return self._detector.process(x, last) * self._squelch.gains(x)


def _sideband_filter(rate_hz: float, side: int) -> Processor:
    from scipy.signal import firwin, kaiserord

    low, high = _SIDEBAND_HZ
    length, beta = kaiserord(60, 2 * _SIDEBAND_EDGE_HZ / rate_hz)
    taps = firwin(length | 1, (high - low + _SIDEBAND_EDGE_HZ) / 2, window=("kaiser", beta), fs=rate_hz)
    times = (np.arange(len(taps)) - len(taps) // 2) / rate_hz
    return Fir(taps * np.exp(1j * np.pi * side * (low + high) * times))


class Mode(NamedTuple):
    rate_hz: float
    """At which it detects. The resampler is the channel's filter."""
    is_fm: bool = False
    side: int = 0
    """1 for the upper sideband alone, and -1 for the lower."""
    deemphasis_us: float = 0.0
    audio_hz: float | None = None
    """A rate that the audio passes through, to lose what lies above half of it."""
    hang_s: float = 0.01


MODES = {
    "fm": Mode(24_000, is_fm=True),
    "wfm": Mode(240_000, is_fm=True, deemphasis_us=75, audio_hz=33_000),  # stops the stereo pilot
    "am": Mode(12_000),
    "usb": Mode(12_000, side=1, hang_s=0.5),  # with no carrier, the power goes between syllables
    "lsb": Mode(12_000, side=-1, hang_s=0.5),
}


class Demodulator(RateChange):
    """FM comes out within ±1 whatever its strength. AM and SSB keep the size of their input.

    Args:
        bandwidth_hz: Of an AM or FM signal that is wider than is usual for its mode.
        deemphasis_us: The time constant, or 0 for none. Default: the mode's.
        squelch_db: The channel's power, in dB above 1, below which the audio is silence.
    """

    def __init__(
        self,
        mode: str,
        from_hz: float,
        to_hz: float,
        *,
        bandwidth_hz: float | None = None,
        deemphasis_us: float | None = None,
        squelch_db: float | None = None,
    ) -> None:
        kind = MODES[mode]
        rate_hz = kind.rate_hz if kind.side else max(kind.rate_hz, (bandwidth_hz or 0) / PASSBAND)
        channel: list[Processor] = [Resampler(from_hz, rate_hz)]
        if kind.side:
            channel.append(_sideband_filter(rate_hz, kind.side))
            detector: list[Processor] = [Each(np.real)]
        else:
            detector = [_Discriminator() if kind.is_fm else Each(np.abs), _WithoutDc(rate_hz)]
        if deemphasis_us := kind.deemphasis_us if deemphasis_us is None else deemphasis_us:
            detector.append(RunningMean(deemphasis_us * 1e-6 * rate_hz))
        audio_hz = min(kind.audio_hz or to_hz, to_hz)
        self.squelch = None if squelch_db is None else Squelch(rate_hz, squelch_db, kind.hang_s)
        detecting = _Squelched(Series(*detector), self.squelch) if self.squelch else Series(*detector)
        audio = Resampler(rate_hz, audio_hz), Resampler(audio_hz, to_hz)
        super().__init__(from_hz, to_hz, *channel, detecting, *audio)
