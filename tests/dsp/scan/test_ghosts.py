import numpy as np
import pytest

from smstream import ULA
from smstream.dsp.scan.directions import SpatialSpectra
from smstream.dsp.scan.ghosts import sort_out
from tests.support.captures import band_noise, gaussian, plane_wave, tone

N, M = 16_384, 5


def sorted_out(x):
    spectra = SpatialSpectra.of(x, ULA(x.shape[1]))
    emitters, ghosts = sort_out(x, spectra, spectra.emitters())
    return sorted(each.angle_deg for each in emitters), {ghost.kind for ghost in ghosts}


GHOSTS = {
    "echo": lambda s: 0.6 * np.roll(s, 25) * plane_wave(120, M),
    "image": lambda s: 0.05 * s.conj() * plane_wave(60, M).conj(),
    "image, tuned": lambda s: 0.005 * s.conj() * tone(N, 0.11) * plane_wave(60, M).conj(),
    "trail": lambda s: 0.1 * s * np.linspace(-1, 1, N)[:, None] * plane_wave(100, M),
    "dc": lambda s: 200 * plane_wave(120, M) * [1, 0.5, 1.2, 1, 0.4],
}


@pytest.mark.parametrize("kind", GHOSTS)
def test_a_ghost_is_named(kind):
    rng = np.random.default_rng(0)
    s = 100 * band_noise(rng, N, 0.5, 0.1)
    assert sorted_out(s * plane_wave(60, M) + GHOSTS[kind](s) + gaussian(rng, N, M)) == (
        pytest.approx([60], abs=1),
        {kind.split(",")[0]},
    )


def test_uneven_noise_under_a_strong_tone_is_the_receivers():
    rng = np.random.default_rng(0)
    uneven = sum(size * gaussian(rng, N, 1) * plane_wave(angle, 4) for size, angle in ((1.3, 120), (0.7, 90)))
    assert sorted_out(200 * tone(N, 0.1) * plane_wave(60, 4) + uneven + gaussian(rng, N, 4)) == (
        [60],
        {"spur"},
    )


@pytest.mark.parametrize("channels", [3, 5])
@pytest.mark.parametrize("jammer_db", [0, 20, 45])
@pytest.mark.parametrize("centre", [0, 0.3])
def test_a_second_emitter_is_no_ghost(channels, jammer_db, centre):
    rng = np.random.default_rng(0)
    jammer = 10 ** (jammer_db / 20) * band_noise(rng, N, 0.2) * plane_wave(60, channels)
    x = 1.5 * (jammer + band_noise(rng, N, 0.2, centre) * plane_wave(110, channels))
    x = x * np.exp(0.1j * rng.standard_normal(channels)) + gaussian(rng, N, channels)
    assert sorted_out(x) == (pytest.approx([60, 110], abs=4), set())
