import numpy as np
import pytest

from smstream import ULA
from smstream.dsp.spatial.whole_band import BandSpectra
from tests.support.captures import band_noise, gaussian, plane_wave, tone

N = 65_536


def scanned(x, rng):
    emitters, ghosts = BandSpectra((x + gaussian(rng, N, 4)).astype(np.complex64), ULA(4)).emitters()
    return sorted(emitters, key=lambda each: each.centre), [ghost.kind for ghost in ghosts]


@pytest.mark.parametrize("seed", range(4))
def test_six_emitters_on_four_antennas(seed):
    rng = np.random.default_rng(seed)
    centres, widths = np.linspace(-0.4, 0.4, 6) + rng.uniform(-0.03, 0.03, 6), rng.uniform(0.005, 0.03, 6)
    angles, powers_db = rng.uniform(25, 155, 6), rng.uniform(-10, 35, 6)
    angles[3] = angles[2]
    centres[1], angles[:2] = centres[0] + widths[0] / 3, (50, 110)
    truth = list(zip(centres, widths, angles, powers_db, strict=True))
    found, _ = scanned(
        sum(10 ** (db / 20) * band_noise(rng, N, w, f) * plane_wave(a, 4) for f, w, a, db in truth), rng
    )
    assert len(found) == 6
    for each, (centre, width, angle, power_db) in zip(found, truth, strict=True):
        assert (each.centre, each.width) == pytest.approx((centre, width), abs=width / 5)
        assert (each.angle_deg, each.power_db) == pytest.approx((angle, power_db), abs=1)


def test_narrow_ones_under_a_wide_jammer():
    rng = np.random.default_rng(0)
    narrow = band_noise(rng, N, 0.01, -0.2) * plane_wave(50, 4) + tone(N, 0.3) * plane_wave(75, 4)
    found, _ = scanned(narrow + 10 * band_noise(rng, N, 0.9) * plane_wave(120, 4), rng)
    assert [each.angle_deg for each in found] == pytest.approx([50, 120, 75], abs=1)


SHAPES = {
    "square pulses": lambda rng: np.repeat(rng.choice([-1, 1], N // 32), 32),
    "a loop": lambda rng: np.tile(band_noise(rng, 512, 0.1)[:, 0], N // 512),
    "a carrier with sidebands": lambda rng: 1 + 0.2 * band_noise(rng, N, 0.01, 0.008)[:, 0].real,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 30])
def test_lobes_and_lines_are_one_emitter(shape, size):
    rng = np.random.default_rng(0)
    (found,), _ = scanned(size * SHAPES[shape](rng)[:, None] * tone(N, 0.2) * plane_wave(70, 4), rng)
    assert (found.angle_deg, found.centre) == (pytest.approx(70, abs=1), pytest.approx(0.2, abs=0.01))
    assert 0.02 < found.width < 0.2 or size == 1


def test_an_image_and_a_dc_offset_are_no_emitters():
    rng = np.random.default_rng(0)
    x = 30 * band_noise(rng, N, 0.02, 0.2) * plane_wave(70, 4)
    (found,), ghosts = scanned(x + 0.03 * x.conj() + 3, rng)
    assert (found.angle_deg, sorted(ghosts)) == (70, ["dc", "image"])


def test_noise_has_none_even_if_one_channel_has_more():
    rng = np.random.default_rng(0)
    assert scanned(0, rng) == scanned(gaussian(rng, N, 4) * [0, 3, 0, 0.5], rng) == ([], [])
