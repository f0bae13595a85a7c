"""Two stations on one channel, each with a note of its own, and an ear for those notes."""

import numpy as np

STRONG_HZ, WEAK_HZ, AM_HZ = 880, 659, 523
SCENE = """
channels = 3
rate = 96e3
noise_db = -10
random_response = 0.5
[[emitter]]
angle = 50
waveform = "fm"
samples_per_symbol = 8
offset = 20e3
power_db = 20
melody = "A5"
[[emitter]]
angle = 120
waveform = "fm"
samples_per_symbol = 8
offset = 20.2e3
power_db = 8
melody = "E5"
[[emitter]]
angle = 90
waveform = "am"
offset = -25e3
melody = "C5"
"""


def tone_db(audio, pitch_hz):
    """The share of the power of 48 kHz ``audio`` that is near this pitch."""
    powers = np.abs(np.fft.rfft(audio * np.hanning(len(audio)))) ** 2
    near = np.abs(np.fft.rfftfreq(len(audio), 1 / 48_000) - pitch_hz) < 40
    return 10 * np.log10(powers[near].sum() / (powers.sum() + 1e-20) + 1e-20)
