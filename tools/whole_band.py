"""The table and the picture of docs/whole-band.md: python -m tools.whole_band [--seeds N]"""

import argparse
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smstream import ULA, SMCMGSCBeamformer
from smstream.array_types import Complexes, Reals
from smstream.dsp.decibels import decibels
from tools.pages import DOCS, Rows, fill, markdown_table

RATE_HZ, SKY_RATE_HZ = 192e3, 4.092e6
VOICE_HZ = 2400

# The two stages of the second register that give each satellite's code (IS-GPS-200, table 3-Ia).
_GPS_TAPS = ((2, 6), (3, 7), (4, 8), (5, 9), (1, 9), (2, 10), (1, 8), (2, 9))


class Band(NamedTuple):
    x: Complexes
    """(n, m) with noise of power 1 at each antenna."""
    truth: Complexes
    """(n,) the sum of the stations."""
    centres_hz: Reals


def gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def stations(rng: np.random.Generator, m: int, n: int = 2**17, most_db: float = 40) -> Band:
    """Thirty voices, each with any gain and phase at each antenna, 10 dB or more over the noise."""
    centres_hz, hz = 6e3 * np.arange(-15, 15) + 2500, np.fft.fftfreq(n, 1 / RATE_HZ)
    x, truth = gaussian(rng, n, m), np.zeros(n, complex)
    for centre in centres_hz:
        syllables = np.interp(np.arange(n), np.linspace(0, n, 2 + n // 24_000), rng.random(2 + n // 24_000))
        voice = np.fft.ifft(gaussian(rng, n) * (abs(hz - centre) < VOICE_HZ / 2)) * (0.15 + syllables)
        voice *= 10 ** (rng.uniform(10, most_db) / 20) * np.sqrt(VOICE_HZ / RATE_HZ) / voice.std()
        x, truth = x + np.outer(voice, gaussian(rng, m)), truth + voice
    return Band(x, truth, centres_hz)


def household(rng: np.random.Generator, band: Band, level_db: float = 25, apart: float = 0.02) -> Complexes:
    """A wide noise, which reaches the last antenna ``apart`` samples after the first."""
    n, m = band.x.shape
    turns = np.exp(-2j * np.pi * (np.outer(np.fft.fftfreq(n), np.linspace(0, apart, m)) + rng.random(m)))
    gains = 10 ** ((level_db + rng.uniform(-3, 3, m)) / 20)
    return np.fft.ifft(np.fft.fft(gaussian(rng, n))[:, None] * turns * gains, axis=0)


def gps_code(number: int) -> Reals:
    """The 1023 chips of a satellite's C/A code, as ±1."""
    first, second, chips = [1] * 10, [1] * 10, []
    for _ in range(1023):
        chips.append(first[9] + sum(second[tap - 1] for tap in _GPS_TAPS[number - 1]))
        first = [first[2] ^ first[9], *first[:9]]
        second = [sum(second[k] for k in (1, 2, 5, 7, 8, 9)) % 2, *second[:9]]
    return 1.0 - 2 * (np.array(chips) % 2)


def sky(
    rng: np.random.Generator, m: int, n: int = 204_600, level_db: float = -20
) -> tuple[Complexes, Complexes]:
    """(n, m) snapshots of eight GPS satellites below the noise, and their (n, 8) signals."""
    chips, seconds = np.arange(n) * 1.023e6 / SKY_RATE_HZ, np.arange(n) / SKY_RATE_HZ
    codes = [gps_code(k + 1)[(chips + rng.integers(1023)).astype(int) % 1023] for k in range(8)]
    signals = np.transpose(codes) * np.exp(2j * np.pi * np.outer(seconds, rng.uniform(-4e3, 4e3, 8)))
    phases = np.exp(2j * np.pi * rng.random((8, m)))
    return 10 ** (level_db / 20) * signals @ phases + gaussian(rng, n, m), signals


def jammers(rng: np.random.Generator, n: int, m: int) -> Complexes:
    """A chirp and pulses at 35 dB over the noise, and a tone at 25."""
    places = np.arange(n)
    chirp = np.exp(2j * np.pi * np.cumsum(0.9 * (places / 46.3 % 1 - 0.5)))
    waves = np.c_[56 * chirp, 18 * np.exp(0.19j * places), 56 * (places % 3000 < 300) * gaussian(rng, n)]
    return waves @ np.exp(2j * np.pi * rng.random((3, m)))


def cleaned(x: Complexes, look: str = "all", rate_hz: float = RATE_HZ) -> Complexes:
    """As a live stream, with the delay taken out."""
    beamformer = SMCMGSCBeamformer(ULA(x.shape[1]), look)
    beamformer.set_rate(rate_hz)
    return beamformer.process(np.pad(x, ((0, beamformer.delay), (0, 0)))).y[beamformer.delay :]


def station_sinrs_db(x: Complexes, band: Band) -> Reals:
    """For each station, the SINR of the best fixed mix of the columns of ``x``, over the whole time."""
    n = len(band.truth)
    taper = np.sin(np.pi / 2 * np.minimum(10 - np.abs(np.linspace(-10, 10, n)), 1)) ** 2
    spectra = np.fft.fft(np.c_[band.truth, x] * taper[:, None], axis=0)
    sinrs = []
    for centre in band.centres_hz:
        cells = spectra[abs(np.fft.fftfreq(n, 1 / RATE_HZ) - centre) < VOICE_HZ / 2]
        fitted = cells[:, 1:] @ np.linalg.lstsq(cells[:, 1:], cells[:, 0], rcond=None)[0]
        sinrs.append(np.sum(abs(fitted) ** 2) / np.sum(abs(cells[:, 0] - fitted) ** 2))
    return decibels(sinrs)


def correlator_sinrs_db(y: Complexes, signals: Complexes) -> Reals:
    """For each satellite, after a millisecond of correlation."""
    sums = (y[:, None] * signals.conj()).reshape(-1, round(SKY_RATE_HZ / 1000), signals.shape[1]).sum(1)
    return decibels(abs(sums.mean(0)) ** 2 / sums.var(0))


def power_inversion(x: Complexes) -> Complexes:
    return x @ np.linalg.inv(x.T @ x.conj())[:, 0].conj()


def _band_scores(rng: np.random.Generator, m: int, noises: int, apart: float) -> list[Reals]:
    band = stations(rng, m, 2**18)
    noise = sum(
        (household(rng, band, apart=apart) for _ in range(noises)), gaussian(rng, *band.x.shape) / 100
    )
    x = band.x + noise
    null = x @ np.linalg.eigh(noise.T @ noise.conj())[1][:, 0].conj()
    antennas = max((station_sinrs_db(column, band) for column in x.T), key=np.median)
    return [antennas, *(station_sinrs_db(y, band) for y in (null, power_inversion(x), cleaned(x), x))]


def _sky_scores(rng: np.random.Generator, m: int, bits: int) -> list[Reals]:
    clear, signals = sky(rng, m, 409_200)
    x = clear + jammers(rng, *clear.shape)
    if bits:
        steps = np.clip(np.floor(x.view(float) / x.real.std()), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        x = (steps + 0.5).view(complex)
    outputs = x[:, 0], power_inversion(x), cleaned(x, "below-noise", SKY_RATE_HZ), clear[:, 0]
    return [correlator_sinrs_db(y, signals) for y in outputs]


def _cells(seeds: int, scores: Callable[..., list[Reals]], *arguments: float) -> Iterator[str]:
    for each in np.concatenate([scores(np.random.default_rng(s), *arguments) for s in range(seeds)], axis=1):
        yield "{:z.1f} / {:z.1f}".format(*np.percentile(each, [50, 10]))


def band_table(seeds: int) -> Rows:
    yield "Band", "Best antenna", "Best single null", "Power inversion", "`--look all`", "Best fixed weights"
    yield "2 antennas, one noise", *_cells(seeds, _band_scores, 2, 1, 0.02)
    yield "4 antennas, two noises", *_cells(seeds, _band_scores, 4, 2, 0.02)
    yield "2 antennas, a noise that is 2 samples late at one", *_cells(seeds, _band_scores, 2, 1, 2)
    yield "4 antennas, no interference", *_cells(seeds, _band_scores, 4, 0, 0)


def sky_table(seeds: int) -> Rows:
    yield "Antennas", "One antenna", "Power inversion", "`--look below-noise`", "One antenna, no jammer"
    for m, bits in (2, 0), (4, 0), (7, 0), (7, 2):
        yield f"{m}, with {bits}-bit samples" if bits else str(m), *_cells(seeds, _sky_scores, m, bits)


def draw() -> None:
    from matplotlib.figure import Figure
    from scipy.signal import spectrogram

    rng = np.random.default_rng(0)
    band = stations(rng, 2, 2**20, most_db=32)
    x = band.x + household(rng, band)
    figure = Figure((9, 4.2), layout="constrained")
    panels = (
        ("The quieter antenna", x[:, x.std(axis=0).argmin()]),
        ("Both antennas, with --look all", cleaned(x)),
    )
    for axes, (title, y) in zip(figure.subplots(2, sharex=True), panels, strict=True):
        powers = spectrogram(
            y, window="hann", nperseg=1024, noverlap=0, detrend=False, return_onesided=False
        )[2]
        powers = np.fft.fftshift(powers, 0).reshape(1024, -1, 8).mean(2).T
        extent = (-RATE_HZ / 2e3, RATE_HZ / 2e3, len(y) / RATE_HZ, 0)
        image = axes.imshow(decibels(powers), "magma", aspect="auto", extent=extent, vmin=-3, vmax=37)
        axes.set(title=title, ylabel="Time (s)")
    axes.set(xlabel="Offset (kHz)")
    figure.colorbar(image, ax=figure.axes, label="dB over the receiver's noise")
    figure.savefig(DOCS / "images/whole-band.jpg", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, page = parser.parse_args().seeds, DOCS / "whole-band.md"
    for name, table in ("band", band_table), ("sky", sky_table):
        page.write_text(fill(page.read_text(), name, markdown_table(table(seeds))))
    draw()
