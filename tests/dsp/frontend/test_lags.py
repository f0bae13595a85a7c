import numpy as np
import pytest

from smstream.dsp.frontend.lags import STEP_SNAPSHOTS, out_of_step_warning
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream
from smstream.sim.waveforms import WAVEFORMS
from tests.support.captures import band_noise, capture, gaussian, mixture, plane_wave, tone
from tools.quality.captures import LOOKS, PAIRS

N = STEP_SNAPSHOTS
LEFT, RIGHT = plane_wave(60, 5), plane_wave(120, 5)  # in antiphase at every other antenna


def test_the_bad_real_capture_is_out_of_step():
    assert "out of step by up to 683 samples" in out_of_step_warning(capture(59))
    assert out_of_step_warning(capture(59), channel_map=[0, 3, 5, 6]) is None


def test_the_good_real_captures_and_their_mixtures_are_not():
    mixtures = [mixture(*pair, excess_db) for pair in PAIRS for excess_db in (0, 10)]
    assert not any(map(out_of_step_warning, [*map(capture, LOOKS), *mixtures]))


@pytest.mark.parametrize(
    ("width", "lag", "snr_db"), [(1, 1, 10), (1, 5000, -5), (0.125, 6, 10), (0.125, -40, 0), (0.01, 700, 0)]
)
def test_one_late_channel_is_noticed(width, lag, snr_db):
    rng = np.random.default_rng(0)
    x = band_noise(rng, N, width, delays=[0, 0, lag, 0, 0]) * LEFT * 10 ** (snr_db / 20) + gaussian(rng, N, 5)
    assert "out of step" in out_of_step_warning(x + 30)


def test_it_is_noticed_under_a_jammer_too():
    rng, delays = np.random.default_rng(0), [0, 25, 0, 0, 0]
    x = band_noise(rng, N, 0.2, 0.1, delays) * LEFT + band_noise(rng, N, 0.1, -0.2, delays) * plane_wave(
        100, 5
    )
    assert "out of step" in out_of_step_warning(x + 0.1 * gaussian(rng, N, 5))


IN_STEP = {
    "noise": lambda rng: 0,
    "a tone": lambda rng: tone(N, 0.01) * LEFT,
    "two tones": lambda rng: tone(N, 0.01) * LEFT + tone(N, 0.0123) * RIGHT,
    "two bands side by side": lambda rng: (
        band_noise(rng, N, 0.1, -0.05) * LEFT + band_noise(rng, N, 0.1, 0.05) * RIGHT
    ),
    "two bands apart": lambda rng: (
        band_noise(rng, N, 0.02, -0.2) * LEFT + band_noise(rng, N, 0.02, 0.1) * RIGHT
    ),
    "an echo as strong as the signal": lambda rng: band_noise(rng, N, 0.5, delays=[0, 30]) @ [LEFT, RIGHT],
    "a loop": lambda rng: np.tile(gaussian(rng, N // 16, 1), (16, 1)) * LEFT,
    "a dead channel": lambda rng: band_noise(rng, N) * LEFT * [1, 1, 0, 1, 1],
    "a chirp": lambda rng: np.exp(1e-4j * np.arange(N) ** 2)[:, None] * LEFT,
}


@pytest.mark.parametrize("name", IN_STEP)
def test_no_false_alarm(name):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        assert out_of_step_warning(IN_STEP[name](rng) + 0.03 * gaussian(rng, N, 5)) is None


def test_no_false_alarm_in_random_scenes():
    rng = np.random.default_rng(1)
    for seed in range(40):
        emitters = [
            Emitter(
                angle=rng.uniform(0, 180),
                power_db=rng.uniform(0, 6),
                waveform=waveform,
                offset=rng.normal(0, 3e4),
            )
            for waveform in rng.choice(list(WAVEFORMS), rng.integers(2, 5)).tolist()
        ]
        scene = Scene(channels=5, emitters=emitters, seed=seed)
        assert out_of_step_warning(SceneStream(scene).read(N)[0]) is None, scene


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "x", [np.zeros((N, 4)), np.full((N, 4), np.nan), np.ones((N, 4)), np.ones((0, 4)), np.ones((N, 1))]
)
def test_nothing_to_go_by(x):
    assert out_of_step_warning(x.astype(np.complex64)) is None
