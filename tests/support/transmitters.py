"""Messages as real decoders expect them, each at modulus 1 while it is on, and an array that hears them."""

import numpy as np

from tests.support.captures import gaussian, plane_wave

LOOK_DEG = 70
_POCSAG_SYNC, _POCSAG_IDLE, _POCSAG_GENERATOR = 0x7CD215D8, 0x7A89C197, 0b11101101001
_DTMF_KEYS, _DTMF_HZ = "123A456B789C*0#D", ((697, 770, 852, 941), (1209, 1336, 1477, 1633))


def jammed(signal, seed=0, jammer="noise"):
    """Five uncalibrated antennas, a jammer 20 dB above the signal while that is on, and noise 20 dB below."""
    rng = np.random.default_rng(seed)
    noise = gaussian(rng, len(signal))
    interference = noise if jammer == "noise" else np.exp(0.3j * np.cumsum(noise.real, dtype=float))
    errors = np.exp(1j * np.radians(5) * rng.standard_normal(5))
    responses = np.array([plane_wave(LOOK_DEG + 2, 5), 10 * plane_wave(115, 5)]) * errors
    x = np.column_stack([signal, interference]).astype(np.complex64) @ responses.astype(np.complex64)
    return 0.02 * (x + 0.1 * gaussian(rng, len(signal), 5))


def spaced(bursts, silence):
    return np.concatenate(
        [part for burst in bursts for part in (np.zeros(silence), burst)] + [np.zeros(silence)]
    )


def _bits(value, count):
    return [value >> place & 1 for place in reversed(range(count))]


def fsk(bits, rate_hz, baud, deviation_hz):
    held = np.asarray(bits)[(np.arange(int(len(bits) * rate_hz / baud)) * baud / rate_hz).astype(int)]
    return np.exp(2j * np.pi * np.cumsum(2 * held - 1) * deviation_hz / rate_hz)


def fsk_packet(payload, rate_hz):
    """A preamble, the sync word 2dd4 and four bytes, at 10 kBd."""
    return fsk([1, 0] * 24 + _bits(0x2DD4, 16) + _bits(payload, 32) + [1, 0] * 4, rate_hz, 10_000, 35e3)


def nexus_thermometer(identity, tenths_celsius, rate_hz):
    """On-off keying: pulses of 0.5 ms, with the bit in the gap after each. The row is sent four times."""
    row = _bits(identity, 8) + [1, 0, 0, 0] + _bits(tenths_celsius, 12) + [1] * 4 + _bits(50, 8)
    gaps = [8] + ([4 if bit else 2 for bit in row] + [8]) * 4
    keyed = np.repeat(np.concatenate([[1] + [0] * gap for gap in gaps]), round(rate_hz * 0.5e-3))
    return keyed * np.exp(2j * np.pi * 12e3 / rate_hz * np.arange(len(keyed)))


def pocsag_page(address, text, rate_hz):
    """A page at 1200 Bd, in one batch. The address must be a multiple of 8, which puts it first."""
    bits = [bit for character in text for bit in _bits(ord(character), 7)[::-1]]
    bits += [0] * (-len(bits) % 20)
    data = [1 << 20 | int("".join(map(str, bits[i : i + 20])), 2) for i in range(0, len(bits), 20)]
    words = [_pocsag_word(value) for value in (address >> 3 << 2 | 3, *data)]
    batch = [_POCSAG_SYNC, *words] + [_POCSAG_IDLE] * (16 - len(words))
    return fsk([1, 0] * 288 + [bit for word in batch for bit in _bits(word, 32)], rate_hz, 1200, -4500)


def _pocsag_word(value):
    remainder = value << 10
    for place in reversed(range(21)):
        remainder ^= _POCSAG_GENERATOR << place if remainder >> place + 10 else 0
    word = value << 10 | remainder
    return word << 1 | word.bit_count() % 2


def dtmf(key, rate_hz):
    """0.1 s of a telephone key's two tones, as an analytic signal of unit power."""
    row, column = divmod(_DTMF_KEYS.index(key), 4)
    time = np.arange(round(0.1 * rate_hz)) / rate_hz
    return np.exp(2j * np.pi * np.outer(time, [_DTMF_HZ[0][row], _DTMF_HZ[1][column]])).sum(axis=1) / np.sqrt(
        2
    )
