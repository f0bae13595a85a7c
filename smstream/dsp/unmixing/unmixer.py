"""Snapshots in, every emitter's samples out, a few windows later."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.bad_snapshots import without_bad_snapshots
from smstream.dsp.choice.bearings import Bearing, plane_waves
from smstream.dsp.compiled.follower import Follower
from smstream.dsp.drift.derotator import Derotator
from smstream.dsp.scene.pooling import Weights, pooled
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.scene.tracks import Track
from smstream.dsp.separation.whitening import Subspace
from smstream.dsp.separation.window import Window
from smstream.dsp.spatial.geometry import ULA, AntennaArray
from smstream.dsp.unmixing.meters import Meter
from smstream.errors import InputError

WINDOW = 32_768
_NEIGHBOURS = 7  # windows on each side whose weights are pooled
_MATTERS = 0.03  # share of an output's noise that is worth another separation: 0.13 dB
_REFRESH = 32  # windows that one separation may serve
_LEAK = 2.0  # times an output's usual noise, that other emitters may bring into its silence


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
    subspace: Subspace | None
    """None if too few of its snapshots are usable."""
    weights: dict[Track, Weights]
    """Of the tracks that are on. Windows that showed nothing new share those of the one before."""
    directions_deg: dict[Track, float]
    followed: dict[Track, Samples]
    """Their outputs, if the channel moves."""


class Unmixer:
    """The windows are counted from the first snapshot, so the result does not depend on the cut."""

    def __init__(
        self, channels: int, array: AntennaArray | None = None, rate_hz: float | None = None
    ) -> None:
        if channels < 2:
            raise InputError(f"separating needs at least 2 antennas, but the input has {channels}")
        self.channels, self.array, self.rate_hz = channels, array, rate_hz
        self.least_snapshots = max(256, 8 * channels)
        self.scene, self.derotator = Scene(), Derotator((array or ULA(channels)).positions)
        self.windows: Counter[str] = Counter()
        """How many there were in "all", and how many were "full", "crowded" or "moving"."""
        self.meters: defaultdict[Track, Meter] = defaultdict(Meter)
        self.snapshots = self.usable = self.bad = 0
        """In whole windows so far: all, those that were learnt from, and those with NaN or Inf."""
        self._pieces: list[Samples] = []
        self._buffered = 0
        self._waiting: deque[_Waiting] = deque()
        self._past: deque[dict[Track, Weights]] = deque(maxlen=_NEIGHBOURS + 1)
        self._last: dict[Track, Weights] = {}
        self._view: View | None = None
        self._seen: tuple[dict[Track, Weights], dict[Track, float]] = {}, {}
        self._follower = Follower(channels)
        self._separations = self._served = 0  # since the last change, and windows since the last of them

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

    def _derotated(self, x: Samples) -> Samples:
        """Only the layout tells a drift from a moving emitter. Without it, the scene follows the drift."""
        if self.array is None:
            return x
        if not self.snapshots:
            self.derotator.learn(x, self.rate_hz)
        x = self.derotator.apply(x)
        self.derotator.observe(x[-WINDOW // 2 :], len(x), self.rate_hz)
        return x

    def _examine(self, x: Samples) -> None:
        x = self._derotated(x)
        window, start = Window(x), self.snapshots
        self.snapshots += len(x)
        if len(window) < len(x):
            clean = without_bad_snapshots(x).astype(np.complex64)
            self.bad += int(np.count_nonzero((clean != x).any(axis=1)))
            x = clean
        if len(window) < self.least_snapshots:
            self._waiting.append(_Waiting(start, x, len(window), None, {}, {}, {}))
            return
        self.usable += len(window)
        view = self._observe(window, start + len(x) // 2)
        self.windows.update(
            all=1, full=view.survey.is_full, crowded=view.survey.is_crowded, moving=view.is_moving
        )
        subspace = Subspace.of(window.covariance, len(window), window.alive)
        followed = self._follow(x, view) if view.is_moving else {}
        self._waiting.append(_Waiting(start, x, len(window), subspace, *self._seen, followed))

    def _observe(self, window: Window, now: int) -> View:
        """Separation is the costly step. It is left out while nothing changes and the weights are good."""
        view, tracks = self._view, self.scene.tracks
        if view is None or view.is_moving or not view.survey.still_holds(window):
            self._separations = 0
        rough = [
            w
            for t, w in self._seen[0].items()
            if t.is_emitter and w.error > _MATTERS * w.noise * self._separations
        ]
        if (
            view
            and self._separations
            and self._served < _REFRESH
            and not (rough and self._separations <= _NEIGHBOURS)
        ):
            self.scene.confirm(view.sightings, now)
            self._served += 1
            return view
        known = self._follower.channel if view and view.is_moving else None
        view = self._view = self.scene.observe(window, now, known=known, rate_hz=self.rate_hz)
        self._separations, self._served, tracks, directions = self._separations + 1, 1, self.scene.tracks, {}
        for id, sighting in view.sightings.items() if self.array else ():
            bearing = Bearing(sighting.component, view.survey.separation, plane_waves(self.array))
            directions[tracks[id]] = bearing.anywhere.direction_deg
        self._seen = {tracks[id]: each for id, each in view.weights.items()}, directions
        return view

    def _follow(self, x: Samples, view: View) -> dict[Track, Samples]:
        """At both ends of the window, each output has its emitter's level and phase at the antennas."""
        if not view.channel.emitters:
            return {}
        self._follower.load(view.channel, is_for_all=True)
        outputs, followed = self._follower.follow(x).outputs, {}
        for first, last, y in zip(
            view.channel.emitters, self._follower.channel.emitters, outputs, strict=True
        ):
            track = self.scene.tracks[first.id]
            start, end = (
                np.sqrt(np.mean(np.abs(a) ** 2)) * np.exp(1j * np.angle(a[track.reference]))
                for a in (first.steering, last.steering)
            )
            followed[track] = (y * start * np.exp(np.log(end / start) * np.arange(len(y)) / len(y))).astype(
                y.dtype
            )
        return followed

    def _release(self) -> Unmixed:
        now = self._waiting.popleft()
        ahead = [each.weights for each in self._waiting]
        around = list({id(each): each for each in (*self._past, *ahead) if each is not now.weights}.values())
        # An emitter gets an output from the window before its first, which may hold its faint start.
        known = {**(ahead[0] if ahead else {}), **self._last, **now.weights}
        self._last = {
            track: weights
            for track, weights in known.items()
            if track.is_emitter and (track.id in self.scene.tracks or track.seen_at >= now.start)
        }
        outputs = {track: self._output(track, now, ahead[:1], around) for track in self._last}
        if not self._past or self._past[-1] is not now.weights:
            self._past.append(now.weights)
        return Unmixed(now.start, now.snapshots, outputs)

    def _output(
        self,
        track: Track,
        now: _Waiting,
        following: list[dict[Track, Weights]],
        around: list[dict[Track, Weights]],
    ) -> Samples:
        """``around`` are all other separations in reach."""
        own, meter = self._last[track], self.meters[track]
        if track not in now.weights or now.subspace is None:
            own = next((each[track] for each in following if track in each), own)
            y = now.snapshots @ _while_silent(own, now).conj().astype(np.complex64)
            meter.add_silence(y)
            return y
        if track in now.followed:
            y = now.followed[track]
        else:
            covariance = now.subspace.vectors * now.subspace.powers @ now.subspace.vectors.T.conj()
            own = pooled(own, [each[track] for each in around if track in each], covariance)
            y = now.snapshots @ own.weights.conj().astype(np.complex64)
        to_antenna = float(np.mean(np.abs(own.steering) ** 2))
        meter.add(
            y, now.start, (own.noise + own.error) * now.usable, to_antenna, now.directions_deg.get(track)
        )
        return y


def _while_silent(last: Weights, now: _Waiting) -> Complexes:
    """Minimum variance, so that a faint start or end gets through.

    If the emitters that are on cannot be nulled, the gain is lowered until they are no louder than the noise.
    """
    if now.subspace is None:
        return last.weights
    weights = now.subspace.solve(last.steering)
    if not (response := np.vdot(last.steering, weights)):  # the only antennas that heard it are dead
        return weights
    weights /= response
    leak = sum(each.power * abs(np.vdot(weights, each.steering)) ** 2 for each in now.weights.values())
    return weights * np.sqrt(_LEAK * last.noise / max(leak, _LEAK * last.noise))
