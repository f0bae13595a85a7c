import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.errors import InputError
from tools import whole_band
from tools.whole_band import RATE_HZ, cleaned, gaussian, household, station_sinrs_db, stations

N = 2**17


def made(m=2, look="all", rate_hz=RATE_HZ):
    beamformer = SMCMGSCBeamformer(ULA(m), look)
    beamformer.set_rate(rate_hz)
    return beamformer


@cache
def band_of(m):
    return stations(np.random.default_rng(m), m)


def power_db(y):
    return 10 * np.log10(np.mean(np.abs(y) ** 2))


def floor_db(y, band):
    """In each gap between two stations."""
    powers = np.abs(np.fft.fft(y * np.hanning(len(y)))) ** 2 / np.sum(np.hanning(len(y)) ** 2)
    hz = np.fft.fftfreq(len(y), 1 / RATE_HZ)
    return np.array([10 * np.log10(powers[abs(hz - each + 3e3) < 1e3].mean()) for each in band.centres_hz])


NOISES = {
    "none": lambda rng, band: 0,
    "steady": household,
    "very strong": lambda rng, band: household(rng, band, 50),
    "turning": lambda rng, band: household(rng, band, apart=2),
    "buzzing": lambda rng, band: household(rng, band, 35) * (np.arange(N) % 1920 < 100)[:, None],
}


@pytest.mark.parametrize(("m", "noise"), [*((2, name) for name in NOISES), (4, "turning"), (16, "steady")])
def test_every_station_is_at_its_best_over_a_flat_floor(m, noise):
    band = band_of(m)
    x = band.x + NOISES[noise](np.random.default_rng(0), band)
    y = cleaned(x)
    got, best = station_sinrs_db(y, band), station_sinrs_db(x, band)
    assert np.quantile(best - got, 0.9) < 0.5
    assert min(got - np.max([station_sinrs_db(column, band) for column in x.T[:4]], axis=0)) > -1
    assert floor_db(y, band) == pytest.approx(0, abs=1.5)


def test_stations_keep_their_level_and_phase_while_one_noise_gives_way_to_another():
    band, rng, is_late = band_of(4), np.random.default_rng(0), (np.arange(N) > 0.43 * N)[:, None]
    x = band.x + np.where(is_late, household(rng, band), household(rng, band))
    assert np.quantile(station_sinrs_db(x, band) - station_sinrs_db(cleaned(x), band), 0.9) < 0.5


def test_a_station_that_fades_at_each_antenna_in_turn_has_no_dip_and_no_jump():
    rng, seconds = np.random.default_rng(0), np.arange(4 * N) / RATE_HZ
    carrier = np.exp(2j * np.pi * 20e3 * seconds)
    paths = np.c_[np.cos(np.pi * seconds), np.sin(np.pi * seconds) * np.exp(2j * seconds)]
    y = cleaned(30 * carrier[:, None] * paths + gaussian(rng, 4 * N, 2))
    gains = (y * carrier.conj()).reshape(-1, 1024).mean(1)[1:-1]
    assert np.abs(gains) == pytest.approx(30, rel=0.08)
    assert np.abs(np.angle(gains[1:] / gains[:-1])).max() < 0.02


def test_a_burst_is_whole_from_its_first_sample():
    rng, places = np.random.default_rng(0), np.arange(N)
    burst = 3 * np.exp(0.7j * places) * (abs(places - 70_000) < 1000)
    y = cleaned(np.outer(burst, [0, 1, 1j]) + 30 * gaussian(rng, N, 1) * [1, 1, -1j] + gaussian(rng, N, 3))
    gains = (y * burst.conj())[69_000:71_000].reshape(-1, 100).mean(1) / 9
    assert gains == pytest.approx(gains.mean(), abs=0.15)
    assert abs(gains.mean()) == pytest.approx(np.sqrt(2), abs=0.1)


def test_a_capture_that_is_shorter_than_a_block_is_cleaned_too():
    rng = np.random.default_rng(0)
    assert power_db(cleaned(30 * gaussian(rng, 40_000, 1) + gaussian(rng, 40_000, 4), rate_hz=2e6)) < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("look", ["all", "below-noise"])
def test_input_that_no_receiver_gives(look):
    noise, places = gaussian(np.random.default_rng(0), 15_000, 3), np.arange(15_000)[:, None]
    steps, gaps, click = np.where(places > 7000, 1e10, 1e-8), places % 4000 < 1000, 1 + 1e9 * (places == 8000)
    for x in (
        noise[:, [0, 0, 0]],
        noise * [0, 1, 0],
        noise * steps,
        noise * gaps,
        noise * click,
        0 * noise + 1,
    ):
        assert np.abs(cleaned(x, look, 24e3)).max() < 6 * np.abs(x).max()


