"""Scenes that each set one trap for a blind beamformer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from smstream import UCA, ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import optimum_sinr_db, output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import gaussian
from tools.quality.scenes import with_emitter


def receive(*emitters, look=70, m=8, length=40_000, **options):
    """The loss over the last 8000 snapshots, and the beamformer."""
    scene = Scene(channels=m, emitters=emitters, length=length, **options)
    x, signal = synthesize(scene)
    beamformer = SMCMGSCBeamformer(scene.antennas, look)
    y = beamformer.process(x).y
    return optimum_sinr_db(scene, length) - output_sinr_db(y[-8000:], signal[-8000:]), beamformer


@pytest.mark.parametrize("wanted", ["bpsk", "tone"])
def test_a_real_signal_does_not_take_in_a_stronger_one_in_quadrature(wanted):
    """Any mixture of the two has a constant modulus, and less noise than the wanted one alone."""
    jammer = Emitter(angle=120, waveform="bpsk", power_db=10)
    assert receive(Emitter(angle=70, waveform=wanted), jammer, noise_db=-8, length=600_000)[0] < 0.5


def test_a_wanted_tone_at_dc_is_received():
    loss, beamformer = receive(Emitter(angle=70, waveform="tone"), Emitter(angle=120, power_db=30))
    assert loss < 0.5
    assert beamformer.status.state == "locked"


def test_dc_offsets_that_look_like_the_wanted_direction_lose_to_the_signal():
    assert receive(Emitter(angle=73), Emitter(angle=69, waveform="tone", power_db=30))[0] < 0.5


@pytest.mark.parametrize("waveform", ["qpsk", "fm", "tone"])
def test_a_jammer_alone_is_nulled_and_reported_as_no_signal(waveform):
    scene = Scene(channels=8, emitters=(Emitter(angle=90, waveform=waveform, power_db=30),), length=50_000)
    x, jammer = synthesize(scene)
    beamformer = SMCMGSCBeamformer(scene.antennas, 70)
    out = beamformer.process(x)
    assert output_sinr_db(out.y[2048:], jammer[2048:]) < -15
    assert (beamformer.status.state, beamformer.status.sinr_db) == ("no signal", None)
    assert not out.updated.any()


def test_the_state_is_acquiring_until_a_window_has_been_seen():
    beamformer = SMCMGSCBeamformer(ULA(4), 70)
    noise = gaussian(np.random.default_rng(0), 500_000, 4)
    beamformer.process(noise[:1000])
    assert beamformer.status.state == "acquiring"
    for piece in np.split(noise[1000:], 499):
        beamformer.process(piece)
        assert beamformer.status.state == "no signal"


def test_a_narrow_gaussian_signal_is_not_mistaken_for_a_constant_modulus():
    wanted = Emitter(angle=70, waveform="noise", samples_per_symbol=16)
    loss, beamformer = receive(wanted, Emitter(angle=120, power_db=20), noise_db=-10, length=200_000)
    assert loss < 2
    assert beamformer.status.state == "fallback"


def test_a_signal_at_the_users_angle_displaces_one_that_only_the_slack_let_in():
    early = Emitter(angle=73.5, power_db=25, waveform="fm")
    assert receive(Emitter(angle=70, start=30_000), early, m=48, length=120_000)[0] < 0.5


def test_a_signal_that_has_moved_away_keeps_its_place():
    leaving = Emitter(angle=70, angular_rate=40)
    newcomer = Emitter(angle=70, power_db=10, waveform="fm", start=450_000)
    loss, beamformer = receive(leaving, newcomer, length=500_000, noise_db=-5)
    assert loss < 1
    assert beamformer.status.direction_deg == pytest.approx(90, abs=2)


def test_jammers_that_take_turns_both_stay_nulled():
    turns = [
        Emitter(angle=a, power_db=30, start=s, stop=s + 1500, period=3000) for a, s in ((30, 0), (120, 1500))
    ]
    assert receive(Emitter(angle=70), *turns)[0] < 1.5


@pytest.mark.parametrize("angle", [1, 179])
def test_a_signal_from_the_end_of_a_line(angle):
    loss, beamformer = receive(Emitter(angle=angle), Emitter(angle=90, power_db=30), look=angle, spacing=0.4)
    assert loss < 0.5
    assert 0 <= beamformer.status.direction_deg <= 180


def test_a_circle_reports_a_direction_across_its_zero():
    loss, beamformer = receive(Emitter(angle=357), Emitter(angle=120, power_db=30), look=2, m=5, array="uca")
    assert isinstance(beamformer.array, UCA)
    assert loss < 0.5
    assert beamformer.status.direction_deg == pytest.approx(357, abs=1)


@pytest.mark.parametrize(("on", "period"), [(200, 700), (1385, 2770), (1385, 11_080)])
def test_bursts_too_short_and_frequent_to_lock_to_each_are_still_received(on, period):
    wanted = Emitter(angle=70, waveform="gmsk", start=0, stop=on, period=period)
    scene = Scene(
        channels=5, emitters=(wanted, Emitter(angle=125, power_db=30, waveform="fm")), length=400_000
    )
    x, signal = synthesize(scene)
    y = SMCMGSCBeamformer(scene.antennas, 71).process(x).y
    sinrs = [
        output_sinr_db(y[k : k + on], signal[k : k + on]) for k in range(10 * period, len(y) - on, period)
    ]
    assert optimum_sinr_db(scene) - np.median(sinrs) < 1


@pytest.mark.parametrize("seed", range(4))
def test_narrow_signals_that_stay_alike_for_a_whole_window(seed):
    narrow = {"waveform": "fm", "samples_per_symbol": 200}
    assert receive(Emitter(angle=70, **narrow), Emitter(angle=120, power_db=25, **narrow), seed=seed)[0] < 1


def test_a_weak_constant_modulus_is_not_taken_for_a_gaussian_signal():
    weak = Emitter(angle=113, waveform="tone", power_db=-16)
    _, beamformer = receive(Emitter(angle=58, waveform="noise"), weak, look=57, m=2)
    assert beamformer.status.state == "fallback"


def test_input_without_noise():
    scene = Scene(channels=8, emitters=(Emitter(angle=70), Emitter(angle=120)), noise_db=-200, length=20_000)
    x, signal = synthesize(scene)
    assert output_sinr_db(SMCMGSCBeamformer(ULA(8), 72).process(x).y[4000:], signal[4000:]) > 60


@cache
def plain():
    emitters = Emitter(angle=70), Emitter(angle=120, power_db=20, waveform="fm")
    return synthesize(Scene(channels=4, emitters=emitters, length=12_000))


spells = st.tuples(
    st.sampled_from(["scene", "noise", "constant", "one channel", "any bits"]),
    st.sampled_from([0, 1e-44, 1e-20, 1e-14, 1e-8, 1, 1e8, 1e14, 1e20, 1e38, np.inf, np.nan]),
    st.integers(1, 3000),
)


@given(st.lists(spells, max_size=5))
@example([("noise", 1e8, 1), ("constant", 1e8, 546)])
def test_output_stays_finite_and_the_lock_returns_after_any_input(history):
    (x, signal), rng = plain(), np.random.default_rng(0)
    beamformer = SMCMGSCBeamformer(ULA(4), 70)
    for kind, scale, n in history:
        bits = rng.integers(2**64, size=(n, 4), dtype=np.uint64).view(np.complex64)
        shapes = {"scene": x[:n], "noise": gaussian(rng, n, 4), "constant": np.ones((n, 4), np.complex64)}
        shapes |= {"one channel": x[:n] * [1, 0, 0, 0], "any bits": bits}
        with np.errstate(all="ignore"):
            spell = shapes[kind] * np.float32(scale)
        out = beamformer.process(spell)
        assert np.isfinite(out.y).all()
        assert np.isfinite(out.gamma).all()
    out = beamformer.process(x)
    assert output_sinr_db(out.y[8000:], signal[8000:]) > 24
    assert beamformer.status.state == "locked"
    # A window that holds the signal's return sees a burst. The bound stays wide until the next one.
    assert 0 < beamformer.process(np.tile(x, (10, 1))).gamma[-1] < 1


def test_a_source_that_starts_to_move_after_a_long_calm_is_followed():
    still = Scene(channels=8, emitters=(Emitter(angle=70), Emitter(angle=125, power_db=30)), length=1_500_000)
    beamformer = SMCMGSCBeamformer(still.antennas, 70)
    beamformer.process(synthesize(still).x)
    moving = with_emitter(replace(still, length=500_000, seed=1), 0, angular_rate=10)
    x, signal = synthesize(moving)
    y = beamformer.process(x).y
    assert optimum_sinr_db(moving, len(x)) - output_sinr_db(y[-2000:], signal[-2000:]) < 1
    assert beamformer.status.direction_deg == pytest.approx(75, abs=1.5)
