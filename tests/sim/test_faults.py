from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.sim.faults import Echo, Slip
from smstream.sim.receivers import Receivers
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream, synthesize

N = 16_384
JAMMER = Emitter(angle=60, waveform="flat-noise")
CLEAN = Scene(channels=3, length=N, noise_db=-200, emitters=[JAMMER])
FAULTY = replace(
    CLEAN,
    emitters=[
        replace(JAMMER, echoes=[Echo(delay=5000.5), Echo(delay=0.2)]),
        Emitter(angle=9, angular_rate=9),
    ],
    delays=[0, -4100.3, 77],
    slips=[Slip(channel=2, at=4096, samples=-300), Slip(channel=0, at=5000, samples=0.5)],
    skew=0.1,
    ripple_db=1,
    drift=100,
    iq_image_db=-20,
    random_response=0.5,
    noise_db=-20,
)


def received(**faults):
    return synthesize(replace(CLEAN, **faults)).x


def late(signal, samples):
    """Exact away from the ends, and by another method than the simulator's."""
    return np.fft.ifft(np.fft.fft(signal) * np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * samples))


@settings(max_examples=10, deadline=None)
@given(st.integers(1, N), st.integers(0, N))
def test_a_faulty_scene_depends_on_neither_its_length_nor_the_cut(length, cut):
    stream = SceneStream(replace(FAULTY, length=length))
    x = np.concatenate([stream.read(cut).x, stream.read(N).x])
    np.testing.assert_allclose(x, synthesize(FAULTY).x[:length], atol=1e-5)


def test_faults_leave_the_true_signal_alone():
    assert np.array_equal(synthesize(FAULTY).signal, synthesize(FAULTY.without_faults()).signal)


def test_whole_delays_move_samples_and_leave_no_silence():
    x, clean = received(delays=[0, 5000, -3]), received()
    assert np.array_equal(x[:, 0], clean[:, 0])
    assert np.array_equal(x[5000:, 1], clean[:-5000, 1])
    assert np.array_equal(x[:-3, 2], clean[3:, 2])
    assert np.mean(np.abs(x[:5000, 1]) ** 2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("delay", [0.1, -0.5, 40.3])
def test_a_fractional_delay_is_right_to_80_db(delay):
    tones = [Emitter(angle=60, waveform="tone", offset=hertz) for hertz in (-475e3, 1e3, 475e3)]
    for tone in tones:
        x, clean = received(emitters=[tone], delays=[0, delay, 0]), received(emitters=[tone])
        expected = clean[:, 1] * np.exp(-2j * np.pi * tone.offset / 1e6 * delay)
        assert np.abs(x[:, 1] - expected).max() < 1e-4


def test_skew_has_its_spread_and_adds_to_the_delays():
    assert Receivers(Scene(channels=256, skew=0.05)).delays.std() == pytest.approx(0.05, rel=0.15)
    scene = replace(CLEAN, skew=0.3, delays=[0, 10, 0])
    delay = Receivers(scene).delay(1, at=0)
    assert 0 < abs(delay - 10) < 1
    np.testing.assert_allclose(
        synthesize(scene).x[2000:-2000, 1], late(received()[:, 1], delay)[2000:-2000], atol=1e-3
    )


def test_slips_start_at_their_snapshot_and_add_up():
    x, clean = (
        received(slips=[Slip(channel=1, at=9000, samples=-5), Slip(channel=1, at=100, samples=3)]),
        received(),
    )
    assert np.array_equal(x[:, ::2], clean[:, ::2])
    assert np.array_equal(x[:-2, 1], np.r_[clean[:100, 1], clean[97:8997, 1], clean[9002:, 1]])


def test_ripple_swings_by_its_size_and_differs_between_channels():
    sweep = [Emitter(angle=90, waveform="sweep", samples_per_symbol=1)]
    x, clean = (received(emitters=sweep, ripple_db=swing, length=1400)[700:] for swing in (1, 0))
    gains_db = 20 * np.log10(np.abs(np.fft.fft(x, axis=0) / np.fft.fft(clean, axis=0)))
    gains_db = gains_db[np.abs(np.fft.fftfreq(700)) < 0.38]
    assert np.ptp(gains_db, axis=0) == pytest.approx(2, abs=0.3)
    assert np.abs(gains_db[:, 0] - gains_db[:, 1]).max() > 0.3


def test_drift_turns_each_channel_steadily():
    turned = np.unwrap(np.angle(received(drift=50) / received()), axis=0) / (2 * np.pi)
    hertz = turned[-1] / (N - 1) * 1e6
    assert 10 < np.abs(hertz).max() <= 50
    assert np.ptp(hertz) > 1
    np.testing.assert_allclose(turned, np.outer(np.arange(N), hertz / 1e6), atol=1e-5)


def test_an_iq_image_mirrors_a_tone():
    x = received(emitters=[Emitter(angle=60, waveform="tone", offset=1e6 / 16)], iq_image_db=-28)
    spectra = np.fft.fft(x, axis=0) / N
    assert 20 * np.log10(np.abs(spectra[[N // 16, -N // 16]])) == pytest.approx(
        np.array([[0] * 3, [-28] * 3]), abs=1e-3
    )


def test_an_echo_is_a_late_copy_from_its_own_direction():
    echo = Echo(delay=2.25, power_db=-20, angle=120, phase_deg=90)
    x, signal = synthesize(replace(CLEAN, emitters=[replace(JAMMER, echoes=[echo])]))
    expected = np.outer(late(signal, 2.25), 0.1j * np.array([1, 1j, -1]))
    np.testing.assert_allclose((x - received())[2000:-2000], expected[2000:-2000], atol=1e-4)


def test_echoes_come_from_directions_that_the_seed_chooses():
    scene = replace(CLEAN, emitters=[replace(JAMMER, echoes=[Echo(delay=1)] * 2)])
    responses = np.vstack([replace(scene, seed=seed).echo_responses(0) for seed in (0, 1)])
    assert np.abs(responses) == pytest.approx(np.full((4, 3), 0.1**0.5))
    assert len(set(np.angle(responses[:, 1] / responses[:, 0]).round(3))) == 4


@pytest.mark.parametrize("share", [0.3, 1])
def test_a_random_response_keeps_the_power_and_leaves_the_rest_to_the_plane_wave(share):
    scene = Scene(channels=256, random_response=share)
    at_60, nearby, far = (scene.response(Emitter(angle=angle)) / 16 for angle in (60, 60.01, 100))
    assert np.linalg.norm(at_60) == pytest.approx(1)
    assert abs(np.vdot(scene.antennas.steering(60), at_60)) ** 2 == pytest.approx(1 - share, abs=0.05)
    assert abs(np.vdot(at_60, nearby)) > 0.99
    assert abs(np.vdot(at_60, far)) < 0.2
