"""A scene: an array, noise, and the emitters that it hears.

Powers are per antenna, in dB relative to a mean |sample|² of 1. The paper's steering vectors have
unit norm, so its powers are those after array gain: its users, of modulus 1, each have
``power_db = -10 log10(m)`` here, and its SNR of 15 dB is ``noise_db = -15``.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.decibels import power_ratio
from smstream.dsp.spatial.geometry import MAX_ELEMENTS, AntennaArray, wavelength_m
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.files import read_toml
from smstream.settings import REQUIRED, Settings, declarations, plain_key, setting
from smstream.sim.faults import MAX_DB, MAX_DELAY, MAX_SNAPSHOTS, Echo, ReceiverFaults, Slip
from smstream.sim.melody import MODULATIONS, parse_melody
from smstream.sim.waveforms import WAVEFORMS
from smstream.tables import Table, split_tables

VERSION = 1
MAX_ENTRIES = 1000
"""Emitters, echoes and slips together."""

_SCATTERED_PATHS = 64  # the power of their sum has 63/64 of a Rayleigh channel's variance
_RESPONSE_HARMONICS = 32  # a random response changes wholly over 360 / 65 degrees
_Group = TypeVar("_Group", bound=Settings)


class Draw(IntEnum):
    """What a generator of `Scene.rng` is for. The numbers fix the samples of saved scenes."""

    PAST = 0
    RESPONSE = 1
    ECHO = 2
    SKEW = 3
    RIPPLE = 4
    DRIFT = 5
    IMAGE = 6
    FADING = 7


@dataclass(frozen=True, kw_only=True)
class Emitter(Settings):
    angle: float = setting(REQUIRED, "Direction in degrees at the start of the scene.", metavar="DEG")
    elevation: float = setting(0.0, "Degrees above the horizontal.", metavar="DEG", at_least=-90, at_most=90)
    power_db: float = setting(0.0, "Power per antenna.", metavar="DB", at_least=-MAX_DB, at_most=MAX_DB)
    waveform: str = setting("qpsk", "What it sends.", choices=tuple(WAVEFORMS))
    wanted: bool = setting(False, "Whether this is the signal to recover. Default: the first emitter is.")
    samples_per_symbol: int | None = setting(
        None, "The sample rate over the signal's width.", at_least=1, at_most=10_000
    )
    offset: float = setting(0.0, "Distance from the centre frequency in Hz.", metavar="HZ")
    start: int = setting(0, "The snapshot at which it switches on.", at_least=0, at_most=MAX_SNAPSHOTS)
    stop: int | None = setting(None, "The snapshot at which it switches off.", at_most=MAX_SNAPSHOTS)
    period: int | None = setting(None, "Snapshots from one burst's start to the next.", at_most=MAX_SNAPSHOTS)
    angular_rate: float = setting(0.0, "Degrees per second.", at_least=-1e9, at_most=1e9)
    echoes: tuple[Echo, ...] = setting((), "Its other paths.")
    melody: str | None = setting(None, "Notes for fm, am or ssb to play, such as 'E4 F#4 G4:2'.")
    doppler: float | None = setting(
        None, "Makes it fade: the greatest Doppler shift in Hz.", metavar="HZ", at_least=0
    )
    k_factor_db: float | None = setting(
        None,
        "Direct over scattered power. Default: no direct path.",
        metavar="DB",
        at_least=-MAX_DB,
        at_most=MAX_DB,
    )
    spread: float = setting(
        10.0, "RMS spread of the scattered paths in degrees.", metavar="DEG", at_least=0, at_most=360
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stop is not None and self.stop <= self.start:
            raise SettingError(f"must come after start, {self.start}, got {self.stop}", "stop")
        if self.period is not None and (self.stop is None or self.period < self.stop - self.start):
            raise SettingError("repeats a burst: give a stop, at most one period after start", "period")
        if self.doppler is None and (self.k_factor_db is not None or self.spread != Emitter.spread):
            raise SettingError("is needed with k_factor_db or spread; 0 keeps the paths still", "doppler")
        if self.waveform == "tone" and self.samples_per_symbol:
            raise SettingError("has no effect on a tone; drop it", "samples_per_symbol")
        if self.waveform in ("shaped-qpsk", "qam16") and self.samples_per_symbol == 1:
            raise SettingError("must be at least 2 to hold a shaped pulse", "samples_per_symbol")
        if self.melody is not None:
            parse_melody(self.melody)
            if self.waveform not in MODULATIONS:
                raise SettingError("needs the waveform fm, am or ssb", "melody")

    def is_on(self, at: ArrayLike) -> Flags:
        """Whether it sends at each of these snapshots."""
        elapsed = np.asarray(at) - self.start
        duration = np.inf if self.stop is None else self.stop - self.start
        return (elapsed >= 0) & ((elapsed % self.period if self.period else elapsed) < duration)


@dataclass(frozen=True, kw_only=True)
class Scene(ArraySettings, ReceiverFaults):
    channels: int = setting(REQUIRED, "Number of antennas.", at_least=2, at_most=MAX_ELEMENTS)
    emitters: tuple[Emitter, ...] = setting((), "The signals.")
    noise_db: float = setting(
        -20.0, "Noise power per antenna.", metavar="DB", at_least=-MAX_DB, at_most=MAX_DB
    )
    rate: float = setting(1e6, "Snapshots per second.", metavar="HZ", at_least=1)
    frequency: float | None = setting(None, "Centre frequency in Hz.", metavar="HZ", above=0)
    length: int | None = setting(
        None, "Snapshots in all. Default: no end.", at_least=1, at_most=MAX_SNAPSHOTS
    )
    seed: int = setting(0, "Chooses the symbols, the noise and all random faults.", at_least=0)
    gain_error_db: float = setting(
        0.0, "RMS error of each channel's gain.", metavar="DB", at_least=0, at_most=20
    )
    phase_error_deg: float = setting(
        0.0, "RMS error of each channel's phase.", metavar="DEG", at_least=0, at_most=360
    )
    random_response: float = setting(
        0.0, "Share of the array's response, by power, that is random.", at_least=0, at_most=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.slips) + sum(1 + len(emitter.echoes) for emitter in self.emitters) > MAX_ENTRIES:
            raise SettingError(f"a scene may have {MAX_ENTRIES} emitters, echoes and slips in all; drop some")
        if sum(emitter.wanted for emitter in self.emitters) > 1:
            raise SettingError("is set on several emitters; keep it on one", "wanted")
        antennas, edge = self.antennas, self.rate / 2
        for number, emitter in enumerate(self.emitters, 1):
            antennas.check_angle(f"emitter {number}: angle", emitter.angle)
            for key, hertz in (("offset", emitter.offset), ("doppler", emitter.doppler or 0)):
                if abs(hertz) > edge:
                    problem = f"must be within half the rate, {edge:.10g} Hz, got {hertz:.10g}"
                    raise SettingError(problem, f"emitter {number}: {key}")
            for echo in emitter.echoes:
                if echo.angle is not None:
                    antennas.check_angle(f"emitter {number}: an echo's angle", echo.angle)
        self._check_faults()

    def _check_faults(self) -> None:
        if len(self.delays) not in (0, self.channels):
            problem = f"must list one delay for each of the {self.channels} channels, got {len(self.delays)}"
            raise SettingError(problem, "delays")
        if self.drift > self.rate / 2:
            raise SettingError(f"must be within half the rate, got {self.drift:.10g} Hz", "drift")
        for number, slip in enumerate(self.slips, 1):
            if slip.channel >= self.channels:
                problem = f"must be 0 to {self.channels - 1}, got {slip.channel}"
                raise SettingError(problem, f"slip {number}: channel")
        if sum(abs(slip.samples) for slip in self.slips) > MAX_DELAY:
            raise SettingError(f"must add up to at most {MAX_DELAY} samples", "slips")

    def rng(self, draw: Draw, *numbers: int) -> np.random.Generator:
        """A generator for one purpose, so that no key changes what another one draws."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[0, draw, *numbers]))

    def without_faults(self) -> Self:
        """The same signals and noise, sample for sample, with no echoes and on perfect receivers."""
        perfect = {declared.attribute: declared.default for declared in declarations(ReceiverFaults)}
        return replace(self, emitters=tuple(replace(e, echoes=()) for e in self.emitters), **perfect)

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
        """(..., m) what the antennas receive of a unit sample from ``emitter``, if it does not fade."""
        angle = emitter.angle + emitter.angular_rate * np.asarray(at) / self.rate
        amplitude = np.sqrt(self.channels * power_ratio(emitter.power_db))
        return amplitude * self.channel_gains * self._steering(angle, emitter.elevation)

    def faded_response(self, index: int, at: ArrayLike = 0) -> Complexes:
        """(..., m) the `response` of an emitter of this scene at these snapshots, with its fading.

        Clarke's model: equal paths of random phase, with Doppler shifts f cos(φ) for φ all around.
        """
        emitter = self.emitters[index]
        if emitter.doppler is None:
            return self.response(emitter, at)
        rng, seconds = self.rng(Draw.FADING, index), np.asarray(at)[..., np.newaxis] / self.rate
        # One φ in each equal part of the half circle, so that a single run has the model's spectrum.
        headings = np.pi * (np.arange(_SCATTERED_PATHS) + rng.random(_SCATTERED_PATHS)) / _SCATTERED_PATHS
        cycles = emitter.doppler * np.cos(headings) * seconds + rng.random(_SCATTERED_PATHS)
        angles = emitter.angle + emitter.spread * rng.standard_normal(_SCATTERED_PATHS)
        if emitter.angular_rate:
            angles = angles + emitter.angular_rate * seconds
        paths = self.channel_gains * self._steering(angles, emitter.elevation)
        scattered = np.einsum("...p,...pm->...m", np.exp(2j * np.pi * cycles), paths)
        scattered *= np.sqrt(self.channels * power_ratio(emitter.power_db) / _SCATTERED_PATHS)
        k_factor = 0.0 if emitter.k_factor_db is None else power_ratio(emitter.k_factor_db)
        return (np.sqrt(k_factor) * self.response(emitter, at) + scattered) / np.sqrt(k_factor + 1)

    def echo_responses(self, index: int) -> Complexes:
        """(echoes, m) the responses to the echoes of one emitter. They stand still, on the horizon."""
        emitter = self.emitters[index]
        responses = np.empty((len(emitter.echoes), self.channels), complex)
        for number, echo in enumerate(emitter.echoes):
            rng = self.rng(Draw.ECHO, index, number)
            angle, phase_deg = rng.uniform(*self.antennas.field_of_view), rng.uniform(0, 360)
            phase = np.deg2rad(phase_deg if echo.phase_deg is None else echo.phase_deg)
            amplitude = np.sqrt(self.channels * power_ratio(emitter.power_db + echo.power_db))
            steering = self._steering(angle if echo.angle is None else echo.angle, 0)
            responses[number] = amplitude * np.exp(1j * phase) * self.channel_gains * steering
        return responses

    def _steering(self, angle_deg: ArrayLike, elevation_deg: float) -> Complexes:
        """(..., m) of unit norm: a plane wave, and the random part, which is smooth in the angle."""
        steering = self.antennas.steering(angle_deg, elevation_deg)
        if not self.random_response:
            return steering
        harmonics = np.arange(-_RESPONSE_HARMONICS, _RESPONSE_HARMONICS + 1)
        parts = self.rng(Draw.RESPONSE).standard_normal((len(harmonics), 2 * self.channels))
        random = np.exp(1j * np.multiply.outer(np.deg2rad(angle_deg), harmonics)) @ parts.view(complex)
        share = self.random_response
        return _unit(np.sqrt(1 - share) * steering + np.sqrt(share) * _unit(random))

    def interference_covariance(self, at: int = 0) -> Complexes:
        """(m, m) E[r rᴴ] of the noise and of the unwanted emitters that are on at this snapshot."""
        others = [k for k, e in enumerate(self.emitters) if k != self.wanted_index and e.is_on(at)]
        responses = np.array([self.faded_response(k, at) for k in others], complex).reshape(-1, self.channels)
        return responses.T @ responses.conj() + self.noise_power * np.eye(self.channels, dtype=complex)


