"""A scene: an array, noise, and the emitters that it hears.

Powers are per antenna, in dB relative to a mean |sample|² of 1. The paper's steering vectors have
unit norm, so its powers are those after array gain: its users, of modulus 1, each have
``power_db = -10 log10(m)`` here, and its SNR of 15 dB is ``noise_db = -15``.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.decibels import power_ratio
from smstream.dsp.spatial.geometry import MAX_ELEMENTS, AntennaArray, wavelength_m
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.files import read_toml
from smstream.settings import REQUIRED, Settings, declarations, plain_key, setting
from smstream.sim.waveforms import WAVEFORMS
from smstream.tables import Table, split_tables

VERSION = 1

_MAX_DB = 200
_MAX_SNAPSHOTS = 2**53


@dataclass(frozen=True, kw_only=True)
class Emitter(Settings):
    angle: float = setting(REQUIRED, "Direction in degrees at the start of the scene.")
    power_db: float = setting(0.0, "Power per antenna.", at_least=-_MAX_DB, at_most=_MAX_DB)
    waveform: str = setting("qpsk", "What it sends.", choices=tuple(WAVEFORMS))
    wanted: bool = setting(False, "Whether this is the signal to recover. Default: the first emitter is.")
    samples_per_symbol: int | None = setting(
        None, "The sample rate over the signal's width.", at_least=1, at_most=10_000
    )
    offset: float = setting(0.0, "Distance from the centre frequency in Hz.")
    start: int = setting(0, "The snapshot at which it switches on.", at_least=0, at_most=_MAX_SNAPSHOTS)
    stop: int | None = setting(None, "The snapshot at which it switches off.", at_most=_MAX_SNAPSHOTS)
    period: int | None = setting(
        None, "Snapshots from one burst's start to the next.", at_most=_MAX_SNAPSHOTS
    )
    angular_rate: float = setting(0.0, "Degrees per second.", at_least=-1e9, at_most=1e9)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stop is not None and self.stop <= self.start:
            raise SettingError(f"must come after start, {self.start}, got {self.stop}", "stop")
        if self.period is not None and (self.stop is None or self.period < self.stop - self.start):
            raise SettingError("repeats a burst: give a stop, at most one period after start", "period")
        if self.waveform == "tone" and self.samples_per_symbol:
            raise SettingError("has no effect on a tone; drop it", "samples_per_symbol")
        if self.waveform == "shaped-qpsk" and self.samples_per_symbol == 1:
            raise SettingError("must be at least 2 to hold a shaped pulse", "samples_per_symbol")

    def is_on(self, at: ArrayLike) -> Flags:
        """Whether it sends at each of these snapshots."""
        elapsed = np.asarray(at) - self.start
        duration = np.inf if self.stop is None else self.stop - self.start
        return (elapsed >= 0) & ((elapsed % self.period if self.period else elapsed) < duration)


@dataclass(frozen=True, kw_only=True)
class Scene(ArraySettings):
    channels: int = setting(REQUIRED, "Number of antennas.", at_least=2, at_most=MAX_ELEMENTS)
    emitters: tuple[Emitter, ...] = setting((), "The signals.")
    noise_db: float = setting(-20.0, "Noise power per antenna.", at_least=-_MAX_DB, at_most=_MAX_DB)
    rate: float = setting(1e6, "Snapshots per second.", at_least=1)
    frequency: float | None = setting(None, "Centre frequency in Hz.", above=0)
    length: int | None = setting(
        None, "Snapshots in all. Default: no end.", at_least=1, at_most=_MAX_SNAPSHOTS
    )
    seed: int = setting(0, "Chooses the symbols, the noise and the channel errors.", at_least=0)
    gain_error_db: float = setting(0.0, "RMS error of each channel's gain.", at_least=0, at_most=20)
    phase_error_deg: float = setting(0.0, "RMS error of each channel's phase.", at_least=0, at_most=360)

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(emitter.wanted for emitter in self.emitters) > 1:
            raise SettingError("is set on several emitters; keep it on one", "wanted")
        antennas, edge = self.antennas, self.rate / 2
        for number, emitter in enumerate(self.emitters, 1):
            antennas.check_angle(f"emitter {number}: angle", emitter.angle)
            if abs(emitter.offset) > edge:
                problem = f"must be within half the rate, {edge:.10g} Hz, got {emitter.offset:.10g}"
                raise SettingError(problem, f"emitter {number}: offset")

    @cached_property
    def antennas(self) -> AntennaArray:
        """The array as designed, without the channel errors."""
        return self.build_array(self.channels, self.frequency)

    @property
    def positions_m(self) -> Reals | None:
        """(m, 3) as a recording would give them. Without a frequency there are no metres."""
        return self.antennas.positions * wavelength_m(self.frequency) if self.frequency else None

    @property
    def wanted_index(self) -> int:
        return next((k for k, emitter in enumerate(self.emitters) if emitter.wanted), 0)

    @property
    def wanted(self) -> Emitter:
        if not self.emitters:
            raise SettingError("the scene has no wanted signal; add an emitter")
        return self.emitters[self.wanted_index]

    @property
    def noise_power(self) -> float:
        return power_ratio(self.noise_db)

    @cached_property
    def channel_gains(self) -> Complexes:
        """(m,) the errors of antennas and cables. They act on the emitters, and not on the noise."""
        gain, phase = np.random.default_rng(self.seed).standard_normal((2, self.channels))
        return 10 ** (self.gain_error_db * gain / 20) * np.exp(1j * np.deg2rad(self.phase_error_deg) * phase)

    def response(self, emitter: Emitter, at: ArrayLike = 0) -> Complexes:
        """(..., m) what the antennas receive of a unit sample from ``emitter`` at these snapshots."""
        angle = emitter.angle + emitter.angular_rate * np.asarray(at) / self.rate
        amplitude = np.sqrt(self.channels * power_ratio(emitter.power_db))
        return amplitude * self.channel_gains * self.antennas.steering(angle)

    def interference_covariance(self, at: int = 0) -> Complexes:
        """(m, m) E[r rᴴ] of the noise and of the unwanted emitters that are on at this snapshot."""
        others = [e for k, e in enumerate(self.emitters) if k != self.wanted_index and e.is_on(at)]
        responses = np.array([self.response(each, at) for each in others], complex).reshape(-1, self.channels)
        return responses.T @ responses.conj() + self.noise_power * np.eye(self.channels, dtype=complex)


def load_scene(path: Path | str) -> Scene:
    """Read a TOML file: the keys of `Scene`, then one ``[[emitter]]`` table for each `Emitter`."""
    top, tables = split_tables(read_toml(Path(path)), ("emitter", "emitters"), str(path), VERSION)
    entries = enumerate(tables["emitter"] + tables["emitters"], 1)
    emitters = [_emitter(entry, f"{path}, emitter {number}") for number, entry in entries]
    return Scene.from_table({**top, "emitters": emitters}, str(path))


def _emitter(table: Table, place: str) -> Emitter:
    scene_keys = {"version", *(declared.key for declared in declarations(Scene))}
    for key in table:
        if plain_key(key) in scene_keys:  # TOML gives a key at the end of the file to the last table
            raise SettingError(
                f"{place}: '{key}' belongs to the whole scene; move it above the first [[emitter]]"
            )
    return Emitter.from_table(table, place)
