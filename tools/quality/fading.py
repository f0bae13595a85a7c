"""Trials in which the signal and a stronger station on its channel both fade."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.bounds import FixedBound
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import best_segment_sinrs_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tools.pages import Rows

from .rivals import mvdr_outputs
from .trial import updates_off

RATE, LOOK, STRETCH, SETTLED = 25e3, 65, 128, 16_384
DOPPLERS_HZ = (0.1, 0.5, 2.5, 10, 25)
OTHER_PAIRS = (
    ("am", "fm", 4),
    ("shaped-qpsk", "noise", 4),
    ("ofdm", "fm", 4),
    ("ofdm", "noise", 4),
    ("ssb", "noise", 4),
    ("fsk-bursts", "fm", 4),
    ("fm", "fm", 2),
    ("fm", "noise", 8),
    ("am", "am", 4),
)
"""The signal, the other station and the antennas, at 2.5 Hz."""
COLUMNS = ("Auto mode", "No updates", "Always updating", "The paper's step alone", "Best MVDR")
_BLOCKS = (32, 128, 512, 2048)


class Fading:
    """One draw. A loss is the stretches' median and tenth percentile, behind the best weights'."""

    def __init__(
        self, wanted: str, other: str, m: int, doppler_hz: float, seed: int, length: int = 2**17
    ) -> None:
        signal = Emitter(angle=LOOK, waveform=wanted, power_db=20, doppler=doppler_hz, offset=110)
        jammer = Emitter(angle=120, waveform=other, power_db=30, doppler=doppler_hz, offset=-160)
        self.scene = Scene(
            channels=m, emitters=(signal, jammer), noise_db=0, rate=RATE, length=length, seed=seed
        )
        self.x, self.signal = synthesize(self.scene)
        powers = np.mean(np.abs(self.signal[SETTLED:].reshape(-1, STRETCH)) ** 2, axis=1)
        self._is_on = powers > 0.01 * powers.mean()
        with np.errstate(all="ignore"):
            self.best_db = self._figures(
                best_segment_sinrs_db(self.x[SETTLED:], self.signal[SETTLED:], STRETCH)
            )

    def loss_db(self, y: Complexes) -> Reals:
        with np.errstate(all="ignore"):
            return self.best_db - self._figures(segment_sinrs_db(y[SETTLED:], self.signal[SETTLED:], STRETCH))

    def live(self, look: float | str = LOOK, bound: FixedBound | None = None) -> tuple[Reals, float]:
        """The loss and the share of updates with the command's defaults, but with no learning first."""
        beamformer = SMCMGSCBeamformer(self.scene.antennas, look, taps="auto", bound=bound)
        beamformer.set_rate(RATE)
        out = beamformer.process(self.x)
        return self.loss_db(np.roll(out.y, -beamformer.delay)), float(out.updated.mean())

    def paper(self) -> Reals:
        """Paper mode, given the signal's mean level and the noise power."""
        level = self.scene.channels * 100
        beamformer = SMCMGSCBeamformer(self.scene.antennas, LOOK, mode="paper", noise_power=1 / level)
        return self.loss_db(beamformer.process(self.x / np.sqrt(level)).y)

    def mvdr(self) -> Reals:
        """(settings, 2)."""
        x, steering = self.x.astype(complex), self.scene.antennas.steering(LOOK)
        return np.array([self.loss_db(y) for block in _BLOCKS for y in mvdr_outputs(x, steering, block)])

    def _figures(self, sinrs_db: Reals) -> Reals:
        return np.percentile(sinrs_db[self._is_on], [50, 10])


class _Row(NamedTuple):
    best_db: float
    updates: float
    losses_db: Reals
    """(len(COLUMNS), 2) the medians of the draws."""
    worst_db: float


def _measured(draws: Sequence[Fading]) -> _Row:
    auto, updates = zip(*(draw.live() for draw in draws), strict=True)
    with updates_off():
        none = [draw.live()[0] for draw in draws]
    always, paper = [draw.live(bound=FixedBound(0))[0] for draw in draws], [draw.paper() for draw in draws]
    mvdr = np.median([draw.mvdr() for draw in draws], axis=0)
    losses = np.vstack([*np.median([auto, none, always, paper], axis=1), mvdr[mvdr[:, 0].argmin()]])
    best_db = float(np.median([draw.best_db[0] for draw in draws]))
    return _Row(best_db, float(np.mean(updates)), losses, max(loss[0] for loss in auto))


def table(seeds: range, picture: Path | None) -> Rows:
    yield ["Signal and other station", "m", "Doppler", "Best SINR", *COLUMNS, "Updates", "Worst draw"]
    rows = []
    for wanted, other, m, hertz in [("fm", "fm", 4, each) for each in DOPPLERS_HZ] + [
        (*p, 2.5) for p in OTHER_PAIRS
    ]:
        rows.append(row := _measured([Fading(wanted, other, m, hertz, seed) for seed in seeds[::2]]))
        cells = [f"{median:z.1f} / {tenth:z.1f}" for median, tenth in row.losses_db]
        scene = [f"`{wanted}` under `{other}`", str(m), f"{hertz:g} Hz", f"{row.best_db:.0f}"]
        yield [*scene, *cells, f"{row.updates:.0%}", f"{row.worst_db:.1f}"]
    if picture:
        _plot(rows[: len(DOPPLERS_HZ)], picture)


def _plot(rows: Sequence[_Row], path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 3.6), layout="constrained").subplots()
    for k, name in enumerate(COLUMNS):
        losses = [row.losses_db[k, 0] for row in rows]
        axes.semilogx(DOPPLERS_HZ, losses, "o-" if k else "s-", label=name, linewidth=1 if k else 2.5)
    axes.set(
        xlabel="Doppler in Hz, at 25 kS/s", ylabel="Median loss in dB", title="FM under a stronger station"
    )
    axes.set_xticks(DOPPLERS_HZ, [f"{hertz:g}" for hertz in DOPPLERS_HZ])
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    axes.figure.savefig(path, dpi=110)  # type: ignore[union-attr]