def load_scene(path: Path | str) -> Scene:
    """Read a TOML file: the keys of `Scene`, then ``[[emitter]]``, ``[[emitter.echo]]`` and ``[[slip]]``."""
    kinds = ("emitter", "emitters", "slip", "slips")
    top, tables = split_tables(read_toml(Path(path)), kinds, str(path), VERSION)
    entries = enumerate(tables["emitter"] + tables["emitters"], 1)
    emitters = [_emitter(entry, f"{path}, emitter {number}") for number, entry in entries]
    entries = enumerate(tables["slip"] + tables["slips"], 1)
    slips = [_filled(Slip, entry, f"{path}, slip {number}") for number, entry in entries]
    return Scene.from_table({**top, "emitters": emitters, "slips": slips}, str(path))


def _emitter(table: Table, place: str) -> Emitter:
    keys, tables = split_tables(table, ("echo", "echoes"), place)
    entries = enumerate(tables["echo"] + tables["echoes"], 1)
    echoes = [_filled(Echo, entry, f"{place}, echo {number}") for number, entry in entries]
    return _filled(Emitter, {**keys, "echoes": echoes}, place)


def _filled(group: type[_Group], table: Table, place: str) -> _Group:
    scene_keys = {"version", *(declared.key for declared in declarations(Scene))}
    for key in table:
        if plain_key(key) in scene_keys:  # TOML gives a key at the end of the file to the last table
            raise SettingError(
                f"{place}: '{key}' belongs to the whole scene; move it above the first [[emitter]]"
            )
    return group.from_table(table, place)


def _unit(vectors: Complexes) -> Complexes:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
