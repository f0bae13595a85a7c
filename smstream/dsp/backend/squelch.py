"""Mutes the audio while the channel is empty."""

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.backend.processors import RunningMean, Signal
from smstream.dsp.decibels import decibels, power_ratio

_AVERAGE_S = 0.004
_HYSTERESIS_DB = 3.0
_FADE_S = 0.001
_SHUT = 1e-4  # where the fade ends in true silence


class Squelch:
    """Opens when the power passes ``threshold_db``, and shuts once it has been 3 dB lower for ``hang_s``."""

    def __init__(self, rate_hz: float, threshold_db: float, hang_s: float) -> None:
        self._opens, self._holds = power_ratio(threshold_db), power_ratio(threshold_db - _HYSTERESIS_DB)
        self._hang = round(hang_s * rate_hz)
        self._power, self._fade = RunningMean(_AVERAGE_S * rate_hz), RunningMean(_FADE_S * rate_hz)
        self._strongest = 0.0
        # When each last happened, in samples from the start of the next piece.
        self._opened, self._held, self._shut = -2, -1, -1

    @property
    def strongest_db(self) -> float:
        return float(decibels(self._strongest))

    def gains(self, x: Signal) -> Reals:
        """(n, 1) from 0 to 1, for the audio of these samples."""
        if not len(x):
            return x.real
        power, now = self._power.process(np.abs(x) ** 2)[:, 0].real, np.arange(len(x))
        self._strongest = max(self._strongest, float(power.max()))
        opened = np.maximum.accumulate(np.where(power > self._opens, now, self._opened))
        held = np.maximum.accumulate(np.where(power > self._holds, now, self._held))
        shut = np.maximum.accumulate(np.where(now - held > self._hang, now, self._shut))
        self._opened, self._held, self._shut = (int(times[-1]) - len(x) for times in (opened, held, shut))
        gains = self._fade.process((opened > shut).astype(np.float32)[:, np.newaxis]).real
        return gains * (gains > _SHUT)
