import numpy as np
import pytest
from hypothesis import given, settings

from smstream.dsp.backend.demodulators import MODES, Demodulator
from smstream.sim.scores import output_sinr_db
from tests.support.backend import cuts, run
from tests.support.captures import gaussian, power_db

RATE_HZ, AUDIO_HZ = 300_000, 48_000
TIME = np.arange(RATE_HZ) / RATE_HZ
SETTLED = slice(AUDIO_HZ // 4, -AUDIO_HZ // 10)


def voice(time):
    return sum(np.exp(2j * np.pi * hz * time) for hz in (330, 1130, 2710)) / 3


def fm(deviation_hz):
    return np.exp(2j * np.pi * np.cumsum(deviation_hz) / RATE_HZ)


def demodulated(mode, x, **options):
    return run(Demodulator(mode, RATE_HZ, AUDIO_HZ, **options), x)[:, 0]


def snr_db(audio, early_s=0.0):
    """The gain is real, so a delay or a phase error counts against it."""
    truth = voice(np.arange(AUDIO_HZ) / AUDIO_HZ - early_s).real
    assert np.dot(audio, truth) > 0
    return output_sinr_db(audio[SETTLED] + 0j, truth[SETTLED] + 0j)


@pytest.mark.parametrize(
    ("mode", "signal"),
    [
        ("am", (1 + 0.9 * voice(TIME).real) * np.exp(2j * np.pi * 200 * TIME)),
        ("usb", voice(TIME) + 3 * np.exp(-2j * np.pi * 400 * TIME)),
        ("lsb", voice(TIME).conj() + 3 * np.exp(2j * np.pi * 400 * TIME)),
    ],
)
def test_the_voice_comes_back_beside_a_stronger_neighbour(mode, signal):
    audio = demodulated(mode, signal + 10 * np.exp(2j * np.pi * 9000 * TIME))
    assert len(audio) == AUDIO_HZ
    assert snr_db(audio) > 45


@pytest.mark.parametrize(
    ("mode", "deviation_hz", "bandwidth_hz"), [("fm", 4e3, None), ("fm", 17e3, 50e3), ("wfm", 75e3, None)]
)
@pytest.mark.parametrize("size", [1e-22, 1e20])
def test_fm_comes_back_off_tune_and_at_any_strength(mode, deviation_hz, bandwidth_hz, size):
    x = size * fm(deviation_hz * voice(TIME).real + 500)
    audio = demodulated(mode, x, deemphasis_us=0, bandwidth_hz=bandwidth_hz)
    detector_hz = bandwidth_hz / 0.91 if bandwidth_hz else MODES[mode].rate_hz
    assert snr_db(audio, (1 / detector_hz - 1 / RATE_HZ) / 2) > 35  # a difference lies between two samples
    assert 0.1 < np.abs(audio[SETTLED]).max() < 0.5


@pytest.mark.parametrize(
    ("mode", "given_us", "expected_us"),
    [("wfm", None, 75), ("wfm", 50, 50), ("fm", None, 0), ("fm", 750, 750)],
)
def test_de_emphasis(mode, given_us, expected_us):
    x = fm(2000 * np.sin(2 * np.pi * 3000 * TIME))
    flat, shaped = (power_db(demodulated(mode, x, deemphasis_us=us)[SETTLED]) for us in (0, given_us))
    assert flat - shaped == pytest.approx(
        10 * np.log10(1 + (2e-6 * np.pi * 3000 * expected_us) ** 2), abs=0.3
    )


@pytest.mark.parametrize("mode", MODES)
def test_the_length_is_exact(mode):
    for length in (0, 1, 2, 3, 1001, 1002, 1003, 32_000):
        audio = run(Demodulator(mode, 32e3, 48e3, bandwidth_hz=25e3), np.ones((length, 1)))
        assert len(audio) == round(1.5 * length)


def test_wfm_drops_the_stereo_pilot():
    assert power_db(demodulated("wfm", fm(7500 * np.sin(2 * np.pi * 19_000 * TIME)))[SETTLED]) < -80


@pytest.mark.parametrize("mode", ["fm", "am", "usb"])
def test_the_squelch_passes_a_transmission_whole_and_nothing_else(mode):
    signal = {"fm": fm(3000 * voice(TIME).real), "am": 1 + 0.5 * voice(TIME).real, "usb": 2 * voice(TIME)}
    x = signal[mode] * (np.abs(TIME - 0.25) < 0.1) + 0.1 * gaussian(np.random.default_rng(0), RATE_HZ)
    open_audio, audio = demodulated(mode, x), demodulated(mode, x, squelch_db=-10)
    time = np.arange(AUDIO_HZ) / AUDIO_HZ
    on, off = np.abs(time - 0.255) < 0.09, (time < 0.14) | (time > 0.4 + MODES[mode].hang_s)
    np.testing.assert_allclose(audio[on], open_audio[on], atol=1e-3)
    assert np.abs(audio[off]).max() < 1e-6 < np.abs(open_audio[off]).mean()


def test_a_signal_at_the_threshold_does_not_make_the_squelch_chatter():
    x = (1 + 0.1 * np.sin(2 * np.pi * 10 * TIME)) * fm(3000 * voice(TIME).real)
    np.testing.assert_allclose(
        demodulated("fm", x, squelch_db=0)[SETTLED], demodulated("fm", x)[SETTLED], atol=1e-4
    )


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=10)
@given(sizes=cuts)
def test_the_cut_makes_no_difference(mode, sizes):
    x = np.exp(0.1j * np.arange(20_000)) * (np.arange(20_000) % 9000 < 5000) + 0.01
    whole, pieces = (run(Demodulator(mode, 32e3, 22050, squelch_db=-10), x, cut) for cut in ((), sizes))
    np.testing.assert_allclose(pieces, whole, atol=1e-4)
