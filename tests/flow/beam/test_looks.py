"""The words that stand for a look or a null, through the stage, its commands and its state file."""

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.stage import BeamStage
from smstream.stream.control import Command
from smstream.stream.frame import Frame
from tests.support.captures import gaussian, plane_wave, tone
from tools.whole_band import cleaned

RATE_HZ, N = 24e3, 40_000
RNG = np.random.default_rng(0)
SIGNAL = tone(N, 0.1) * 1j ** np.repeat(RNG.integers(4, size=N // 50), 50)[:, None]
X = 10 * SIGNAL * plane_wave(60, 3) + 30 * gaussian(RNG, N, 1) * plane_wave(120, 3) + gaussian(RNG, N, 3)
X = X.astype(np.complex64)


def beam_of(**settings):
    return BeamStage(BeamStageSettings(no_align=True, **settings), "beam")


def fed(beam, start, stop):
    frames = [
        Frame(samples=X[at : at + 2000], first_sample=at, rate_hz=RATE_HZ, end=at + 2000 == N)
        for at in range(start, stop, 2000)
    ]
    return [output for frame in frames for output in beam.process(frame)]


def joined(frames):
    assert [each.first_sample for each in frames[1:]] == [each.next_sample for each in frames[:-1]]
    return np.concatenate([each.samples[:, 0] for each in frames])


@pytest.mark.parametrize("look", ["all", "below-noise"])
def test_a_second_run_continues_a_whole_band_from_its_state_file(look, tmp_path):
    with beam_of(look=look, state=tmp_path / "state.npz") as first:
        frames = fed(first, 0, 18_000)
    with beam_of(look=look, state=tmp_path / "state.npz") as second:
        frames += fed(second, 18_000, N)
    assert np.array_equal(joined(frames), cleaned(X, look, RATE_HZ))


def test_commands_to_and_from_the_whole_band_lose_no_sample_and_shift_none():
    beam = beam_of(look=60)
    frames = fed(beam, 0, 8000)
    for start, stop, changes in (8000, 16_000, {"look": "all"}), (16_000, 24_000, {"reset": True}):
        beam.obey(Command(**changes))
        frames += fed(beam, start, stop)
    assert beam.obey(Command(look="all"))["look"] == "all"
    frames += fed(beam, 24_000, 30_000)
    beam.obey(Command(look=60))
    y = joined(frames + fed(beam, 30_000, N))
    assert len(y) == N
    for start in (4000, 9000, 13_000, 18_000, 27_000, 36_000):
        part = slice(start, start + 2000)
        assert abs(np.vdot(SIGNAL[part], y[part])) ** 2 > 0.9 * 2000 * np.vdot(y[part], y[part]).real, start


def test_names_of_emitters_outlast_a_restart(tmp_path):
    with beam_of(look="any", null="steady", state=tmp_path / "state.npz") as first:
        fed(first, 0, 4000)
        first.obey(Command(look="Emitter-2", null=30))
    with beam_of(look="any", null="steady", state=tmp_path / "state.npz") as second:
        fed(second, 4000, 8000)
        reply = second.obey(Command())
    assert [reply[key] for key in ("look", "null_words", "null_deg")] == [
        "emitter-2",
        ["steady"],
        [30],
    ]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"look": "emitter-0"}, "look cannot be 'emitter-0'"),
        ({"look": "steady"}, "look must be a number or"),
        ({"look": 60, "null": "all"}, "null must be a number or steady or emitter-N"),
        ({"look": "emitter-1", "null": "emitter-1"}, "rules out emitter-1"),
        ({"look": "all", "null": 30}, "null has no effect with a look of all"),
        ({"look": "below-noise", "taps": 9}, "taps has no effect"),
        ({"look": "all", "algorithm": "mvdr"}, "can be all only in auto mode"),
    ],
)
def test_a_word_in_the_wrong_place_is_refused(settings, words):
    with pytest.raises(SettingError, match=words):
        BeamStageSettings(**settings)
