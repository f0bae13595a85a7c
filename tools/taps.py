"""Taps on channels that differ, beside a Frost beamformer. Usage: python -m tools.taps [--write]"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from smstream import SMCMGSCBeamformer
from smstream.array_types import Complexes, Samples
from smstream.dsp.spacetime.lags import lag_covariances, stacked_covariance
from smstream.sim.faults import Echo
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tools.pages import DOCS, Rows, fill, markdown_table

TAPS = 15
LOOK = 65
SETTLED, LENGTH = 32_768, 65_536
RIPPLE: dict[str, Any] = {"ripple_db": 0.3, "skew": 0.05}

_LOADINGS = 10 ** np.arange(-4, 5, 0.5)  # relative to the signal's power


def jammed(m: int, jammer_db: float, waveform: str = "fm", **faults: Any) -> Scene:
    """A signal 15 dB above the noise under a wide jammer, with 10° of phase error in each channel."""
    wanted = Emitter(angle=LOOK, waveform=waveform, offset=5e3)
    jammer = Emitter(angle=120, power_db=jammer_db, waveform="flat-noise")
    options = {"noise_db": -15, "phase_error_deg": 10, "length": LENGTH, **faults}
    return Scene(channels=m, emitters=(wanted, jammer), **options)


def with_echoes(scene: Scene, index: int, *echoes: Echo) -> Scene:
    emitters = list(scene.emitters)
    emitters[index] = replace(emitters[index], echoes=echoes)
    return replace(scene, emitters=tuple(emitters))


def jammer_echoes(rng: Generator) -> Scene:
    return with_echoes(jammed(2, 30), 1, *(Echo(delay=late, power_db=-18) for late in rng.uniform(0, 4, 6)))


def signal_echo(rng: Generator, waveform: str = "fm", **faults: Any) -> Scene:
    echo = Echo(delay=rng.uniform(1, 4), power_db=-6, angle=rng.choice([30, 95, 150]))
    return with_echoes(jammed(5, 30, waveform, **faults), 0, echo)


def narrow_jammers(rng: Generator, waveform: str = "fm") -> Scene:
    """Eight FM stations across the band, each at least 15° from the signal."""
    angles = rng.choice(np.r_[10 : LOOK - 14, LOOK + 15 : 171], 8)
    offsets = np.linspace(-3.5e5, 3.5e5, 8) + rng.uniform(-2e4, 2e4, 8)
    jammers = (
        Emitter(angle=angle, power_db=20, waveform="fm", samples_per_symbol=50, offset=offset)
        for angle, offset in zip(angles, offsets, strict=True)
    )
    scene = jammed(5, 0, waveform)
    return replace(scene, emitters=(scene.wanted, *jammers))


SCENES: dict[str, Callable[[Generator], Scene]] = {
    "Perfect channels, m = 5, +40 dB": lambda _: jammed(5, 40),
    "Skew of 0.1 samples, m = 2, +30 dB": lambda _: jammed(2, 30, delays=(0, 0.1)),
    "Ripple of 0.3 dB, m = 5, +40 dB": lambda _: jammed(5, 40, **RIPPLE),
    "The same, OFDM": lambda _: jammed(5, 40, "ofdm", **RIPPLE),
    "The same, AM": lambda _: jammed(5, 40, "am", **RIPPLE),
    "The same, FSK bursts": lambda _: jammed(5, 40, "fsk-bursts", **RIPPLE),
    "Six echoes of the jammer, m = 2, +30 dB": jammer_echoes,
    "IQ images 28 dB down, m = 2, +30 dB": lambda _: jammed(2, 30, iq_image_db=-28),
    "An echo of the signal, m = 5, +30 dB": signal_echo,
    "The same, with ripple": lambda rng: signal_echo(rng, **RIPPLE),
    "Eight narrow jammers, m = 5, +20 dB each": narrow_jammers,
}


class Scores(NamedTuple):
    """SINRs in dB."""

    one_tap: float
    frost: float
    auto: float
    best: float


def draw(name: str, seed: int) -> Scene:
    return replace(SCENES[name](np.random.default_rng(seed)), seed=seed)


def score_db(y: Complexes, signal: Complexes, start: int = SETTLED) -> float:
    """With one gain, and one delay of under a sample: skew leaves open which channel is on time."""
    spectrum, turns = np.fft.fft(signal), -2j * np.pi * np.fft.fftfreq(len(signal))
    cross = np.fft.fft(np.where(np.arange(len(y)) < start, 0, y), len(signal)).conj() * spectrum
    late = max(np.linspace(-0.2, 0.2, 21), key=lambda late: abs(cross @ np.exp(turns * late)))
    return output_sinr_db(y[start:-64], np.fft.ifft(spectrum * np.exp(turns * late))[start : len(y) - 64])


def beamformed(scene: Scene, x: Samples, taps: int | str) -> Samples:
    """The output with its delay taken out."""
    beamformer = SMCMGSCBeamformer(scene.antennas, LOOK, taps=taps)
    return beamformer.process(x).y[beamformer.delay :]


def _through(x: Samples, weights: Complexes) -> Complexes:
    taps = enumerate(weights.reshape(TAPS, -1))
    return np.sum([np.roll(x @ tap.conj(), TAPS // 2 - t) for t, tap in taps], axis=0)


def frost_db(scene: Scene, x: Samples, signal: Samples) -> float:
    """Least power with a flat response to the look angle, at the loading that the true signal shows best."""
    covariance = stacked_covariance(lag_covariances(x[:SETTLED], TAPS), TAPS)
    constraints = np.kron(np.eye(TAPS), scene.antennas.steering(LOOK)[:, None])
    scores = []
    for loading in _LOADINGS:
        solved = np.linalg.solve(covariance + loading * np.eye(len(covariance)), constraints)
        weights = solved @ np.linalg.inv(constraints.conj().T @ solved)[:, TAPS // 2]
        scores.append(score_db(_through(x, weights), signal))
    return max(scores)


def best_taps_db(x: Samples, signal: Samples) -> float:
    """The tapped weights, on the channels and their conjugates, that best fit the true signal."""
    z = np.hstack([x, x.conj()])
    lags = lag_covariances(np.hstack([z, signal[:, None]]), TAPS)
    covariance, is_input = (
        stacked_covariance(lags, TAPS),
        np.tile(np.arange(z.shape[1] + 1) < z.shape[1], TAPS),
    )
    wanted = covariance[is_input][:, ~is_input][:, TAPS // 2]
    return score_db(_through(z, np.linalg.solve(covariance[is_input][:, is_input], wanted)), signal)


def trial(scene: Scene) -> Scores:
    x, signal = synthesize(scene)
    one_tap, auto = (score_db(beamformed(scene, x, taps), signal) for taps in (1, "auto"))
    return Scores(one_tap, frost_db(scene, x, signal), auto, best_taps_db(x, signal))


def table(seeds: range) -> Rows:
    yield ["SINR in dB, median / worst", "One tap", "Frost, best loading", "`--taps auto`", "Best 15 taps"]
    for name in SCENES:
        scores = np.array([trial(draw(name, seed)) for seed in seeds])
        yield [name, *(f"{np.median(column):z.1f} / {column.min():z.1f}" for column in scores.T)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.taps", description="Measure taps on faulty channels.")
    parser.add_argument("--draws", type=int, default=10, help="random scenes in each row (default: 10)")
    parser.add_argument("--write", action="store_true", help="put the table into docs/taps.md")
    options = parser.parse_args()
    if options.draws < 1:
        parser.error("give at least one draw")
    text = markdown_table(table(range(options.draws)))
    print(text)
    if options.write:
        page = DOCS / "taps.md"
        page.write_text(fill(page.read_text("utf-8"), "taps", text), "utf-8")


if __name__ == "__main__":
    main()