def test_the_status_says_how_far_the_floor_fell():
    band = band_of(2)
    x, beamformer = band.x + household(np.random.default_rng(0), band), made()
    y = beamformer.process(x).y[beamformer.delay :]
    fall_db = min(floor_db(column, band).mean() for column in x.T) - floor_db(y, band).mean()
    (advice,) = beamformer.status.advice
    assert float(advice.split()[5]) == pytest.approx(fall_db, abs=1)


def test_a_dead_first_antenna_and_bad_samples_cost_only_themselves():
    band = band_of(4)
    x = (band.x + household(np.random.default_rng(0), band)) * [0, 1, 1, 1]
    best, beamformer = station_sinrs_db(x, band), made(4)
    x[500, 1], x[900, 2] = np.nan, 1e30
    beamformer.process(x[:1000])
    y = cleaned(x)
    assert (beamformer.status.bad_samples, np.isfinite(y).all()) == (2, True)
    assert np.median(best - station_sinrs_db(y, band)) < 0.5
    assert floor_db(y, band) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize("look", ["all", "below-noise"])
@pytest.mark.parametrize("size", [0, 1e-12, 1e12])
def test_any_level_and_a_signal_with_no_noise(look, size):
    x = size * np.outer(np.exp(0.3j * np.arange(30_000)), [1, 1j])
    y = cleaned(x, look, 48e3)[3000:-3000]
    assert np.abs(y).max() <= 2 * size
    assert look != "all" or not size or np.ptp(np.abs(y)) < 0.01 * np.abs(y).min()


@pytest.mark.parametrize("m", [2, 5, 16])
@pytest.mark.parametrize("rate_hz", [8e3, 48e3, 192e3, 2.4e6, 20e6])
@pytest.mark.parametrize("look", ["all", "below-noise"])
def test_the_delay_is_under_a_quarter_of_a_second(m, rate_hz, look):
    assert made(m, look, rate_hz).delay < rate_hz / 4 or (look == "below-noise" and rate_hz < 1e5)


@settings(max_examples=10, deadline=None)
@given(st.sampled_from(["all", "below-noise"]), st.lists(st.integers(0, 20_000), max_size=5))
def test_the_output_is_the_same_however_the_stream_is_cut_saved_or_pickled(look, cuts):
    x = band_of(2).x[:20_000] + 10 * gaussian(np.random.default_rng(0), 20_000, 1)
    beamformer, pieces = made(2, look, 24e3), []
    for number, piece in enumerate(np.split(x, sorted(cuts))):
        pieces.append(beamformer.process(piece).y)
        state, beamformer = beamformer.get_state(), pickle.loads(pickle.dumps(beamformer))
        if number % 2 and state["band.counts"]["snapshots"]:
            beamformer = SMCMGSCBeamformer(ULA(2), look)
            beamformer.set_state(state)
            beamformer.set_rate(24e3)
    assert np.array_equal(np.concatenate(pieces), made(2, look, 24e3).process(x).y)


def test_the_state_of_another_array_or_look_is_refused():
    for other in made(3), made(2, 60):
        with pytest.raises(InputError, match="another algorithm or array"):
            made().set_state(other.get_state())


def test_frozen_it_passes_the_first_antenna_and_a_reset_loses_no_sample():
    x, beamformer = band_of(2).x, made()
    beamformer.frozen = True
    first = beamformer.process(x[:60_000]).y
    beamformer.reset()
    y = np.r_[first, beamformer.process(x[60_000:]).y][beamformer.delay :]
    assert y == pytest.approx(x[: len(y), 0], abs=1e-3)


@pytest.mark.parametrize(("m", "most_loss_db"), [(2, 8), (4, 3), (7, 2)])
def test_satellites_come_back_from_under_three_jammers(m, most_loss_db):
    rng = np.random.default_rng(0)
    clear, signals = whole_band.sky(rng, m)
    x = clear + whole_band.jammers(rng, *clear.shape)
    outputs = clear[:, 0], whole_band.power_inversion(x), cleaned(x, "below-noise", whole_band.SKY_RATE_HZ)
    unjammed, inverted, got = (np.mean(whole_band.correlator_sinrs_db(y, signals)) for y in outputs)
    assert got > max(inverted, unjammed - most_loss_db)
    assert power_db(outputs[2]) < 1
