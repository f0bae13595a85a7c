import itertools
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from smstream.flow.tasks.listen.sound import Sound, SoundSettings
from smstream.sim.melody import played
from smstream.stream.frame import Frame
from tests.support.listening import tone_db

FRAME_S = 0.02


def frames(modulation, rate_hz, seconds, gain=1.0):
    pieces = played("A5", modulation, rate_hz, 1 if rate_hz > 1e5 else 2)
    samples = np.concatenate(list(itertools.islice(pieces, int(seconds * rate_hz / 4096) + 1)))
    for part in np.split(gain * samples[: int(seconds * rate_hz), np.newaxis], round(seconds / FRAME_S)):
        yield Frame(samples=part, rate_hz=rate_hz)


def heard(sound, position=0):
    return np.frombuffer(sound.since(position)[0], "<i2") / 2**15


@pytest.mark.parametrize("gain", [1e-3, 100])
@pytest.mark.parametrize(
    ("demod", "modulation", "rate_hz"),
    [
        ("am", "am", 12e3),
        ("fm", "fm", 16e3),
        ("wfm", "fm", 300e3),
        ("usb", "ssb", 7.5e3),
        ("lsb", "ssb", 7.5e3),
    ],
)
def test_every_mode_is_audible_soon_whatever_the_inputs_level(demod, modulation, rate_hz, gain):
    with closing(Sound(SoundSettings(demod=demod), None)) as sound:
        for number, frame in enumerate(frames(modulation, rate_hz, 0.9, gain), 1):
            sound.write(frame.but(samples=frame.samples.conj()) if demod == "lsb" else frame, None)
            assert number * FRAME_S - len(heard(sound)) / 48_000 < 0.25
        assert tone_db(heard(sound), 880) > -0.5
        assert 0.3 < np.abs(heard(sound)[-20_000:]).max() <= 1


def test_changes_and_bad_samples_lose_no_sound():
    with closing(Sound(SoundSettings(), None)) as sound:
        for number, frame in enumerate(frames("fm", 16e3, 0.9)):
            sound.settings = replace(sound.settings, demod="am" if 10 < number < 20 else "fm")
            sound.write(
                frame.but(samples=frame.samples * (np.nan if number == 25 else 1), gap=number == 5), None
            )
    assert len(heard(sound)) == 0.9 * 48_000
    assert tone_db(heard(sound)[-14_000:], 880) > -0.5


@pytest.mark.parametrize(
    ("one_antenna", "gain", "is_heard"), [(False, 1, True), (False, 0.1, False), (True, 0.1, True)]
)
def test_the_squelch_mutes_only_a_weak_beam(one_antenna, gain, is_heard):
    with closing(Sound(SoundSettings(squelch=-10, one_antenna=one_antenna), None)) as sound:
        for frame in frames("fm", 16e3, 0.4, gain):
            sound.write(frame, None)
    assert heard(sound).any() == is_heard


def test_a_listener_gets_each_sample_once_and_one_that_falls_behind_only_the_last_second():
    pieces, position = [], 0
    with closing(Sound(SoundSettings(), None)) as sound:
        for frame in frames("fm", 16e3, 3):
            sound.write(frame, None)
            piece, position = sound.since(position)
            pieces.append(piece)
        late = sound.since(0)[0]
        assert sound.since(None) == (b"", position)
    assert len(b"".join(pieces)) == 2 * position
    assert b"".join(pieces).endswith(late)
    assert 1 <= len(late) / 2 / 48_000 < 1.2
