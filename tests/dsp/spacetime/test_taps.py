"""Taps through the public beamformer: what they gain, and how the stream behaves."""

import io
import logging
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from smstream import ULA, FixedBound, SMCMGSCBeamformer
from smstream.dsp.beamformers.catalogue import make_beamformer
from smstream.dsp.beamformers.settings import BeamSettings
from smstream.errors import SettingError
from smstream.sim.faults import Echo
from smstream.sim.scene import Emitter
from smstream.sim.scores import capture_reference, output_sinr_db, segment_score_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import capture, gaussian, mixture, power_db
from tools.quality.signals import pairing
from tools.taps import (
    LOOK,
    RIPPLE,
    SCENES,
    SETTLED,
    beamformed,
    best_taps_db,
    draw,
    jammed,
    score_db,
    signal_echo,
)

DELAY, DELAY_OF_TWO = 7, 12


@cache
def rippled(waveform="fm", **more):
    return synthesize(jammed(5, 40, waveform, **RIPPLE, **more))


def auto(m=5, **options):
    return SMCMGSCBeamformer(ULA(m), LOOK, **{"taps": "auto", **options})


def uses_taps(beamformer):
    return any("taps for each" in line for line in beamformer.status.advice)


def gains(y, signal, segment):
    """Of the signal in each segment of the delayed output of two antennas."""
    y = y[DELAY_OF_TWO:]
    y, signal = (z[: len(y) // segment * segment].reshape(-1, segment) for z in (y, signal))
    return np.sum(y * signal.conj(), axis=1) / np.sum(abs(signal) ** 2, axis=1)


@pytest.mark.parametrize("name", SCENES)
def test_within_2_db_of_perfect_channels(name):
    scene = draw(name, seed=100)
    x, signal = synthesize(scene)
    if name.startswith("Eight"):
        mark = best_taps_db(x, signal) - 3
    else:
        mark = -scene.noise_db + 10 * np.log10(scene.channels) - 2
    beamformer = auto(scene.channels)
    score = score_db(beamformer.process(x).y[beamformer.delay :], signal)
    assert score > mark
    assert beamformer.status.sinr_db in (None, pytest.approx(score, abs=3))


@pytest.mark.parametrize(("m", "seed"), [(2, 0), (2, 1), (3, 2)])
def test_a_distant_station_under_a_local_one_with_echoes_needs_no_angle(m, seed):
    scene = jammed(m, 30, seed=seed)
    echoes = tuple(Echo(delay=late, power_db=-16) for late in (0.7, 1.9, 2.6, 3.8))
    local = replace(scene.emitters[1], waveform="fm", echoes=echoes)
    x, signal = synthesize(replace(scene, emitters=(scene.wanted, local)))
    scores = []
    for look, taps in ("emitter-2", 1), ("emitter-2", "auto"), (LOOK, "auto"):
        beamformer = SMCMGSCBeamformer(ULA(m), look, taps=taps)
        scores.append(score_db(beamformer.process(x).y[beamformer.delay :], signal))
    assert scores[1] > max(scores[0] + 5, scores[2] - 1.5, 17)


@pytest.mark.parametrize("waveform", ["fm", "am", "shaped-qpsk"])
@pytest.mark.parametrize("doppler", [10, 100])
def test_taps_do_not_start_in_a_fading_scene(waveform, doppler, caplog):
    scene = jammed(4, 15, waveform)
    x = synthesize(replace(scene, emitters=tuple(replace(e, doppler=doppler) for e in scene.emitters))).x
    with caplog.at_level(logging.DEBUG, "smstream.dsp.spacetime"):
        auto(4).process(x)
    assert "taps" not in caplog.text


def test_taps_leave_when_the_channel_starts_to_fade():
    scene = jammed(4, 15)
    x, signal = synthesize(replace(scene, emitters=tuple(replace(e, doppler=100) for e in scene.emitters)))
    beamformer = auto(4)
    beamformer.process(synthesize(jammed(4, 40, **RIPPLE, length=SETTLED)).x)
    assert uses_taps(beamformer)
    beamformer.process(x[:24_000])
    assert not uses_taps(beamformer)
    y = beamformer.process(x[24_000:]).y[DELAY:]
    assert np.median(segment_sinrs_db(y, signal[24_000:-DELAY], 128)) > 15


@pytest.mark.parametrize("waveform", ["fm", "ofdm", "ssb"])
def test_an_uncalibrated_array_with_ripple(waveform):
    x, signal = rippled(waveform, phase_error_deg=25, seed=1)
    beamformer = auto()
    beamformer.learn(x)
    assert score_db(beamformer.process(x).y[DELAY:], signal, start=64) > 19


@pytest.mark.parametrize("waveform", ["fm", "shaped-qpsk", "ofdm"])
def test_taps_do_not_cancel_a_signal_with_an_echo(waveform):
    scene = signal_echo(np.random.default_rng(0), waveform)
    x, signal = synthesize(scene)
    assert score_db(beamformed(scene, x, 15), signal) > score_db(beamformed(scene, x, 1), signal) - 2


@pytest.mark.parametrize("waveform", ["fm", "am", "ofdm", "fsk-bursts"])
def test_on_perfect_channels_auto_is_one_tap_delayed(waveform):
    x = synthesize(jammed(5, 30, waveform, length=SETTLED)).x
    for late, prompt in zip(auto().process(x), auto(taps=1).process(x), strict=True):
        np.testing.assert_array_equal(late[DELAY:], prompt[:-DELAY])


@pytest.mark.parametrize(("waveform", "seed"), [("fsk-bursts", 8), ("ssb", 9), ("ssb", 20), ("ook", 9)])
def test_two_antennas_do_not_take_a_narrow_jammer_for_a_part_of_the_signal(waveform, seed):
    scene, look = pairing(waveform, "am", 2, 1, seed)
    x, signal = synthesize(scene)
    one, many = (SMCMGSCBeamformer(ULA(2), look, taps=taps).process(x).y for taps in (1, "auto"))
    assert score_db(many[DELAY_OF_TWO:], signal) > score_db(one, signal) - 0.1


@pytest.mark.parametrize(("wanted", "look", "other"), [(72, 90, None), (84, 85, 128), (66, 60, 70)])
def test_no_harm_to_real_captures(wanted, look, other):
    x = capture(wanted) if other is None else mixture(wanted, other, 0)
    reference = capture_reference(capture(wanted))[:-DELAY]
    one, many = (SMCMGSCBeamformer(ULA(9), look, taps=taps).process(x).y for taps in (1, "auto"))
    assert segment_score_db(many[DELAY:], reference) > segment_score_db(one[:-DELAY], reference) - 0.1


def test_the_change_over_keeps_time_level_and_phase_and_is_told(caplog):
    x, signal = synthesize(jammed(2, 12, delays=(-0.05, 0.05), length=SETTLED))
    beamformer = auto(2)
    with caplog.at_level(logging.DEBUG, "smstream.dsp.spacetime"):
        y = beamformer.process(x).y
    sinrs, steps = (
        segment_sinrs_db(y[DELAY_OF_TWO:], signal[:-DELAY_OF_TWO], 256)[24:],
        gains(y, signal, 256)[24:],
    )
    assert sinrs[-16:].mean() > sinrs[:16].mean() + 6
    one_tap = auto(2, taps=1).process(x).y
    assert (sinrs > segment_sinrs_db(one_tap[:-DELAY_OF_TWO], signal[:-DELAY_OF_TWO], 256)[24:] - 0.5).all()
    assert np.abs(steps / steps.mean() - 1).max() < 0.1
    assert uses_taps(beamformer)
    assert caplog.text.count("using 25 taps") == 1


def test_the_status_is_that_of_the_taps():
    x, signal = rippled()
    beamformer = auto()
    out = beamformer.process(x)
    status = beamformer.status
    assert status.state == "locked"
    assert status.sinr_db == pytest.approx(score_db(out.y[DELAY:], signal), abs=1.5)
    assert status.direction_deg == pytest.approx(LOOK, abs=3)
    assert abs(power_db(out.y[SETTLED:])) < 1
    assert 0 < out.updated[SETTLED:].mean() < 0.01


def test_the_taps_obey_the_bound():
    x, beamformer = rippled().x, auto()
    beamformer.process(x[:SETTLED])
    beamformer.set_bound(FixedBound(0.05))
    out = beamformer.process(x[SETTLED:])
    assert (out.gamma == np.float32(0.05)).all()
    assert out.updated.mean() > 0.1


def test_the_state_follows_bursts():
    x, signal = rippled("fsk-bursts")
    beamformer = auto()
    beamformer.process(x[:SETTLED])
    for piece, truth in zip(np.split(x[SETTLED:], 32), np.split(signal[SETTLED:], 32), strict=True):
        beamformer.process(piece)
        if truth.all() or not truth.any():
            assert (beamformer.status.state != "no signal") == truth.all()


def test_the_antenna_level():
    x = 3 * rippled().x
    assert power_db(auto(level="antenna").process(x).y[SETTLED:]) == pytest.approx(power_db(3), abs=1)


def test_the_unit_level_comes_back_after_a_fade():
    x = rippled(length=4 * SETTLED).x.copy()
    x[SETTLED:] /= 4
    assert abs(power_db(auto().process(x).y[-4096:])) < 1


def test_taps_stop_when_the_jammer_has_gone(caplog):
    scene = jammed(2, 30, delays=(-0.05, 0.05), length=4 * SETTLED)
    x, signal = synthesize(replace(scene, emitters=(scene.wanted, replace(scene.emitters[1], stop=SETTLED))))
    beamformer = auto(2)
    beamformer.set_rate(5e3)  # so that windows are never far apart
    with caplog.at_level(logging.DEBUG, "smstream.dsp.spacetime"):
        y = beamformer.process(x).y
    assert "back to one tap" in caplog.text
    assert not uses_taps(beamformer)
    steps = gains(y, signal, 512)[40:200]
    assert np.abs(np.angle(steps / steps[0])).max() < 0.1
    assert np.sort(segment_sinrs_db(y[DELAY_OF_TWO:], signal[:-DELAY_OF_TWO], 512)[80:200])[1] > 15


@pytest.mark.parametrize("waveform", ["fm", "ofdm"])
def test_under_a_new_jammer_one_tap_stands_in_until_the_taps_have_learnt(waveform):
    scene, onset = jammed(5, 20, waveform, **RIPPLE, length=3 * SETTLED), 50_000
    newcomer = Emitter(angle=30, power_db=25, waveform="noise", start=onset)
    spans, gains_db = (slice(onset + 256, onset + 1024), slice(onset + 1024, onset + 8192)), []
    for seed in range(51, 54):  # one tap is erratic on rippled channels, so a single draw says little
        x, signal = synthesize(replace(scene, emitters=(*scene.emitters, newcomer), seed=seed))
        one, many = (beamformed(scene, x, taps) for taps in (1, 15))
        gains_db.append(
            [output_sinr_db(many[k], signal[k]) - output_sinr_db(one[k], signal[k]) for k in spans]
        )
        assert score_db(many, signal, start=onset + 20_000) > 17
    assert (np.median(gains_db, axis=0) > -1).all()


def test_a_jammer_that_starts_after_a_long_calm_wakes_the_taps():
    scene, onset = jammed(2, 30, delays=(0, 0.1), length=400_000), 280_000
    scene = replace(scene, emitters=(scene.wanted, replace(scene.emitters[1], start=onset)))
    x, signal = synthesize(scene)
    assert score_db(beamformed(scene, x, "auto"), signal, start=onset + 3 * SETTLED) > 17


def test_the_updates_follow_a_jammer_that_moves_between_surveys():
    scene = jammed(2, 30, delays=(0, 0.1), length=2 * SETTLED)
    scene = replace(scene, emitters=(scene.wanted, replace(scene.emitters[1], angular_rate=40)))
    x, signal = synthesize(scene)
    adapting, held = auto(2), auto(2)
    adapting.process(x[:36_000])
    held.set_state(adapting.get_state())
    held.frozen = True
    moving, fixed = (each.process(x[36_000:43_000]).y[DELAY_OF_TWO:] for each in (adapting, held))
    truth = signal[36_000 : 43_000 - DELAY_OF_TWO]
    assert output_sinr_db(moving, truth) > output_sinr_db(fixed, truth) + 2


@pytest.mark.parametrize("taps", ["auto", 15])
@pytest.mark.parametrize(("angle", "null_deg"), [(85, ()), (LOOK + 3, (LOOK + 3,))])
def test_taps_do_not_bring_back_an_emitter_that_is_to_be_nulled(taps, angle, null_deg):
    scene = jammed(5, 25, **RIPPLE, phase_error_deg=0, length=SETTLED)
    x, other = synthesize(replace(scene, emitters=(replace(scene.wanted, angle=angle), scene.emitters[1])))
    y = auto(taps=taps, null_deg=null_deg).process(x).y
    one_tap = auto(taps=1, null_deg=null_deg).process(x).y
    span = slice(20_000, len(x) - DELAY)
    assert output_sinr_db(y[DELAY:][span], other[span]) < max(
        output_sinr_db(one_tap[span], other[span]) + 1, 0
    )


@pytest.mark.parametrize("taps", ["auto", 2, 8])
def test_any_cut_and_any_copy_give_the_same_bits(taps):
    scene = jammed(2, 30, delays=(0, 0.1), iq_image_db=-28, length=40_000)
    x = synthesize(replace(scene, emitters=(*scene.emitters, Emitter(angle=20, power_db=15, start=30_000)))).x
    whole, beamformer, parts = auto(2, taps=taps).process(x), auto(2, taps=taps), []
    rng = np.random.default_rng(0)
    cuts = np.sort([*rng.integers(len(x), size=40), *(25_000 + rng.integers(30, size=12))])
    for number, piece in enumerate(np.split(x, cuts)):
        parts.append(beamformer.process(piece))
        if number % 5 == 0:
            np.savez(file := io.BytesIO(), **beamformer.get_state())
            beamformer = auto(2, taps=taps)
            beamformer.set_state(dict(np.load(io.BytesIO(file.getvalue()))))
        elif number % 5 == 1:
            beamformer = pickle.loads(pickle.dumps(beamformer))
    for expected, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), expected)


