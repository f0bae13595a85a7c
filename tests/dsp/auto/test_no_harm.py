"""Signals that a constant-modulus beamformer is apt to harm come out as well as fixed weights allow."""

import numpy as np
import pytest
import scipy.io

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.faults import Echo
from smstream.sim.scene import Emitter
from smstream.sim.scores import capture_reference, output_sinr_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import capture, made_capture, power_db
from tests.support.environment import shared
from tests.support.scenes import loss_db, received, scene_of

pytestmark = pytest.mark.slow


def case(look, margin_db, *emitters, **options):
    usual = {"length": 131_072, "noise_db": -15, "phase_error_deg": 10}
    return look, margin_db, emitters, usual | options


def jammer(angle, waveform, power_db, **options):
    return Emitter(angle=angle, waveform=waveform, power_db=power_db, **options)


HARM = {
    "clean speech": case(70, 1, Emitter(angle=70, waveform="ssb"), noise_db=-30),
    "deep AM": case(73, 1, Emitter(angle=70, waveform="am"), noise_db=-30),
    "AM under pulses": case(
        70, 1, Emitter(angle=70, waveform="am"), jammer(120, "pulsed-noise", 20), channels=5
    ),
    "two AM stations": case(
        60, 2, Emitter(angle=60, waveform="am"), jammer(110, "am", 6, offset=20), rate=32e3, noise_db=-20
    ),
    "short capture": case(
        60, 2, Emitter(angle=60, waveform="shaped-qpsk"), jammer(115, "noise", 25), length=2048
    ),
    "below the noise": case(
        80,
        2,
        Emitter(angle=80, waveform="bpsk"),
        jammer(90, "tone", 55, offset=31e3),
        channels=5,
        noise_db=25,
        phase_error_deg=0,
    ),
    "from above": case(
        40,
        1,
        Emitter(angle=40, elevation=60, waveform="fm"),
        jammer(200, "noise", 20),
        channels=5,
        array="uca",
        radius=0.4,
        phase_error_deg=0,
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("learn", [False, True], ids=["live", "learnt"])
@pytest.mark.parametrize("name", HARM)
def test_the_signal_is_not_harmed(name, learn, seed):
    look, margin_db, emitters, options = HARM[name]
    scene = scene_of(*emitters, seed=seed, **options)
    y, signal, _ = received(scene, look, learn=learn)
    start = 0 if learn else min(32_768, scene.length // 2 + 256)
    assert loss_db(y, synthesize(scene).x, signal, start) < margin_db


@pytest.mark.parametrize("elevation", [0, 30, 70])
def test_a_circle_takes_a_signal_from_any_elevation_at_its_bearing(elevation):
    wanted = Emitter(angle=40, elevation=elevation, waveform="fm")
    scene = scene_of(wanted, jammer(200, "qpsk", 20), channels=5, array="uca", radius=0.4)
    y, signal, beamformer = received(scene, 40)
    assert loss_db(y, synthesize(scene).x, signal, 8192) < 0.5
    assert beamformer.status.direction_deg == pytest.approx(40, abs=2)


@pytest.mark.parametrize(("wanted", "other"), [(60, 0), (0, 60)])
def test_an_elevation_chooses_between_two_emitters_on_one_bearing(wanted, other):
    emitters = Emitter(angle=40, elevation=wanted), jammer(40, "fm", 10, elevation=other)
    scene = scene_of(*emitters, channels=5, array="uca", radius=0.4)
    y, signal, _ = received(scene, 40, elevation_deg=wanted)
    assert loss_db(y, synthesize(scene).x, signal, 8192) < 0.5


@pytest.mark.parametrize("waveform", ["fm", "am"])
def test_a_jammer_with_long_pauses_stays_nulled_once_it_has_come_back(waveform):
    pulses = jammer(120, "noise", 30, start=20_000, stop=22_000, period=60_000)
    scene = scene_of(Emitter(angle=70, waveform=waveform), pulses, length=400_000)
    y, signal, _ = received(scene)
    assert loss_db(y, synthesize(scene).x, signal, 150_000) < 1


@pytest.mark.parametrize(
    ("waveform", "share"),
    [("fm", 0), ("qpsk", 0), ("ook", 0), ("am", 0.15), ("ssb", 0.15), ("fsk-bursts", 0.2)],
)
def test_a_still_scene_falls_back_to_fixed_weights(waveform, share):
    """A loud syllable or a burst is an alarm, and the loop then updates until the next window."""
    scene = scene_of(Emitter(angle=70, waveform=waveform), jammer(120, "noise", 20), length=200_000)
    updated = SMCMGSCBeamformer(scene.antennas, 70).process(synthesize(scene).x).updated[20_000:]
    assert updated.mean() <= share


def test_am_is_not_flattened_where_emitters_fill_the_array_and_hide_the_noise_floor():
    emitters = Emitter(angle=70, waveform="am"), jammer(120, "noise", 20), jammer(30, "qpsk", 20)
    x, signal = synthesize(scene_of(*emitters, channels=3, length=150_000, noise_db=-30))
    assert loss_db(SMCMGSCBeamformer(ULA(3), 70).process(x).y, x, signal, 32_768) < 0.5


def lone_sinr_db(x, look):
    beamformer = SMCMGSCBeamformer(ULA(x.shape[1]), look)
    beamformer.learn(x)
    return output_sinr_db(beamformer.process(x).y, capture_reference(x))


@pytest.mark.parametrize("number", [66, 70, 72, 84, 98, 122, 134, 139])
def test_a_real_lone_emitter_comes_out_at_its_label(number):
    x, look = capture(number), 60 + 5 * ((number - 1) % 13)
    assert lone_sinr_db(x, look) > 20
    live = SMCMGSCBeamformer(ULA(9), look).process(x).y
    assert output_sinr_db(live[16_384:], capture_reference(x)[16_384:]) > 20


@pytest.mark.parametrize("angle", [-20, 0, 20, 30, 40, 60])
def test_a_real_lone_tone_comes_out_at_its_label(angle):
    x = scipy.io.loadmat(shared(f"recordings/tones/at_{angle}.mat"))["rawData"]
    assert lone_sinr_db(x, 90 + angle) > 20


@pytest.mark.parametrize("look", [117, 117.1])
def test_real_wifi_with_its_echoes_is_no_worse_than_a_fixed_beam(look):
    packets = scipy.io.loadmat(shared("recordings/wifi/samples.mat"))["samples"]
    x = packets.transpose(2, 0, 1).reshape(-1, 4)
    beamformer = SMCMGSCBeamformer(ULA(4), look)
    beamformer.learn(x)
    auto, fixed = (
        segment_sinrs_db(y, capture_reference(x), len(packets)).mean()
        for y in (beamformer.process(x).y, x @ ULA(4).steering(look).conj())
    )
    assert auto > fixed - 3


@pytest.mark.parametrize("angle", [60, 85, 120])
def test_a_lone_emitter_on_an_uncalibrated_line_comes_out_at_its_angle_and_no_other(angle):
    x = made_capture(angle)
    assert lone_sinr_db(x, angle) > 20
    elsewhere = SMCMGSCBeamformer(ULA(9), angle + 40, level="antenna")
    assert power_db(elsewhere.process(x).y[4096:]) < power_db(x) - 20


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_tone_on_a_poor_line_of_four_comes_out(seed):
    tone = Emitter(angle=110, waveform="tone", offset=50e3)
    scene = scene_of(tone, length=8192, noise_db=-30, phase_error_deg=20, gain_error_db=2, seed=seed)
    assert output_sinr_db(*received(scene, 110, learn=True)[:2]) > 30


def test_ofdm_with_echoes_is_no_worse_than_a_fixed_beam():
    echoes = tuple(Echo(delay=delay, power_db=-14) for delay in (0.4, 1.3, 2.6))
    scene = scene_of(Emitter(angle=117, waveform="ofdm", echoes=echoes), noise_db=-30, length=80_000)
    y, signal, _ = received(scene, 117, learn=True)
    fixed = synthesize(scene).x @ np.conj(ULA(4).steering(117))
    assert output_sinr_db(y, signal) > output_sinr_db(fixed, signal) - 3
