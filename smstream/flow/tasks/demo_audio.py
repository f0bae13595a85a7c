"""The demo to listen to: a tune on FM under a jammer, through one antenna and through the beamformer."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.flow.outputs.recorder import Recorder
from smstream.flow.outputs.settings import AUDIO_HZ, OutputSettings
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from smstream.stream.frame import Frame

STORY = (
    "A tune on narrow FM from 60 degrees, at 5 antennas. After 2 s, a +20 dB jammer comes on at 110.",
    "The beamformer is told only: look at 60.",
)

_JAMMER_ON = 2 * AUDIO_HZ
_ODE_TO_JOY = "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 D4:1.5 C4:0.5 C4:6"
_LENGTH = round(6 * AUDIO_HZ)


class Clip(NamedTuple):
    path: Path
    receiver: str
    snr_db: float
    """Of the file's audio against the tune, while the jammer is on."""


def write_clips(folder: Path, force: bool) -> Iterator[Clip]:
    from scipy.io import wavfile

    paths = {"one antenna": folder / "jammed.wav", "smstream": folder / "cleaned.wav"}
    settings = OutputSettings(demod="fm", force=force)
    with ExitStack() as held:
        recorders = [
            held.enter_context(Recorder(str(path), settings, stopping=lambda: False))
            for path in paths.values()
        ]
        station = Emitter(angle=60, waveform="fm", melody=_ODE_TO_JOY)
        jammer = Emitter(angle=110, waveform="noise", power_db=20, start=_JAMMER_ON)
        scene = Scene(channels=5, emitters=(station, jammer), noise_db=-30, rate=AUDIO_HZ, length=_LENGTH)
        x, signal = synthesize(scene)
        beam = SMCMGSCBeamformer(scene.antennas, look_deg=60).process(x).y
        for recorder, y in zip(recorders, (x[:, 0], beam), strict=True):
            recorder.write(Frame(samples=np.ascontiguousarray(y).reshape(-1, 1), rate_hz=AUDIO_HZ, end=True))
    tune = np.angle(signal * np.roll(signal, 1).conj())
    for receiver, path in paths.items():
        audio = wavfile.read(path)[1]
        yield Clip(path, receiver, output_sinr_db(audio[_JAMMER_ON:] + 0j, tune[_JAMMER_ON:] + 0j))