@pytest.mark.parametrize("taps", ["auto", 15])
@pytest.mark.parametrize("fault", [np.nan, np.inf, 0, 1e-42, 1e9, 1e14, 1e30])
def test_a_spell_of_bad_values_leaves_no_trace(fault, taps):
    x, signal = rippled(length=3 * SETTLED)
    x = x.copy()
    x[16_000:22_000] = x[24_000:30_000:50, 1] = x[31_000] = fault
    y = auto(taps=taps).process(x).y
    assert np.isfinite(y).all()
    assert score_db(y[DELAY:], signal, start=2 * SETTLED) > 20
    assert abs(power_db(y[2 * SETTLED :])) < 1.5


@pytest.mark.parametrize("kind", ["zeros", "constant", "dead channel", "equal channels"])
def test_degenerate_input_stays_finite(kind):
    x = gaussian(np.random.default_rng(0), 20_000, 3)
    x = {
        "zeros": 0 * x,
        "constant": 0 * x + 1,
        "dead channel": x * [1, 0, 1],
        "equal channels": x[:, [0, 0, 0]],
    }[kind]
    beamformer = auto(3, taps=5)
    assert np.isfinite(beamformer.process(x).y).all()
    assert np.isfinite(beamformer.weights).all()


def test_after_learning_the_taps_serve_from_the_start():
    x, signal = rippled()
    beamformer = auto()
    beamformer.learn(x)
    y = beamformer.process(x[:4096]).y
    assert not y[:DELAY].any()
    assert output_sinr_db(y[64 + DELAY :], signal[64 : 4096 - DELAY]) > 20


