"""Snapshots in, every emitter's samples out, a few windows later."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.choice.bearings import plane_waves
from smstream.dsp.drift.derotator import Derotator
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window
from smstream.dsp.spatial.geometry import ULA, AntennaArray
from smstream.dsp.unmixing.census import Census
from smstream.dsp.unmixing.gain import GainLock
from smstream.dsp.unmixing.meters import Meter
from smstream.dsp.unmixing.tracks import Track
from smstream.dsp.unmixing.weights import Fix, pooled, slope, while_silent
from smstream.errors import InputError

WINDOW = 32_768
_NEIGHBOURS = 7  # windows on each side whose weights are pooled

Fixes = dict[Track, Fix]


class Unmixed(NamedTuple):
    """One window's outputs. An emitter that is missing has not begun yet."""

    start: int
    snapshots: Samples
    outputs: dict[Track, Samples]


@dataclass(frozen=True)
class _Waiting:
    start: int
    snapshots: Samples
    usable: int
    covariance: Complexes | None
    """None if too few of its snapshots are usable."""
    subspace: Subspace | None
    fixes: Fixes
    """Of the emitters that are on. Windows that showed nothing new share those of the one before."""
    strengths: list[Complexes]


class Unmixer:
    """The windows are counted from the first snapshot, so the result does not depend on the cut."""

    def __init__(
        self, channels: int, array: AntennaArray | None = None, rate_hz: float | None = None
    ) -> None:
        if channels < 2:
            raise InputError(f"separating needs at least 2 antennas, but the input has {channels}")
        self.channels, self.array = channels, array
        self.least_snapshots = max(256, 8 * channels)
        self.census = Census(plane_waves(array) if array else None)
        self.derotator = Derotator((array or ULA(channels)).positions, rate_hz)
        self.meters: defaultdict[Track, Meter] = defaultdict(Meter)
        self.snapshots = self.usable = self.bad = 0
        """In whole windows so far: all, those that were learnt from, and those with NaN or Inf."""
        self._pieces: list[Samples] = []
        self._buffered = 0
        self._waiting: deque[_Waiting] = deque()
        self._past: deque[Fixes] = deque(maxlen=_NEIGHBOURS + 1)
        self._recent: deque[Fixes] = deque([{}, {}], maxlen=2)
        self._last: Fixes = {}
        self._locks: defaultdict[Track, GainLock] = defaultdict(GainLock)

    @property
    def received(self) -> int:
        return self.snapshots + self._buffered

    def process(self, x: Samples) -> Iterator[Unmixed]:
        """``x`` is (n, m), C-contiguous, and must stay as it is."""
        self._pieces.append(x)
        self._buffered += len(x)
        while self._buffered >= 3 * WINDOW // 2:  # so that the last window is never a short one
            self._examine(self._take(WINDOW))
            if len(self._waiting) > _NEIGHBOURS:
                yield self._release()

    def finish(self) -> Iterator[Unmixed]:
        if self.received < self.least_snapshots:
            raise InputError(
                f"separating {self.channels} antennas needs at least {self.least_snapshots} snapshots, "
                f"but there are {self.received}; thousands are better"
            )
        if self._buffered:
            self._examine(self._take(self._buffered))
        while self._waiting:
            yield self._release()

    def _take(self, count: int) -> Samples:
        ends = np.cumsum([len(piece) for piece in self._pieces])
        last = int(np.searchsorted(ends, count))
        piece, cut = self._pieces[last], len(self._pieces[last]) - int(ends[last] - count)
        taken = np.concatenate([*self._pieces[:last], piece[:cut]]) if last else piece[:cut]
        self._pieces[: last + 1] = [piece[cut:]] if cut < len(piece) else []
        self._buffered -= count
        return taken

    def _steadied(self, x: Samples) -> Samples:
        """Only the layout tells a drift from a moving emitter. Without it, a drift is merely noted."""
        if self.array is None:
            if not self.derotator.finding:
                self.derotator.process(x, frozen=False)
            return x
        if not self.snapshots:
            self.derotator.learn(x)
        return self.derotator.process(x, frozen=False)

    def _examine(self, x: Samples) -> None:
        x = self._steadied(x)
        window, start = Window(x), self.snapshots
        self.snapshots += len(x)
        if len(window) < len(x):
            clean = without_bad_snapshots(x).astype(np.complex64)
            self.bad += int(np.count_nonzero((clean != x).any(axis=1)))
            x = clean
        if len(window) < self.least_snapshots:
            self._waiting.append(_Waiting(start, x, len(window), None, None, {}, []))
            return
        self.usable += len(window)
        fixes = self.census.take(window, start + len(x) // 2)
        subspace = Subspace.of(window.covariance, len(window), window.alive)
        self._waiting.append(
            _Waiting(start, x, len(window), window.covariance, subspace, fixes, self.census.strengths)
        )

    def _release(self) -> Unmixed:
        now = self._waiting.popleft()
        ahead = [each.fixes for each in self._waiting]
        path = [*self._recent, now.fixes, *ahead, {}, {}][:5]
        around = list({id(each): each for each in (*self._past, *ahead) if each is not now.fixes}.values())
        # An emitter gets an output from the window before its first, which may hold its faint start.
        self._last = {**path[3], **self._last, **now.fixes}
        self._last = {track: fix for track, fix in self._last.items() if track.is_emitter}
        outputs = {track: self._output(track, now, path, around) for track in self._last}
        self._recent.append(now.fixes)
        if not self._past or self._past[-1] is not now.fixes:
            self._past.append(now.fixes)
        return Unmixed(now.start, now.snapshots, outputs)

    def _output(self, track: Track, now: _Waiting, path: list[Fixes], around: list[Fixes]) -> Samples:
        """``path`` is this window with two on each side, and ``around`` all other separations in reach."""
        last, lock, meter = self._last[track], self._locks[track], self.meters[track]
        if track not in now.fixes or now.covariance is None:
            weights = while_silent(path[3].get(track, last), now.subspace, now.strengths)
            y = _combined(now.snapshots, weights, lock.gain)
            meter.add_silence(y)
            return y
        others = [each[track] for each in around if track in each]
        fix, rate = pooled(last, others, now.covariance), lock.follow(last, others)
        y = _combined(now.snapshots, fix.weights, lock.gain)
        drift = (
            slope([each.get(track) for each in path], now.covariance) + np.conj(rate) * WINDOW * fix.weights
        )
        if drift.any():
            ramp = (np.arange(len(y), dtype=np.float32) - len(y) / 2) / WINDOW
            y += ramp * _combined(now.snapshots, drift, lock.gain)
        noise_power = (fix.noise + fix.error) * abs(lock.gain) ** 2
        to_antenna = np.mean(np.abs(fix.steering) ** 2) / abs(lock.gain) ** 2
        meter.add(y, now.start, noise_power * now.usable, float(to_antenna), fix.direction_deg)
        return y


def _combined(x: Samples, weights: Complexes, gain: complex) -> Samples:
    return x @ (gain * weights.conj()).astype(np.complex64)
