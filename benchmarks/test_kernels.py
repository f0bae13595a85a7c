"""The kernels beside their peers: one thread, frames of 4096 complex64 snapshots. Run with `make bench`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from smstream import SMCMGSCBeamformer
from smstream.sim.paper_model import paper_scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize

SIZES = (4, 5, 8, 16, 64)
FRAME, FRAMES = 4096, 16
PASSES = 32  # over the frames in one round, so that every round holds its share of refits
ANGLES = (70, 120, 30, 100, 145, 50)


@cache
def scene_of(m):
    """The paper's users, which suit every contender: six, or as many as the array can separate."""
    scene = paper_scene(ANGLES[: m - 1], elements=m, length=FRAME * FRAMES)
    return scene, *synthesize(scene)


def fixed_weights(scene):
    weights = scene.antennas.steering(ANGLES[0]).conj().astype(np.complex64)
    return lambda x: x @ weights


def block_mvdr(scene):
    a = scene.antennas.steering(ANGLES[0]).astype(np.complex64)

    def process(x):
        weights = np.linalg.solve(x.T @ x.conj(), a)
        return x @ (weights / np.vdot(a, weights)).conj()

    return process


def default_mode(scene):
    beamformer = SMCMGSCBeamformer(scene.antennas, ANGLES[0])
    return lambda x: beamformer.process(x).y


def paper_mode(scene):
    beamformer = SMCMGSCBeamformer(scene.antennas, ANGLES[0], mode="paper", noise_power=scene.noise_power)
    return lambda x: beamformer.process(x).y


def noise_only(scene):
    return default_mode(scene)


def acquiring(scene):
    return default_mode(scene)


def stream_for(contender, m):
    """The snapshots, and the true signal where the last frame has one."""
    scene, x, signal = scene_of(m)
    if contender is noise_only:
        return synthesize(replace(scene, emitters=(replace(scene.wanted, start=len(x)),))).x, None
    if contender is acquiring:  # the signal is lost and found in every frame
        bursts = replace(scene.wanted, start=1000, stop=FRAME, period=FRAME)
        return synthesize(replace(scene, emitters=(bursts, *scene.emitters[1:])))
    return x, signal


@pytest.mark.parametrize(
    "contender", [fixed_weights, block_mvdr, default_mode, paper_mode, noise_only, acquiring]
)
@pytest.mark.parametrize("m", SIZES)
def test_speed(benchmark, m, contender):
    scene, (x, signal) = scene_of(m)[0], stream_for(contender, m)
    frames, process = np.split(x, FRAMES), contender(scene)

    def one_round():
        for frame in frames * PASSES:
            y = process(frame)
        return y

    y = benchmark.pedantic(one_round, rounds=5, warmup_rounds=1)

    assert y.shape == (FRAME,)
    assert np.isfinite(y).all()
    sinr_db = None if signal is None else output_sinr_db(y[FRAME // 2 :], signal[-FRAME // 2 :])
    benchmark.extra_info.update(m=m, contender=contender.__name__, snapshots=len(x) * PASSES, sinr_db=sinr_db)
