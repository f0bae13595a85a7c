"""Fading against Clarke's model. A tone's samples are the channel's gains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from smstream.errors import SettingError
from smstream.sim import scores
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream, synthesize

RATE, DOPPLER = 1000, 20


def scene_of(seed=0, length=40_000, **keys):
    tone = Emitter(**{"angle": 90, "waveform": "tone", "doppler": DOPPLER, **keys})
    return Scene(channels=2, rate=RATE, length=length, noise_db=-200, seed=seed, emitters=[tone])


@pytest.fixture(scope="module")
def rayleigh():
    return synthesize(scene_of()).x


def test_the_envelope_is_rayleigh_with_the_stated_power(rayleigh):
    assert np.mean(np.abs(rayleigh) ** 2, axis=0) == pytest.approx(1, abs=0.1)
    assert stats.kstest(np.abs(rayleigh[:, 0]), stats.rayleigh(scale=0.5**0.5).cdf).statistic < 0.03


def test_the_autocorrelation_is_bessels(rayleigh):
    gain, lags = rayleigh[:, 0], np.arange(1, 2 * RATE // DOPPLER)
    measured = np.array([np.vdot(gain[:-lag], gain[lag:]) for lag in lags]) / np.vdot(gain, gain)
    assert np.abs(measured - special.j0(2 * np.pi * DOPPLER * lags / RATE)).max() < 0.08


@pytest.mark.parametrize("level", [0.3, 1])
def test_fades_come_as_often_as_rice_says(rayleigh, level):
    below = np.abs(rayleigh[:, 0]) < level
    per_second = np.sum(below[1:] & ~below[:-1]) * RATE / len(below)
    assert per_second == pytest.approx(np.sqrt(2 * np.pi) * DOPPLER * level * np.exp(-(level**2)), rel=0.1)


def test_a_k_factor_makes_the_envelope_rician():
    k, x = 10**0.6, synthesize(scene_of(k_factor_db=6, power_db=20)).x[:, 0] / 10
    assert np.mean(x) == pytest.approx(np.sqrt(k / (k + 1)), abs=0.03)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.abs(x), rice.cdf).statistic < 0.03


@pytest.mark.parametrize(
    ("spread", "expected"),
    [(0, 1), (10, np.exp(-((np.pi * np.deg2rad(10)) ** 2) / 2)), (360, special.j0(np.pi))],
)
def test_the_spread_sets_the_correlation_of_antennas_half_a_wave_apart(spread, expected):
    gains = np.vstack(
        [scene_of(seed, spread=spread).faded_response(0, np.arange(100) * 37) for seed in range(30)]
    )
    assert np.vdot(*gains.T) / np.vdot(gains[:, 0], gains[:, 0]) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    "keys", [{"doppler": 0}, {"doppler": 0.1}, {"doppler": 0.01, "angular_rate": 0.5}, {}]
)
def test_samples_follow_the_exact_response_whatever_the_cut_and_length(keys):
    scene = scene_of(length=5000, k_factor_db=0, **keys)
    x = synthesize(scene).x
    assert np.abs(x - scene.faded_response(0, np.arange(5000))).max() < 1e-4
    stream = SceneStream(replace(scene, length=4500))
    assert np.array_equal(np.vstack([stream.read(n).x for n in (1, 4094, 7, 999)]), x[:4500])


def test_each_seed_and_each_emitter_fades_in_its_own_way():
    pair = replace(scene_of(), emitters=scene_of().emitters * 2)
    gains = [pair.faded_response(0), pair.faded_response(1), scene_of(seed=1).faded_response(0)]
    assert len({gain[0] for gain in gains}) == 3
    assert np.array_equal(gains[0], scene_of().faded_response(0))


def test_the_optimum_knows_the_fading():
    emitters = [Emitter(angle=60, doppler=0), Emitter(angle=120, power_db=20, doppler=0)]
    scene = Scene(channels=3, length=8000, emitters=emitters)
    x, signal = synthesize(scene)
    measured = scores.output_sinr_db(x @ scores.optimum_weights(scene).conj(), signal)
    assert measured == pytest.approx(scores.optimum_sinr_db(scene), abs=0.2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"doppler": None, "k_factor_db": 3}, "doppler is needed"),
        ({"doppler": None, "spread": 3}, "doppler is needed"),
        ({"doppler": 501}, "doppler must be within half the rate"),
    ],
)
def test_fading_keys_are_checked(keys, message):
    with pytest.raises(SettingError, match=message):
        scene_of(**keys)
