"""Applies a scene's `ReceiverFaults`, in a receiver's order: oscillator, mixer, filter, sample clock."""

import itertools

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.sim.delay_line import DelayLine, reach
from smstream.sim.scene import Draw, Scene
from smstream.sim.waveforms import phasors

_MAX_RIPPLE_CYCLES = 3


class Receivers:
    """Each fault has random numbers of its own, so adding one leaves the others as they were."""

    def __init__(self, scene: Scene) -> None:
        self._scene, m = scene, scene.channels
        self.delays = np.add(scene.delays or 0.0, scene.skew * scene.rng(Draw.SKEW).standard_normal(m))
        """(m,) samples by which each channel is late before any slip."""
        self.drifts_hz = scene.drift * scene.rng(Draw.DRIFT).uniform(-1, 1, m)
        """(m,) how far each channel is off frequency."""
        self._image_phasors = np.exp(2j * np.pi * scene.rng(Draw.IMAGE).random(m))
        rng = scene.rng(Draw.RIPPLE)
        self._ripples = [_ripple(scene.ripple_db, rng) if scene.ripple_db else None for _ in range(m)]
        longest = np.abs(self.delays).max() + max(map(self._slipped_at_most, range(m)))
        filters = longest > 0 or scene.ripple_db > 0
        self.reach = reach(longest, _MAX_RIPPLE_CYCLES) if filters else 0
        """Snapshots each way that `sampled` needs."""

    def mixed(self, x: Samples, first: int) -> Samples:
        """(n, m) snapshots from time ``first`` on, after the oscillators and the IQ mixers."""
        scene = self._scene
        if scene.drift:
            cycles = np.outer(np.arange(first, first + len(x)), self.drifts_hz / scene.rate)
            x = x * phasors(cycles.ravel()).reshape(x.shape)
        if scene.iq_image_db is not None:
            x = x + (10 ** (scene.iq_image_db / 20) * self._image_phasors).astype(np.complex64) * x.conj()
        return x

    def sampled(self, mixed: DelayLine, first: int, n: int) -> Samples:
        """(n, m) snapshots from time ``first`` on, after the filters and the sample clocks."""
        x = mixed.rows(first, n)
        if not self.reach:
            return x
        x = np.empty_like(x)
        slips = {slip.at for slip in self._scene.slips if first < slip.at < first + n}
        for begin, end in itertools.pairwise([first, *sorted(slips), first + n]):
            for channel, ripple in enumerate(self._ripples):
                late = mixed.late(channel, begin, end - begin, self.delay(channel, begin), ripple)
                x[begin - first : end - first, channel] = late
        return x

    def delay(self, channel: int, at: int) -> float:
        """Samples by which a channel is late at a snapshot."""
        slips = (slip for slip in self._scene.slips if slip.channel == channel and slip.at <= at)
        return float(self.delays[channel]) + sum(slip.samples for slip in slips)

    def _slipped_at_most(self, channel: int) -> float:
        return sum(abs(slip.samples) for slip in self._scene.slips if slip.channel == channel)


def _ripple(swing_db: float, rng: np.random.Generator) -> Complexes:
    """Taps with the gain 1 + depth cos(2π k f + φ), whose highest and lowest are 2 ``swing_db`` apart."""
    depth = np.tanh(swing_db * np.log(10) / 20)
    taps = np.zeros(2 * rng.integers(1, _MAX_RIPPLE_CYCLES + 1) + 1, complex)
    taps[0] = depth / 2 * np.exp(2j * np.pi * rng.random())
    taps[len(taps) // 2], taps[-1] = 1, taps[0].conjugate()
    return taps
