"""`smstream.separate`: real captures and their twins, and bad input."""

import numpy as np
import pytest
import scipy.io

import smstream
from smstream.sim.faults import Echo
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import capture_reference, output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import capture, made_capture
from tests.support.environment import shared

X = np.ones((1000, 4), np.complex64)


@pytest.mark.slow
def test_every_lone_capture_is_one_emitter():
    folder = shared("recordings")
    captures = {path.name: scipy.io.loadmat(path)["X"] for path in folder.glob("signal*.mat")}
    captures |= {path.name: scipy.io.loadmat(path)["rawData"] for path in folder.glob("tones/*.mat")}
    captures["wifi"] = (
        scipy.io.loadmat(folder / "wifi/samples.mat")["samples"].transpose(2, 0, 1).reshape(-1, 4)
    )
    assert {name: len(smstream.separate(x)) for name, x in captures.items()} == dict.fromkeys(captures, 1)


@pytest.mark.parametrize(
    "make", [lambda: (capture(118), capture(101)), lambda: (made_capture(60), made_capture(105))]
)
def test_two_captures_that_were_added_come_apart(make):
    first, second = make()
    second = np.roll(second, 5000, axis=0) * np.linalg.norm(first) / np.linalg.norm(second) / 2
    for signal, alone in zip(smstream.separate(first + second), (first, second), strict=True):
        assert output_sinr_db(signal.y, capture_reference(alone)) > 15


def test_channels_out_of_step_are_aligned_unless_that_is_declined():
    x = made_capture(90, out_of_step=True)
    (signal,) = smstream.separate(x)
    assert signal.y.shape == (len(x),)
    assert len(smstream.separate(x, align=False)) > 1


@pytest.mark.parametrize("waveform", ["ofdm", "shaped-qpsk"])
def test_echoes_and_uneven_channels_make_no_second_emitter(waveform):
    echoes = Echo(delay=1.4, power_db=-6), Echo(delay=40.5, power_db=-12)
    emitter = Emitter(angle=70, waveform=waveform, power_db=10, echoes=echoes)
    scene = Scene(channels=4, length=70_000, ripple_db=0.5, emitters=(emitter,))
    assert len(smstream.separate(synthesize(scene).x)) == 1


def test_a_direction_needs_the_array_and_is_in_its_angles():
    scene = Scene(channels=4, length=5000, angles="broadside", emitters=(Emitter(angle=-25),))
    x = np.asfortranarray(synthesize(scene).x, complex)
    assert smstream.separate(x)[0].direction_deg is None
    assert smstream.separate(x, scene.antennas)[0].direction_deg == pytest.approx(-25, abs=0.2)


def test_input_with_no_noise_or_a_repeated_channel_is_separated():
    x = synthesize(
        Scene(channels=3, length=5000, noise_db=-200, emitters=(Emitter(angle=60), Emitter(angle=100)))
    ).x
    assert [len(smstream.separate(each)) for each in (x, x[:, [0, 0, 1]], np.ones_like(x))] == [2, 2, 1]


@pytest.mark.parametrize("value", [0, np.nan])
def test_blanks_give_no_emitter_and_a_warning(value, caplog):
    assert smstream.separate(X * value) == []
    assert "nothing but zeros" in caplog.text


@pytest.mark.parametrize(
    ("x", "array", "words"),
    [
        (X.real, None, "complex"),
        (X.T, None, "pass x.T"),
        (X[:, 0], None, r"shape \(n, m\)"),
        (X[:, :1], None, "at least 2 antennas"),
        (X[:0], None, "at least 256 snapshots"),
        (X[:100], None, "at least 256 snapshots"),
        ([[1j, 2], [3]], None, "unequal length"),
        (X, smstream.ULA(5), r"\(n, 5\)"),
        (X, "ula", "array must be"),
    ],
)
def test_bad_input_is_named(x, array, words):
    with pytest.raises(smstream.SmstreamError, match=words):
        smstream.separate(x, array)
