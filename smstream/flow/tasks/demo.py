"""The demo's scene and flowgraph, and the scores of what it recorded."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smstream.sim.scene import load_scene
from smstream.sim.scores import SETTLING, best_segment_sinrs_db, segment_sinrs_db
from smstream.sim.synthesis import SceneStream
from smstream.stream.telemetry_link import TelemetryListener

RATE_HZ = 100_000
JAMMER_ON_S, FADING_S, JAMMER_OFF_S = 2, 4, 7
STRETCH = 256
"""Samples that share one gain when the fading is scored, as a receiver would follow it."""
STORY = (
    "A source, a beamformer and a sink. The beamformer is told only: look at 60.",
    f"QPSK at 60 degrees, +10 dB FM at 135, and after {JAMMER_ON_S} s a +30 dB jammer at 95.",
    f"After {FADING_S} s the jammer fades, as if it were carried at a walking pace.",
)

_SCENE = f"""
channels = 8
rate = {RATE_HZ}
frequency = 433.92e6
noise_db = -30

[[emitter]]
angle = 60
waveform = "qpsk"
power_db = -20

[[emitter]]
angle = 135
waveform = "fm"
power_db = -10

[[emitter]]
angle = 95
waveform = "noise"
power_db = 10
start = {JAMMER_ON_S * RATE_HZ}
stop = {FADING_S * RATE_HZ}
period = {JAMMER_OFF_S * RATE_HZ}

[[emitter]]
angle = 95
waveform = "noise"
power_db = 10
doppler = 2
spread = 5
start = {FADING_S * RATE_HZ}
stop = {JAMMER_OFF_S * RATE_HZ}
period = {JAMMER_OFF_S * RATE_HZ}
"""
_FLOWGRAPH = """
[source]
inputs = "demo-scene.toml"
realtime = true

[beamform]
name = "demo"
look = 60

[sink]
output = "output.cf32"
"""


class Scores(NamedTuple):
    """SINR in dB of each way to receive the same samples, against the true signal."""

    antenna: float
    delay_and_sum: float
    smstream: float
    optimum: float


class UpdateCount:
    """Counts the snapshots that updated the weights, from telemetry's flags."""

    def __init__(self, listener: TelemetryListener) -> None:
        self._listener = listener
        self._updates = self.snapshots = 0

    def read(self, wait_s: float = 0.0) -> None:
        while report := self._listener.receive(wait_s):
            self._updates += int(report.updated.sum())
            self.snapshots += len(report.updated)
            wait_s = 0.0

    @property
    def rate(self) -> float:
        return self._updates / max(self.snapshots, 1)


def write_demo(folder: Path, seconds: int) -> Path:
    """Returns the flowgraph file."""
    (folder / "demo-scene.toml").write_text(f"length = {seconds * RATE_HZ}{_SCENE}")
    (folder / "demo.toml").write_text(_FLOWGRAPH)
    return folder / "demo.toml"


def score_demo(folder: Path) -> list[Scores]:
    """Before the jammer, with it, and while it fades, as far as the recording reaches.

    The scene is seeded, so making it again gives the samples that the chain had, and the true signal.
    """
    scene, output = load_scene(folder / "demo-scene.toml"), folder / "output.cf32"
    y = (
        np.fromfile(output, np.complex64, JAMMER_OFF_S * RATE_HZ)
        if output.exists()
        else np.empty(0, np.complex64)
    )
    x, signal = SceneStream(scene).read(len(y))
    beam = scene.antennas.steering(scene.wanted.angle)
    scores = []
    for start_s, stop_s in pairwise((0, JAMMER_ON_S, FADING_S, JAMMER_OFF_S)):
        settled = slice(start_s * RATE_HZ + SETTLING, stop_s * RATE_HZ)
        if len(sent := signal[settled]) >= SETTLING:
            stretch = STRETCH if start_s == FADING_S else len(sent)
            outputs = x[settled, 0], x[settled] @ beam.conj(), y[settled]
            sinrs_db = [segment_sinrs_db(each, sent, stretch) for each in outputs]
            sinrs_db.append(best_segment_sinrs_db(x[settled], sent, stretch))
            scores.append(Scores(*np.median(sinrs_db, axis=1).tolist()))
    return scores
