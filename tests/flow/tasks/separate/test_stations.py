"""`separate --whole-band`: a narrow file for each station."""

import json
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf

from smstream.errors import InputError, OutputError, SettingError
from smstream.flow.tasks.separate.run import separate_input
from smstream.flow.tasks.separate.settings import StationSettings
from smstream.sim.scores import output_sinr_db
from tools.whole_band import RATE_HZ, VOICE_HZ, gaussian, household, station_sinrs_db, stations


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(x, **settings):
    np.save("x.npy", x.astype(np.complex64))
    settings = {"rate": RATE_HZ, "whole_band": True} | settings
    return separate_input(StationSettings(inputs=("x.npy",), output="out", **settings), lambda *_: None)


def test_thirty_stations_on_two_antennas_under_a_noise():
    rng = np.random.default_rng(1)
    band = stations(rng, 2, 400_000)
    x = band.x + household(rng, band)
    found = run(x, frequency=7.1e6)
    best_db = dict(zip(band.centres_hz, station_sinrs_db(x, band), strict=True))
    assert "nulled" in found.notes[0]
    for number, emitter in enumerate(found.emitters, 1):
        file = sigmf.sigmffile.fromfile(f"out/emitter-{number}.sigmf-meta")
        file.validate()
        y, offset_hz = file.read_samples(), file.get_captures()[0]["core:frequency"] - 7.1e6
        factor, centre_hz = (
            round(RATE_HZ / file.sample_rate),
            min(best_db, key=lambda hz: abs(hz - offset_hz)),
        )
        assert (len(y), file.sample_rate < 8000) == (-(-len(x) // factor), True)
        own = np.fft.ifft(
            np.fft.fft(band.truth) * (abs(np.fft.fftfreq(len(x), 1 / RATE_HZ) - centre_hz) < 2e3)
        )
        own = (own * np.exp(-2j * np.pi * offset_hz / RATE_HZ * np.arange(len(x))))[::factor]
        in_band = np.fft.ifft(
            np.fft.fft(y) * (abs(np.fft.fftfreq(len(y), factor / RATE_HZ)) < VOICE_HZ / 2 + 80)
        )
        best, got = best_db.pop(centre_hz), output_sinr_db(in_band[99:-99], own[99:-99])
        assert got > best - 2
        assert emitter.sinr_db == pytest.approx(got, abs=3)
    assert max(best_db.values(), default=0) < 3  # only what the null has taken is missing


def speech(mode, tone_hz, offset_hz, n):
    seconds = np.arange(n) / RATE_HZ
    tone, carrier = np.exp(2j * np.pi * tone_hz * seconds), np.exp(2j * np.pi * offset_hz * seconds)
    if mode == "usb":  # a tone, over the hiss of a voice's band
        hz = np.fft.fftfreq(n, 1 / RATE_HZ)
        hiss = np.fft.ifft(gaussian(np.random.default_rng(tone_hz), n) * (abs(hz - 1500) < 1200))
        return (0.5 * tone + hiss / hiss.std()) * carrier
    return carrier * (1 + 0.5 * tone.real if mode == "am" else np.exp(3j * tone.imag))


@pytest.mark.parametrize("mode", ["am", "fm", "usb"])
def test_each_station_becomes_its_own_sound(mode):
    rng, n, tones_hz = np.random.default_rng(0), 96_000, (700, 400, 1000)
    voices = np.transpose(
        [speech(mode, *each, n) for each in zip(tones_hz, (-60e3, 11e3, 45e3), strict=True)]
    )
    found = run(
        voices * [9, 3, 1] @ np.exp(2j * np.pi * rng.random((3, 2))) + gaussian(rng, n, 2), demod=mode
    )
    assert sorted(path.name for path in Path("out").iterdir()) == [f"emitter-{k}.wav" for k in (1, 2, 3)]
    for row, tone_hz in zip(found.as_table(Path("out"))["emitters"], tones_hz, strict=True):
        with wave.open(row["file"]) as file:
            sound = np.frombuffer(file.readframes(n), "<i2")
        assert len(sound) == pytest.approx(24_000, abs=20)
        assert 2 * np.abs(np.fft.rfft(sound, 24_000))[50:].argmax() + 100 == tone_hz
    with pytest.raises(OutputError, match="--force"):
        run(voices[:, :2])


def test_a_late_station_and_two_on_one_channel():
    rng, n = np.random.default_rng(0), 96_000
    keyed = np.exp(0.2j * np.cumsum(np.repeat(rng.choice([-1, 1], (n // 16, 3)), 16, axis=0), axis=0))
    keyed = keyed * np.exp(2j * np.pi * np.outer(np.arange(n), [0.2, 0.2, -0.2])) * [10, 5, 5]
    keyed[:64_000, 2] = 0
    found = run(keyed @ np.exp(2j * np.pi * rng.random((3, 3))) + gaussian(rng, n, 3), rate=32_000)
    assert [each.bursts for each in found.emitters] == [((0, n),), ((0, n),), ((64_000, n),)]
    assert [each.power_db for each in found.emitters] == pytest.approx([20, 14, 9.2], abs=0.5)
    rate_hz = json.loads(Path("out/emitter-2.sigmf-meta").read_text())["global"]["core:sample_rate"]
    y = np.fromfile("out/emitter-2.sigmf-data", np.complex64)
    assert (len(y) / rate_hz, np.abs(y[99:-99]).std() < 0.6) == (pytest.approx(3, abs=0.01), True)


def test_noise_leaves_no_file():
    assert run(gaussian(np.random.default_rng(0), 50_000, 2)).emitters == list(Path("out").iterdir()) == []


@pytest.mark.parametrize(
    ("shape", "settings", "words"),
    [
        ((9000, 2), {"rate": None}, "rate is needed"),
        ((9000, 2), {"whole_band": False, "demod": "am"}, "needs --whole-band"),
        ((9000, 2), {"plot": "x.png"}, "draws one channel"),
        ((100, 2), {}, "needs 512 snapshots"),
        ((9000, 1), {}, "at least 2 channels"),
    ],
)
def test_a_refusal_leaves_nothing(shape, settings, words):
    with pytest.raises((SettingError, InputError), match=words):
        run(gaussian(np.random.default_rng(0), *shape), **settings)
    assert not Path("out").exists()
