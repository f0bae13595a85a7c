import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.sim.melody import parse_melody
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize


def test_notes_have_concert_pitch_and_a_length_in_beats():
    notes = parse_melody(" A4 c#5:2\N{NO-BREAK SPACE}Bb3:0.5 b3")
    np.testing.assert_allclose(notes, [(440, 0.3), (554.37, 0.6), (233.08, 0.15), (246.94, 0.3)], rtol=1e-4)


@pytest.mark.parametrize("melody", ["", "H4", "A", "A9", "A4:0", "A4:100", "A4,B4"])
def test_a_bad_note_is_named(melody):
    with pytest.raises(SettingError, match=f"melody must be notes .* got '{melody}'"):
        Emitter(angle=0, waveform="fm", melody=melody)


@pytest.mark.parametrize("waveform", ["fm", "am", "ssb"])
def test_a_melody_has_unit_power_and_stays_in_its_channel(waveform):
    emitter = Emitter(angle=0, waveform=waveform, samples_per_symbol=8, melody="A4 E5")
    signal = synthesize(Scene(channels=2, rate=100e3, length=120_000, emitters=[emitter])).signal
    powers = np.abs(np.fft.fft(signal) / len(signal)) ** 2
    assert powers.sum() == pytest.approx(1, abs=0.01)
    assert powers[np.abs(np.fft.fftfreq(len(signal))) > 1 / 16].sum() < 1e-4
