"""A tune on AM, FM or SSB, for scenes that are meant to be heard."""

import itertools
import re

import numpy as np

from smstream.array_types import Complexes
from smstream.errors import SettingError
from smstream.sim.waveforms import Pieces, phasors

BEAT_S = 0.3
MODULATIONS = ("fm", "am", "ssb")

_NOTE = re.compile(r"([A-G])([#b]?)([2-6])(?::(\d(?:\.\d+)?))?", re.IGNORECASE | re.ASCII)
_SEMITONES_FROM_A = {"C": -9, "D": -7, "E": -5, "F": -4, "G": -2, "A": 0, "B": 2}
_AUDIO_HZ = 48_000
_PIECE = 4096
_EDGE_S = 0.01  # a note fades in and out for this long, so that it does not click
_AM_DEPTH = 0.8
_FM_DEVIATION = 0.25  # of the signal's width: about 3 kHz in a 12.5 kHz channel, as in voice radio


def parse_melody(melody: str) -> list[tuple[float, float]]:
    """The pitch in Hz and the length in seconds of each note, from text such as "E4 F#4 G4:2"."""
    notes = []
    for word in melody.split() or [melody]:
        if not (found := _NOTE.fullmatch(word)) or float(found[4] or 1) < 0.1:
            example = "such as C4, F#5 or Bb3:2, in octaves 2 to 6 and of 0.1 to 9 beats"
            raise SettingError(f"must be notes between spaces, {example}, got {word!r}", "melody")
        accidental = {"": 0, "#": 1, "b": -1}[found[2].lower()]
        semitones = _SEMITONES_FROM_A[found[1].upper()] + accidental + 12 * (int(found[3]) - 4)
        notes.append((440 * 2 ** (semitones / 12), BEAT_S * float(found[4] or 1)))
    return notes


def played(melody: str, modulation: str, rate_hz: float, samples_per_symbol: int) -> Pieces:
    """The melody, repeated for ever at unit mean power. FM is ``rate_hz / samples_per_symbol`` wide."""
    upper_sideband = np.concatenate([_struck(*note) for note in parse_melody(melody)])
    audio = (upper_sideband.real - upper_sideband.real.mean()) / np.abs(upper_sideband.real).max()
    if modulation == "fm":  # the phase in cycles is smooth, so that it can be interpolated
        table = np.cumsum(audio) * _FM_DEVIATION * rate_hz / samples_per_symbol / _AUDIO_HZ
    else:
        table = upper_sideband if modulation == "ssb" else 1 + _AM_DEPTH * audio
        table = table / np.sqrt(np.mean(np.abs(table) ** 2))
    slopes = np.roll(table, -1) - table
    for first in itertools.count(0, _PIECE):
        at = np.arange(first, first + _PIECE) * (_AUDIO_HZ / rate_hz)
        whole = at.astype(np.int64)
        index = whole % len(table)
        values = table[index] + (at - whole) * slopes[index]
        yield phasors(values) if modulation == "fm" else values.astype(np.complex64)


def _struck(pitch_hz: float, seconds: float) -> Complexes:
    """The analytic signal of a note with three harmonics, of which the higher die away sooner."""
    time = np.arange(round(seconds * _AUDIO_HZ)) / _AUDIO_HZ
    harmonics = np.arange(1, 4)[:, np.newaxis]
    partials = np.exp(harmonics * time * (2j * np.pi * pitch_hz - 2)) / harmonics**2
    return partials.sum(axis=0) * np.minimum(np.minimum(time, time[::-1]) / _EDGE_S, 1)
