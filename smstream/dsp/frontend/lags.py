"""Measures how many samples each channel is behind the others, from the signals that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.bad_snapshots import without_bad_snapshots

STEP_SNAPSHOTS = 16384
"""How many snapshots `out_of_step_warning` wants. It sees lags of up to half as many."""

_FEWEST_SNAPSHOTS = 256
_CHANCE_SIGMAS = 4.5  # of a correlation between unrelated channels; zero padding hides a factor of √2
_HARMFUL = 0.7  # a lag matters once the correlation without it falls to this share
_BANDS = 1024  # most points through which the slope of phase is fitted
_SMALLEST_FRACTION = 0.02  # of a sample


class Lag(NamedTuple):
    whole: int
    """Where the correlation with the reference channel peaks."""
    is_sharp: bool
    """Whether that peak is above chance. For noise it is not, nor for a tone, which fits any lag."""


class Correlations:
    """The cross-correlation of each channel of (n, m) snapshots with the strongest one."""

    def __init__(self, snapshots: Complexes) -> None:
        x = without_bad_snapshots(snapshots)
        x -= x.mean(axis=0)
        power = np.mean(np.abs(x) ** 2, axis=0)
        self.reference = int(power.argmax())
        self._reach = len(x) // 2
        self._spectra = np.fft.fft(x.T / np.sqrt(np.where(power > 0, power, 1))[:, np.newaxis], 2 * len(x))
        self._frequencies = np.fft.fftfreq(2 * len(x))

    def lag(self, channel: int) -> Lag:
        cross = self._cross(channel)
        lags = np.arange(-self._reach, self._reach + 1)
        heights = np.abs(np.fft.ifft(cross, norm="forward"))[lags]
        chance = np.sqrt(2 * np.sum(np.abs(cross) ** 2))
        return Lag(int(lags[heights.argmax()]), bool(heights.max() > _CHANCE_SIGMAS * chance))

    def is_out_of_step(self, channel: int, lag: Lag) -> bool:
        """Whether only a lag explains the peak. An array that is in step can peak away from zero too."""
        if not lag.is_sharp or abs(lag.whole) < 1:
            return False
        cross, undo = self._cross(channel), self._undo(lag.whole)
        # An echo shows in each channel's correlation with itself as well.
        echoes = (np.abs(self._spectra[c]) ** 2 @ undo for c in (channel, self.reference))
        if max(abs(cross.sum()), *map(abs, echoes)) > _HARMFUL * abs(cross @ undo):
            return False
        # Emitters side by side in frequency make steps in phase. A lag makes a slope in every part.
        plain, undone = np.fft.fftshift(cross), np.fft.fftshift(cross * undo)
        weight = np.cumsum(np.abs(plain) ** 2)
        starts = np.searchsorted(weight, weight[-1] * np.arange(4) / 4)
        before, after = (np.abs(np.add.reduceat(part, starts)) for part in (plain, undone))
        return bool(np.all(before < after))

    def exact_lag(self, channel: int, whole: int) -> float:
        """Refine a lag by the slope of phase over frequency. What is within the error is rounded away."""
        undone = np.fft.fftshift(self._cross(channel) * self._undo(whole))
        starts = np.arange(0, len(undone), max(len(undone) // _BANDS, 16))
        bands, centres = np.add.reduceat(undone, starts), np.fft.fftshift(self._frequencies)[starts]
        strong = np.abs(bands) > 0.1 * np.abs(bands).max()
        if strong.sum() < 5:
            return 0.0 if abs(whole) < _BANDS / 50 else float(whole)
        turns = np.angle(bands[strong] * np.conj(undone.sum())) / (2 * np.pi)
        fit, errors = np.polyfit(centres[strong], turns, 1, w=np.sqrt(np.abs(bands[strong])), cov=True)
        lag, doubt = whole - fit[0], max(4 * np.sqrt(errors[0, 0]), _SMALLEST_FRACTION)
        return float(next(value for value in (0, round(lag), lag) if abs(lag - value) <= doubt))

    def _cross(self, channel: int) -> Complexes:
        return self._spectra[channel] * self._spectra[self.reference].conj()

    def _undo(self, lag: int) -> Complexes:
        return np.exp(2j * np.pi * self._frequencies * lag)


def out_of_step_warning(snapshots: Complexes, channel_map: Sequence[int] | None = None) -> str | None:
    """What to tell the user if the channels of these consecutive (n, m) snapshots are out of step."""
    x = snapshots[
        :STEP_SNAPSHOTS, [c for c in channel_map or range(snapshots.shape[1]) if c < snapshots.shape[1]]
    ]
    if len(x) < _FEWEST_SNAPSHOTS or x.shape[1] < 2:
        return None
    correlations = Correlations(x)
    lags = [correlations.lag(channel) for channel in range(x.shape[1])]
    if not any(correlations.is_out_of_step(channel, lag) for channel, lag in enumerate(lags)):
        return None
    spread = np.ptp([0, *(lag.whole for lag in lags if lag.is_sharp)])
    return (
        f"the channels are out of step by up to {spread} sample{'s' * int(spread > 1)}, so directions and "
        "nulls will be wrong; run 'smstream calibrate' on a capture of one source, then add --calibration"
    )
