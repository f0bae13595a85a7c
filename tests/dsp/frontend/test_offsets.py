import numpy as np
import pytest
import scipy.io

from smstream.dsp.frontend.offsets import LONG_WINDOW, find_offsets
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream
from smstream.sim.waveforms import WAVEFORMS
from tests.support.captures import LAGS_OF_59, band_noise, capture, gaussian, mixture, plane_wave, tone
from tests.support.environment import shared
from tools.quality.captures import PAIRS

N = LONG_WINDOW
LEFT, RIGHT = plane_wave(60, 5), plane_wave(120, 5)  # in antiphase at every other antenna


def relative(x):
    late = find_offsets(x).late
    return late - late[0]


def test_the_bad_real_capture():
    assert relative(capture(59)[:N]) == pytest.approx(np.subtract(LAGS_OF_59, LAGS_OF_59[0]), abs=1)


def test_good_real_captures_and_their_mixtures_are_left_alone():
    folder = shared("recordings")
    captures = [scipy.io.loadmat(path)["X"] for path in folder.glob("*.mat") if path.stem != "signal59"]
    captures += [scipy.io.loadmat(path)["rawData"] for path in folder.glob("tones/*.mat")]
    captures += [scipy.io.loadmat(folder / "wifi/samples.mat")["samples"].transpose(2, 0, 1).reshape(-1, 4)]
    for x in [*captures, *(mixture(*pair, 10) for pair in PAIRS)]:
        assert not find_offsets(x[:4096]).late.any()
        assert not find_offsets(x[-16_384:]).late.any()


@pytest.mark.parametrize(
    ("width", "lag", "snr_db", "within"),
    [
        (1, 1, 10, 0),
        (0.8, 0.4, 20, 0.01),
        (0.8, -37.3, 30, 0.002),
        (1, 5000, -5, 0),
        (0.5, 8192, 10, 0),
        (0.5, -8191.5, 10, 0.02),
        (0.125, 3, 15, 0),
        (0.125, -40, 0, 0),
        (0.01, 700, 0, 3),
    ],
)
def test_one_late_channel_is_found(width, lag, snr_db, within):
    rng, delays = np.random.default_rng(0), [0, 0, lag, 0, 0]
    x = band_noise(rng, 2 * N, width, delays=delays)[:N] * LEFT * 10 ** (snr_db / 20) + gaussian(rng, N, 5)
    assert relative(x + 30) == pytest.approx(delays, abs=within)


JAMMERS = {
    "a band beside it": lambda rng, delays: band_noise(rng, N, 0.1, -0.3, delays),
    "noise over it": lambda rng, delays: 10 * band_noise(rng, N, 1, 0, delays),
    "a tone": lambda rng, delays: 100 * tone(N, 0.1003),
    "a loop": lambda rng, delays: 10 * gaussian(rng, 700)[np.subtract.outer(np.arange(N), delays) % 700],
}


@pytest.mark.parametrize("jammer", JAMMERS)
def test_it_is_found_under_a_jammer(jammer):
    rng, delays = np.random.default_rng(0), [0, 2500, 0, 0, 0]
    x = band_noise(rng, N, 0.3, 0.1, delays) * LEFT + JAMMERS[jammer](rng, delays) * plane_wave(100, 5)
    assert relative(x + 0.1 * gaussian(rng, N, 5)) == pytest.approx(delays, abs=0.05)


def several(rng, signals):
    return sum(signal * plane_wave(rng.uniform(0, 180), 5) for signal in signals)


IN_STEP = {
    "noise": lambda rng, n: 0,
    "tones": lambda rng, n: several(rng, (tone(n, f) for f in rng.uniform(-0.4, 0.4, 6))),
    "narrow bands": lambda rng, n: several(
        rng, (band_noise(rng, n, 0.01, f) for f in rng.uniform(-0.4, 0.4, 8))
    ),
    "bands side by side": lambda rng, n: several(rng, (band_noise(rng, n, 0.1, f) for f in (-0.1, 0, 0.1))),
    "an echo as strong as the signal": lambda rng, n: band_noise(rng, n, 0.5, delays=[0, 30]) @ [LEFT, RIGHT],
    "many echoes": lambda rng, n: band_noise(rng, n, 0.5, delays=rng.uniform(0, 9, 6)) @ gaussian(rng, 6, 5),
    "a loop": lambda rng, n: np.tile(gaussian(rng, n // 16, 1), (16, 1)) * LEFT,
    "a dead channel": lambda rng, n: band_noise(rng, n) * LEFT * [1, 1, 0, 1, 1],
    "a chirp": lambda rng, n: np.exp(1e-4j * np.arange(n) ** 2)[:, None] * LEFT,
    "receivers a sample apart": lambda rng, n: band_noise(rng, n, 0.15, delays=[0, -1, 0.4, 0, 0]) * LEFT,
}


@pytest.mark.parametrize("name", IN_STEP)
def test_a_good_array_is_never_corrected(name):
    for seed, n in enumerate([4096] * 8 + [N]):
        rng = np.random.default_rng(seed)
        x = IN_STEP[name](rng, n) + 0.03 * gaussian(rng, n, 5)
        assert not find_offsets(x).late.any()
        assert not find_offsets(x[:, :2]).late.any()


def test_nor_in_random_scenes():
    rng = np.random.default_rng(1)
    for seed in range(40):
        emitters = [
            Emitter(
                angle=rng.uniform(0, 180),
                power_db=rng.uniform(0, 6),
                waveform=kind,
                offset=rng.normal(0, 3e4),
            )
            for kind in rng.choice(list(WAVEFORMS), rng.integers(1, 5)).tolist()
        ]
        scene = Scene(channels=2 + seed % 4, emitters=emitters, seed=seed)
        assert not find_offsets(SceneStream(scene).read(8192)[0]).late.any(), scene


@pytest.mark.parametrize("snr_db", [0, 30, 70])
def test_a_tone_tells_nothing(snr_db):
    found = find_offsets(
        tone(N, 0.0123) * LEFT * 10 ** (snr_db / 20) + gaussian(np.random.default_rng(0), N, 5)
    )
    assert found.on_air
    assert not found.known.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x", [np.zeros((N, 4)), np.full((N, 4), np.nan), np.ones((N, 4)), np.ones((0, 4))])
def test_nothing_to_go_by(x):
    found = find_offsets(x.astype(np.complex64))
    assert not any([*found.late, *found.known, found.on_air])
