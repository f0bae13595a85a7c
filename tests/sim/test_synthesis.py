import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import SettingError
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream, synthesize
from smstream.sim.waveforms import WAVEFORMS

BUSY = Scene(
    channels=3,
    length=13_000,
    phase_error_deg=10,
    emitters=[
        *(Emitter(angle=10 * k, waveform=name, offset=999 * k) for k, name in enumerate(WAVEFORMS)),
        Emitter(
            angle=50, angular_rate=300, start=100, stop=900, period=2000, samples_per_symbol=7, wanted=True
        ),
    ],
)


def quiet(*emitters, length=10_000, **keys):
    return synthesize(Scene(channels=4, noise_db=-200, emitters=emitters, length=length, **keys))


@given(st.lists(st.integers(0, 3) | st.integers(0, 9000), max_size=12))
def test_samples_do_not_depend_on_how_they_are_read(sizes):
    stream = SceneStream(BUSY)
    pieces = [stream.read(n) for n in [*sizes, BUSY.length]]
    for parts, whole in zip(zip(*pieces, strict=True), synthesize(BUSY), strict=True):
        assert np.array_equal(np.concatenate(parts), whole)
    assert stream.read(5).x.shape == (0, 3)


def test_the_seed_changes_the_samples_and_another_emitter_does_not():
    signal = synthesize(BUSY).signal
    assert not np.array_equal(synthesize(replace(BUSY, seed=1)).signal, signal)
    assert np.array_equal(
        synthesize(replace(BUSY, emitters=(*BUSY.emitters, Emitter(angle=5)))).signal, signal
    )


def test_power_is_per_antenna_and_phases_follow_the_paper():
    x, signal = quiet(Emitter(angle=60, power_db=20))
    assert x.dtype == signal.dtype == np.complex64
    assert x == pytest.approx(10 * signal[:, None] * np.array([1, -1j, -1, 1j]), abs=1e-5)


def test_scenes_saved_with_version_1_keep_their_samples():
    names = "bpsk", "qpsk", "shaped-qpsk", "gmsk", "fm", "tone", "noise", "ofdm"
    emitters = [Emitter(angle=20 * k, waveform=name, offset=999 * k) for k, name in enumerate(names)]
    x, _ = synthesize(replace(BUSY, emitters=[*emitters, BUSY.emitters[-1]]))
    assert x[[0, 4500, -1], 2] == pytest.approx(
        [(0.552605 - 1.25652j), (-2.454327 - 1.389164j), (5.631765 - 0.061081j)], abs=1e-5
    )


def test_an_emitter_above_the_horizon():
    positions = [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]
    x, signal = quiet(Emitter(angle=0, elevation=60), positions=positions)
    assert x == pytest.approx(
        np.outer(signal, np.exp(1j * np.pi * np.array([0, 0.5, 0, 0.75**0.5]))), abs=1e-5
    )


def test_noise_alone_is_white_and_circular():
    x, signal = synthesize(Scene(channels=3, noise_db=10, length=100_000))
    assert x.T @ x.conj() / len(x) == pytest.approx(10 * np.eye(3), abs=0.15)
    assert x.T @ x / len(x) == pytest.approx(0, abs=0.15)
    assert not signal.any()


def test_bursts_repeat():
    x, signal = quiet(Emitter(angle=60, start=5000, stop=5010, period=4000))
    expected = [*range(5000, 5010), *range(9000, 9010)]
    assert np.flatnonzero(signal).tolist() == np.flatnonzero(np.abs(x[:, 0]) > 0.5).tolist() == expected


def test_an_emitter_moves_in_degrees_per_second():
    x, _ = quiet(Emitter(angle=60, angular_rate=30), rate=10_000)
    angles = np.rad2deg(np.arccos(-np.angle(x[:, 1] / x[:, 0]) / np.pi))
    assert angles == pytest.approx(np.linspace(60, 90, 10_000), abs=0.05)


def test_channel_errors_have_the_stated_spread():
    emitters = [Emitter(angle=90, waveform="tone")]
    scene = Scene(
        channels=256, emitters=emitters, noise_db=-200, gain_error_db=1, phase_error_deg=10, length=1
    )
    gains = synthesize(scene).x[0]
    assert np.std(20 * np.log10(np.abs(gains))) == pytest.approx(1, rel=0.15)
    assert np.std(np.angle(gains, deg=True)) == pytest.approx(10, rel=0.15)


def test_an_endless_scene_streams_but_cannot_be_made_whole():
    assert len(SceneStream(Scene(channels=2)).read(50_000).x) == 50_000
    with pytest.raises(SettingError, match="length is needed"):
        synthesize(Scene(channels=2))


def test_simulation_loads_no_numba():
    code = "import sys, smstream.sim.synthesis, smstream.dsp.beamformers.catalogue; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "numba" not in modules.split()


def test_the_number_of_blas_threads_changes_neither_a_scene_nor_its_beamformed_output():
    """The command line uses one thread, and a script uses all."""
    script = """
import hashlib
from smstream import SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
emitters = Emitter(angle=60, waveform="shaped-qpsk"), Emitter(angle=110, waveform="fm", power_db=30)
scene = Scene(channels=8, emitters=emitters, length=200_000)
x = synthesize(scene).x
print(hashlib.sha256(x.tobytes() + SMCMGSCBeamformer(scene.antennas, 60).process(x).y.tobytes()).hexdigest())
"""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "12"
    )
    assert one == two