def test_steering_keeps_the_delay_and_the_samples_owed():
    x = synthesize(jammed(5, 20, length=5000)).x
    beamformer = auto()
    beamformer.process(x[:4000])
    owed = beamformer.copy().process(x[4000:]).y[:DELAY]
    beamformer.steer("any")
    assert beamformer.delay == DELAY
    np.testing.assert_array_equal(beamformer.process(x[4000:]).y[:DELAY], owed)


def test_a_state_that_knows_no_taps_is_taken():
    x, signal = synthesize(jammed(5, 20, length=20_000))
    earlier, beamformer = auto(taps=1), auto()
    earlier.process(x)
    beamformer.set_state(earlier.get_state())
    assert output_sinr_db(beamformer.process(x[:500]).y[DELAY:], signal[: 500 - DELAY]) > 20


def test_the_default_is_one_tap_in_python_and_auto_in_settings():
    assert SMCMGSCBeamformer(ULA(5), LOOK).delay == 0
    given = {}, {"taps": "31"}, {"taps": 1}, {"mode": "paper", "noise_power": 1}, {"algorithm": "mvdr"}
    delays = [make_beamformer(BeamSettings(look=LOOK, **each), ULA(5), LOOK).delay for each in given]
    assert delays == [DELAY, 15, 0, 0, 0]


@pytest.mark.parametrize(
    "settings",
    [{"taps": 64}, {"taps": 40}, {"taps": "lots"}, {"mode": "paper"}, {"algorithm": "mvdr"}, {"look": "any"}],
)
def test_taps_that_cannot_be_had_are_refused(settings):
    with pytest.raises(SettingError, match="taps"):
        make_beamformer(BeamSettings(**{"look": LOOK, "taps": 5, **settings}), ULA(16), LOOK)
