import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import SettingError
from smstream.formats.names import capture_in_name
from tests.support.recordings import frames_of, noise, quantised, samples_of, save, wav_bytes

X = noise(channels=2)
START_NS = 1_700_000_000 * 10**9
WAVVIEWDX = "iq_pcm16_ch2_cf1000000_sr2000000_dt20231114-221320"
NAMES = {
    f"{WAVVIEWDX}z.raw": (2e6, 1e6, START_NS),
    f"{WAVVIEWDX}_roof.wav": (2e6, 1e6, None),
    "gqrx_20231114_221320_144500000_1800000_fc.raw": (1.8e6, 144.5e6, START_NS),
    "20231114T221320Z_77500_roof_iq.wav": (None, 77_500, START_NS),
    "SDRconnect_IQ_20231114_221320_800000HZ.wav": (None, 800e3, None),
    "SDRuno_20231114_221320Z_7100kHz.wav": (None, 7.1e6, None),
    "baseband_100000000Hz_22-13-20_14-11-2023.wav": (None, 1e8, None),
    "g001_433.92M_250k.cu8": (250e3, 433.92e6, None),
    "tone_1000Hz.wav": (None, None, None),
}


@pytest.mark.parametrize("name", NAMES)
def test_known_programs_give_the_rate_frequency_and_time(name):
    capture = capture_in_name(Path(name))
    assert (capture.rate_hz, capture.frequency_hz, capture.time_ns) == NAMES[name]


@pytest.mark.parametrize("ending", [".raw", "z.wav", ""])
def test_a_wavviewdx_file_needs_no_flag(tmp_path, ending):
    path = save(tmp_path / (WAVVIEWDX + ending), quantised(X, "<i2"))
    np.testing.assert_allclose(samples_of(path), X, atol=2**-15)
    assert frames_of(path)[0].rate_hz == 2e6
    assert frames_of(path, rate="1M")[0].rate_hz == 1e6


def test_a_gqrx_file_needs_no_flag(tmp_path):
    path = save(tmp_path / "gqrx_20231114_221320_144500000_1800000_fc.raw", X[:, 0])
    np.testing.assert_array_equal(samples_of(path), X[:, :1])


def test_a_header_or_an_extension_outranks_the_name(tmp_path):
    (frame,) = frames_of(save(tmp_path / f"{WAVVIEWDX}.wav", wav_bytes(X[:100].tobytes(), 2)))
    assert (frame.channels, frame.rate_hz, frame.frequency_hz) == (1, 48_000, 1e6)
    with pytest.raises(SettingError, match="channels is needed"):
        frames_of(save(tmp_path / f"{WAVVIEWDX}.cf32", X))


@settings(max_examples=300)
@given(
    st.sampled_from(list(NAMES)), st.integers(0, 50), st.text("09_.kM٣\n", max_size=3) | st.just("9" * 200)
)
def test_any_name_gives_finite_numbers_or_none(name, place, scribble):
    capture = capture_in_name(Path(name[:place] + scribble + name[place + 1 :]))
    assert all(value is None or 0 < value < math.inf for value in (capture.rate_hz, capture.frequency_hz))
