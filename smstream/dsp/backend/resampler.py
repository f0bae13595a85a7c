"""Any sample rate from any other, by libsoxr, and a tuner made of that."""

from typing import Any

import numpy as np

from smstream.dsp.backend.processors import Each, Processor, Series, Shift, Signal, parts_of

PASSBAND = 0.91
"""The share of the narrower band that stays flat. Nothing beyond that band folds back into it."""
MAX_UPSAMPLING = 2048
"""libsoxr works in blocks of the input, so its memory grows with this factor."""


class Resampler(Processor):
    """n samples give round(n ``to_hz`` / ``from_hz``), and output k shows the time k / ``to_hz``."""

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._rates = from_hz, to_hz
        self._stream: Any = None

    def process(self, x: Signal, last: bool = False) -> Signal:
        if self._rates[0] == self._rates[1]:
            return x
        import soxr

        parts = parts_of(x)
        stream = self._stream or soxr.ResampleStream(*self._rates, parts.shape[1])
        self._stream = None if last else stream
        return np.ascontiguousarray(stream.resample_chunk(parts, last)).view(x.dtype)


class RateChange(Series):
    """Processors with several resamplers among them. Each rounds its length, so this sets the end right."""

    def __init__(self, from_hz: float, to_hz: float, *steps: Processor) -> None:
        super().__init__(*steps)
        self._ratio = to_hz / from_hz
        self._taken = self._given = 0

    def process(self, x: Signal, last: bool = False) -> Signal:
        y = super().process(x, last)
        self._taken += len(x)
        if last:
            due = max(round(self._taken * self._ratio) - self._given, 0)
            y = np.pad(y[:due], ((0, max(due - len(y), 0)), (0, 0)))
        self._given += len(y)
        return y


def overlaps(from_hz: float, to_hz: float, offset_hz: float) -> bool:
    """Whether a band ``to_hz`` wide, at ``offset_hz``, holds any of a stream of the rate ``from_hz``."""
    return abs(offset_hz) < (from_hz + to_hz) / 2


def tuned_resampler(from_hz: float, to_hz: float, offset_hz: float) -> Processor:
    """What a radio of the rate ``to_hz`` would hear at ``offset_hz``. Beyond the stream's band is silence."""
    if not offset_hz:
        return Resampler(from_hz, to_hz)
    if not overlaps(from_hz, to_hz, offset_hz):
        return Series(Each(np.zeros_like), Resampler(from_hz, to_hz))
    # A shift wraps one edge of the band round to the other. At this rate, that lands outside the output.
    shift_hz = max(from_hz, to_hz, abs(offset_hz) + (from_hz + to_hz) / 2)
    steps = Resampler(from_hz, shift_hz), Shift(-offset_hz / shift_hz), Resampler(shift_hz, to_hz)
    return RateChange(from_hz, to_hz, *steps)
