import numpy as np
import pytest
from scipy import signal as sp

from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.sim.waveforms import WAVEFORMS


def sent(waveform, length=200_000, rate=1e6, **keys):
    emitter = Emitter(angle=90, waveform=waveform, **keys)
    return synthesize(Scene(channels=2, emitters=[emitter], length=length, rate=rate)).signal.astype(complex)


@pytest.mark.parametrize(
    ("waveform", "kurtosis"),
    [
        *[(name, 1.0) for name in ("bpsk", "qpsk", "gmsk", "fm", "tone")],
        *[("shaped-qpsk", 1.2), ("noise", 2.0), ("ofdm", 2.0), ("flat-noise", 2.0)],
        *[("sweep", 1.0), ("qam16", 1.47)],
    ],
)
def test_power_is_one_and_the_envelope_is_of_its_kind(waveform, kurtosis):
    power = np.abs(sent(waveform)) ** 2
    assert power.mean() == pytest.approx(1, abs=0.01)
    assert np.mean(power**2) == pytest.approx(kurtosis, abs=0.04)


@pytest.mark.parametrize(
    "waveform", sorted(set(WAVEFORMS) - {"bpsk", "qpsk", "tone", "am", "ook", "fsk-bursts", "pulsed-noise"})
)
def test_a_25_khz_channel_fits_inside_a_wide_capture(waveform):
    samples = sent(waveform, length=600_000, rate=2.4e6, samples_per_symbol=128, offset=-300e3)
    hertz, density = sp.welch(samples, 2.4e6, nperseg=8192, return_onesided=False, detrend=False)
    assert density[np.abs(hertz + 300e3) < 12.5e3].sum() > 0.99 * density.sum()
    assert density[np.abs(hertz + 300e3) < 1e3].sum() < 0.5 * density.sum()
    if waveform != "ssb":  # a quarter of a second holds too few syllables
        assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("waveform", "duty"), [("ook", 0.4), ("fsk-bursts", 0.277), ("pulsed-noise", 1 / 6)])
def test_keyed_signals_have_unit_power_over_their_pauses_too(waveform, duty):
    samples = sent(waveform, 900_000)
    assert np.mean(samples != 0) == pytest.approx(duty, rel=0.03)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.03)


def test_speech_is_one_sided_and_comes_in_syllables():
    samples = sent("ssb", 1_000_000, samples_per_symbol=1)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.1)
    hertz, density = sp.welch(sent("ssb"), 32_000, nperseg=1024, return_onesided=False, detrend=False)
    assert density[(hertz > 200) & (hertz < 3150)].sum() > 0.999 * density.sum()
    pauses, syllables = np.quantile(np.mean(np.abs(samples.reshape(-1, 100)) ** 2, axis=1), [0.2, 0.9])
    assert syllables > 50 * pauses


def test_am_is_modulated_deeply_but_not_beyond_its_carrier():
    samples = sent("am")
    assert not samples.imag.any()
    assert np.mean(samples.real**2) == pytest.approx(1, abs=0.01)
    assert (samples.real.min(), samples.real.max()) == pytest.approx((0.1, 1.9), abs=0.02)


def test_fsk_has_two_frequencies_and_a_sweep_crosses_the_band():
    burst = sent("fsk-bursts", 2400)
    assert np.abs(np.angle(burst[1:] * burst[:-1].conj())) == pytest.approx(0.5, abs=1e-4)
    sweep = sent("sweep", 7001)
    cycles = np.angle(sweep[1:] * sweep[:-1].conj()) / (2 * np.pi)
    assert (cycles.min(), cycles.max()) == pytest.approx((-0.4, 0.4), abs=0.002)
    assert np.sum(np.diff(cycles) < 0) == 10


def test_a_positive_offset_turns_counter_clockwise_without_a_break():
    assert sent("tone", 20_000, offset=1234.5) == pytest.approx(
        np.exp(2j * np.pi * 1234.5e-6 * np.arange(20_000)), abs=1e-6
    )


def test_plain_symbols_are_held():
    symbols = sent("bpsk", 30_000, samples_per_symbol=3).reshape(-1, 3)
    assert set(symbols.ravel()) == {1, -1}
    assert (symbols == symbols[:, :1]).all()


def test_a_matched_filter_recovers_shaped_symbols():
    samples = sent("shaped-qpsk", 32_768)
    beyond_flat = np.clip((8 * np.abs(np.fft.fftfreq(len(samples))) - 0.325) / 0.35, 0, 1)
    symbols = np.fft.ifft(np.fft.fft(samples) * np.cos(np.pi / 2 * beyond_flat))[::8][20:-20]
    assert symbols**4 == pytest.approx(-1, abs=0.05)


def test_gmsk_turns_a_quarter_cycle_per_bit_at_most():
    samples = sent("gmsk")
    assert np.abs(np.angle(samples[4:] * samples[:-4].conj())).max() == pytest.approx(np.pi / 2, abs=0.01)


def test_ofdm_has_its_prefix_and_carriers():
    symbols = sent("ofdm", 16_000).reshape(-1, 80)
    assert (symbols[:, :16] == symbols[:, -16:]).all()
    assert ((np.abs(np.fft.fft(symbols[:, 16:])) > 1).sum(axis=1) == 52).all()
