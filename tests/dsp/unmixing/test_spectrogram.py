import numpy as np
import pytest

from smstream.dsp.unmixing.spectrogram import BINS, Spectrogram
from tests.support.captures import tone


def test_a_late_tone_shows_at_its_time_frequency_and_level():
    spectrogram, y = Spectrogram(), tone(2**16, 0.25)[:, 0].astype(np.complex64)
    for start in range(2**19, 2**20, len(y)):
        spectrogram.add(y, start)
    early, late = np.split(spectrogram.powers, 2, axis=1)
    assert late.shape == (BINS, 512)
    assert not early.any()
    assert set(late.argmax(0)) == {3 * BINS // 4}
    assert late.mean(0) == pytest.approx(1, rel=1e-4)
