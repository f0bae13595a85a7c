"""The demo to listen to: a tune on FM under a jammer, through one antenna and through the beamformer."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import AUDIO_HZ, OutputSettings
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from smstream.sim.waveforms import phasors
from smstream.stream.frame import Frame

STORY = (
    "A tune on narrow FM from 60 degrees, at 5 antennas. After 2 s, a +20 dB jammer comes on at 110.",
    "The beamformer is told only: look at 60.",
)

_JAMMER_ON = 2 * AUDIO_HZ
_DEVIATION_HZ = 3000
_BEAT_S = 0.4
# Beethoven's Ode to Joy, as semitones above middle C, and beats.
_NOTES = (4, 4, 5, 7, 7, 5, 4, 2, 0, 0, 2, 4, 2, 0, 0)
_BEATS = (*[1] * 12, 1.5, 0.5, 3)
_MIDDLE_C_HZ = 261.63


class Clip(NamedTuple):
    path: Path
    receiver: str
    snr_db: float
    """Of the file's audio against the tune, while the jammer is on."""


def write_clips(folder: Path, force: bool) -> Iterator[Clip]:
    from scipy.io import wavfile

    paths = {"one antenna": folder / "jammed.wav", "smstream": folder / "cleaned.wav"}
    settings, tune = OutputSettings(demod="fm", force=force), _tune()
    with ExitStack() as held:
        recorders = [
            held.enter_context(Recorder(str(path), settings, stopping=lambda: False))
            for path in paths.values()
        ]
        jammer = Emitter(angle=110, waveform="noise", power_db=20, start=_JAMMER_ON)
        scene = Scene(channels=5, emitters=(jammer,), noise_db=-30, rate=AUDIO_HZ, length=len(tune))
        signal = phasors(np.cumsum(tune) * _DEVIATION_HZ / AUDIO_HZ)
        x = synthesize(scene)[0] + np.outer(signal, scene.response(Emitter(angle=60))).astype(np.complex64)
        beam = SMCMGSCBeamformer(scene.antennas, look_deg=60).process(x).y
        for recorder, y in zip(recorders, (x[:, 0], beam), strict=True):
            recorder.write(Frame(samples=np.ascontiguousarray(y).reshape(-1, 1), rate_hz=AUDIO_HZ, end=True))
    for receiver, path in paths.items():
        audio = wavfile.read(path)[1]
        yield Clip(path, receiver, output_sinr_db(audio[_JAMMER_ON:] + 0j, tune[_JAMMER_ON:] + 0j))


def _tune() -> Reals:
    notes = [_struck(_MIDDLE_C_HZ * 2 ** (n / 12), beats) for n, beats in zip(_NOTES, _BEATS, strict=True)]
    tune = np.concatenate(notes)
    return tune / np.abs(tune).max()


def _struck(pitch_hz: float, beats: float) -> Reals:
    """Four harmonics, of which the higher die away sooner."""
    time = np.arange(round(beats * _BEAT_S * AUDIO_HZ)) / AUDIO_HZ
    harmonics = np.arange(1, 5)[:, np.newaxis]
    partials = np.sin(2 * np.pi * pitch_hz * harmonics * time) * np.exp(-2 * harmonics * time) / harmonics
    return partials.sum(axis=0) * np.minimum(np.minimum(time, time[::-1]) / 0.01, 1)
