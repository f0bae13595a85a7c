import numpy as np
import pytest

from smstream.dsp.band.stations import BandSpectra, find_stations
from tests.support.captures import band_noise, gaussian, plane_wave, tone

N = 65_536


def found_in(x, rng):
    return sorted(find_stations(x + gaussian(rng, N, 4)), key=lambda each: each.centre)


def likeness(station, angle):
    return abs(np.vdot(station.steering, plane_wave(angle, 4))) ** 2 / 4


@pytest.mark.parametrize("seed", range(4))
def test_six_stations_on_four_antennas(seed):
    rng = np.random.default_rng(seed)
    centres, widths = np.linspace(-0.4, 0.4, 6) + rng.uniform(-0.03, 0.03, 6), rng.uniform(0.005, 0.03, 6)
    angles, powers_db = rng.uniform(25, 155, 6), rng.uniform(-10, 35, 6)
    angles[3] = angles[2]
    centres[1], angles[:2] = centres[0] + widths[0] / 3, (50, 110)
    truth = list(zip(centres, widths, angles, powers_db, strict=True))
    found = found_in(
        sum(10 ** (db / 20) * band_noise(rng, N, w, f) * plane_wave(a, 4) for f, w, a, db in truth), rng
    )
    assert len(found) == 6
    for each, (centre, width, angle, power_db) in zip(found, truth, strict=True):
        assert (each.centre, each.width) == pytest.approx((centre, width), abs=width / 5)
        assert 10 * np.log10(each.power) == pytest.approx(power_db, abs=1)
        assert likeness(each, angle) > 0.98


def test_narrow_ones_under_a_wide_jammer_come_second_in_their_channels():
    rng = np.random.default_rng(0)
    narrow = band_noise(rng, N, 0.01, -0.2) * plane_wave(50, 4) + 0.1 * tone(N, 0.3) * plane_wave(75, 4)
    found = found_in(narrow + 30 * band_noise(rng, N, 0.9) * plane_wave(120, 4), rng)
    assert [each.rank for each in found] == [2, 1, 2]
    assert [each.centre for each in found] == pytest.approx([-0.2, 0, 0.3], abs=0.002)
    assert min(likeness(found[0], 50), likeness(found[1], 120)) > 0.9


def test_two_stations_on_one_channel_are_two_rows_with_their_own_weights():
    rng = np.random.default_rng(0)
    a, b = (np.exp(0.01j * np.cumsum(np.repeat(rng.choice([-3, 3], N // 128), 128))) for _ in range(2))
    mixing = gaussian(rng, 2, 4)
    mixing *= np.array([[20], [4]]) / np.linalg.norm(mixing, axis=1, keepdims=True)
    first, second = find_stations(np.c_[a, b] * tone(N, 0.1) @ mixing + gaussian(rng, N, 4))
    assert (first.rank, second.rank) == (1, 2)
    gains = np.abs(mixing @ np.c_[first.weights, second.weights].conj())
    assert gains == pytest.approx(np.diag([10, 2]), abs=0.2)


SHAPES = {
    "square pulses": lambda rng: np.repeat(rng.choice([-1, 1], N // 32), 32),
    "a loop": lambda rng: np.tile(band_noise(rng, 512, 0.1)[:, 0], N // 512),
    "a carrier with sidebands": lambda rng: 1 + 0.2 * band_noise(rng, N, 0.01, 0.008)[:, 0].real,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 30])
def test_lobes_and_lines_are_one_station(shape, size):
    rng = np.random.default_rng(0)
    (found,) = found_in(size * SHAPES[shape](rng)[:, None] * tone(N, 0.2) * plane_wave(70, 4), rng)
    assert (likeness(found, 70), found.centre) == pytest.approx((1, 0.2), abs=0.01)
    assert 0.02 < found.width < 0.2 or size == 1


def test_an_image_and_a_dc_offset_are_no_stations():
    rng = np.random.default_rng(0)
    x = 30 * band_noise(rng, N, 0.02, 0.2) * plane_wave(70, 4)
    signals = BandSpectra(x + 0.03 * x.conj() + 3 + gaussian(rng, N, 4)).signals()
    assert [each.ghost for each in signals] == [None, "dc", "image"]


def test_noise_and_silence_have_none():
    assert found_in(0, np.random.default_rng(0)) == find_stations(np.zeros((N, 2), complex)) == []
