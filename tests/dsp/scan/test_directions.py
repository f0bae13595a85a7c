import numpy as np
import pytest

from smstream import UCA, ULA
from smstream.dsp.scan.directions import (
    METHODS,
    SCAN_SNAPSHOTS,
    SpatialSpectra,
    find_emitters,
)
from smstream.errors import InputError
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tests.support.captures import capture, gaussian, mixture, plane_wave, power_db
from tools.quality.captures import LOOKS, PAIRS


def received(array, powers_db, phase_error_deg=0, seed=0):
    """Emitters of these powers at these angles, over noise at 0 dB."""
    rng, m = np.random.default_rng(seed), len(array)
    responses = (
        array.steering(list(powers_db))
        * np.sqrt(m)
        * np.exp(1j * np.radians(rng.normal(0, phase_error_deg, m)))
    )
    signals = gaussian(rng, 8192, len(powers_db)) * 10 ** (np.array([*powers_db.values()]) / 20)
    return signals @ responses + gaussian(rng, 8192, m)


def assert_found(emitters, powers_db, within_deg, within_db):
    assert len(emitters) == len(powers_db), emitters
    for emitter, angle in zip(sorted(emitters, key=lambda e: e.angle_deg), sorted(powers_db), strict=True):
        assert emitter.angle_deg == pytest.approx(angle, abs=within_deg)
        assert emitter.power_db == pytest.approx(powers_db[angle], abs=within_db)


@pytest.mark.parametrize(
    ("array", "powers_db"),
    [
        (ULA(2), {70: 10}),
        (ULA(8), {60: 0, 110: 40}),
        (ULA(8), {85: 20, 92: 20}),
        (ULA(4), {40: 10, 90: 20, 130: 30}),
        (ULA(16, angles="broadside"), {-50: -5, -10: 15, 25: 35, 60: 5}),
        (ULA(64), {30: -10, 100: 30}),
        (UCA(5), {40: 5, 150: 35, 270: 20}),
        (UCA(5), {359.5: 20}),
    ],
)
@pytest.mark.parametrize("scale_db", [0, -80])
def test_directions_and_powers(array, powers_db, scale_db):
    emitters = find_emitters(received(array, powers_db) * 10 ** (scale_db / 20), array)
    assert_found(emitters, {angle: db + scale_db for angle, db in powers_db.items()}, 0.5, 0.5)
    assert emitters[0].snr_db == pytest.approx(max(powers_db.values()), abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_jammer_does_not_leak_into_a_weak_signal_on_an_uncalibrated_array(seed):
    powers_db = {60: 5, 110: 45}
    assert_found(find_emitters(received(ULA(8), powers_db, 10, seed), ULA(8)), powers_db, 2, 1)


@pytest.mark.parametrize("method", METHODS)
def test_each_spectrum_peaks_at_a_wave_made_by_hand(method):
    rng = np.random.default_rng(0)
    spectra = SpatialSpectra.of(
        10 * gaussian(rng, 8192, 1) * plane_wave(60, 6) + gaussian(rng, 8192, 6), ULA(6)
    )
    heights = spectra.spectrum_db(method)
    assert spectra.angles[heights.argmax()] == pytest.approx(60, abs=0.1)
    assert method == "music" or heights.max() == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", LOOKS)
def test_a_real_capture_has_one_emitter(number, method):
    x = capture(number)
    assert_found(find_emitters(x, ULA(9), method), {LOOKS[number]: power_db(x)}, 3, 0.5)
    assert find_emitters(x[:SCAN_SNAPSHOTS], ULA(9))[0].angle_deg == pytest.approx(LOOKS[number], abs=3)


@pytest.mark.parametrize("excess_db", [0, 10])
@pytest.mark.parametrize(("wanted", "other"), PAIRS)
def test_a_real_mixture_has_two(wanted, other, excess_db):
    level_db = power_db(capture(wanted))
    spectra = SpatialSpectra.of(mixture(wanted, other, excess_db), ULA(9))
    for method in METHODS:
        assert_found(
            spectra.emitters(method), {LOOKS[wanted]: level_db, LOOKS[other]: level_db + excess_db}, 3.5, 1
        )


@pytest.mark.parametrize("angle", [0, 150])
def test_a_jammer_that_moves_keeps_its_direction_and_power(angle):
    emitters = [Emitter(angle=angle - 1, power_db=20, angular_rate=240), Emitter(angle=260)]
    scene = Scene(channels=5, array="uca", length=8192, phase_error_deg=5, emitters=emitters)
    jammer, signal, *ghosts = find_emitters(synthesize(scene)[0], scene.antennas)
    assert all(ghost.fit < 0.95 for ghost in ghosts)
    assert abs((jammer.angle_deg - angle + 180) % 360 - 180) < 4
    assert (jammer.power_db, signal.power_db, signal.angle_deg) == pytest.approx((20, 0, 260), abs=1)


def test_a_grating_lobe_is_an_alias_and_not_a_second_emitter():
    array = ULA(6, 1.0)
    (emitter,) = find_emitters(received(array, {60: 20}), array)
    assert sorted([emitter.angle_deg, *emitter.aliases_deg]) == pytest.approx([60, 120], abs=0.2)


def test_noise_has_no_emitter_unless_the_user_insists():
    x = gaussian(np.random.default_rng(0), 4096, 8)
    assert find_emitters(x, ULA(8)) == []
    assert len(find_emitters(x, ULA(8), count=2)) == 2


def test_bad_samples_and_silence_are_left_out():
    x = received(ULA(4), {75: 20})
    x[:4000], x[5000, 1], x[6000, 2], x[7000, 0] = 0, np.nan, np.inf, 1e30
    assert_found(find_emitters(x, ULA(4)), {75: 20}, 0.2, 0.3)
    for nothing in (x[:4000], x[:0]):
        with pytest.raises(InputError, match="no signal"):
            find_emitters(nothing, ULA(4))
