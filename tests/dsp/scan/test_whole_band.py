import numpy as np
import pytest

from smstream import ULA
from smstream.dsp.band.stations import BandSpectra
from smstream.dsp.scan.whole_band import located
from tests.support.captures import band_noise, gaussian, plane_wave

N = 32_768


def scanned(x, rng):
    return located(BandSpectra(x + gaussian(rng, N, 4)).signals(), ULA(4))


def test_the_geometry_parts_two_noises_of_one_spectrum():
    rng = np.random.default_rng(0)
    x = sum(size * band_noise(rng, N, 0.02, 0.1) * plane_wave(angle, 4) for size, angle in ((8, 70), (6, 95)))
    emitters, _ = scanned(x, rng)
    assert [each.angle_deg for each in emitters] == pytest.approx([70, 95], abs=1)
    assert [each.power_db for each in emitters] == pytest.approx([18.1, 15.6], abs=1)


def test_a_ghost_names_its_original():
    rng = np.random.default_rng(0)
    x = 30 * band_noise(rng, N, 0.02, 0.2) * plane_wave(70, 4)
    (found,), ghosts = scanned(x + 0.03 * x.conj() + 3, rng)
    assert (found.angle_deg, [ghost[1:] for ghost in ghosts]) == (70, [("dc", None), ("image", found)])


def test_one_noisy_channel_is_no_emitter():
    rng = np.random.default_rng(0)
    assert scanned(gaussian(rng, N, 4) * [0, 9, 0, 0.5], rng) == ([], [])
