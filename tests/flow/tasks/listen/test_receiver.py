"""A receiver that is fed by hand, as fast as it can take a scene."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.blocks.playback import Playback
from smstream.flow.tasks.listen.receiver import ListenStage
from smstream.flow.tasks.listen.settings import ReceiverSettings
from smstream.sim.scene import load_scene
from smstream.sim.synthesis import SceneStream
from tests.support.listening import AM_HZ, SCENE, STRONG_HZ, WEAK_HZ, tone_db
from tests.support.processes import wait_until


class Radio:
    def __init__(self, held, **flags):
        settings = ReceiverSettings(**flags, loop=True, frame_size=1920)
        self._inlet = held.enter_context(Playback(settings))
        self.receiver = held.enter_context(ListenStage(settings, self._inlet))
        self.play(0.6)
        wait_until(lambda: self.receiver.stations.scans, "the first scan")
        self.receiver.serve()

    def play(self, seconds):
        """The last half second of the sound."""
        for _ in range(round(seconds * 50)):
            list(self.receiver.process(self._inlet.take().but(unpaced=False)))
        return np.frombuffer(self.receiver.sound_since(0)[0], "<i2")[-24_000:]

    def steer(self, **table):
        with ThreadPoolExecutor(1) as page:
            answer = page.submit(self.receiver.steer, table)
            wait_until(lambda: self.receiver.serve() or answer.done())
        return answer.result()

    @property
    def channel(self):
        shown = self.receiver.describe()
        return f"{shown['frequency']} {shown['demod']} {shown['detail']}"


@pytest.fixture
def scene(tmp_path):
    (path := tmp_path / "band.toml").write_text(SCENE)
    return path


@pytest.fixture
def radio(scene):
    with ExitStack() as held:
        yield lambda **flags: Radio(held, **{"inputs": str(scene)} | flags)


@pytest.mark.parametrize(
    ("flags", "channel"),
    [
        ({}, "+20 kHz fm 12.5 kHz · emitter-1"),
        ({"demod": "am"}, "-25 kHz am 9 kHz · emitter-1"),
        ({"demod": "usb"}, "+20 kHz usb 6 kHz · emitter-1"),
        ({"tune": -24e3}, "-24 kHz am 9 kHz · any"),
        ({"tune": 5e3, "look": 60, "squelch": -10}, "+5 kHz fm 12.5 kHz · look 60°"),
        ({"tune": -25e3, "bandwidth": 6e3}, "-25 kHz fm 6 kHz · any"),
        ({"tune": -25e3, "look": "all"}, "-25 kHz am whole band · all"),
        ({"look": 60}, "+0 kHz fm whole band · look 60°"),
    ],
)
def test_it_starts_on_the_clearest_station_unless_flags_say_otherwise(radio, flags, channel):
    assert radio(**flags).channel == channel


def test_each_row_plays_its_own_station_and_one_antenna_only_the_strongest(radio):
    radio = radio()
    rows = radio.receiver.describe()["stations"]
    for row, pitch_hz in zip(rows, (AM_HZ, STRONG_HZ, WEAK_HZ), strict=True):
        radio.steer(**row["command"])
        assert tone_db(audio := radio.play(1.2), pitch_hz) > -0.5
        assert audio.std() > 6000  # the noise of acquisition has not turned it down
        playing = [each["command"] for each in radio.receiver.describe()["stations"] if each["playing"]]
        assert playing == [row["command"]]
    radio.steer(one_antenna=True)
    assert tone_db(radio.play(0.8), STRONG_HZ) > -2


def test_an_emitters_number_outlasts_fine_tuning_but_not_a_change_of_channel(radio):
    radio = radio(tune=20e3, bandwidth=12.5e3, look="emitter-2")
    assert [radio.steer(tune=tune)["look"] for tune in ("21k", "-25k")] == ["emitter-2", "emitter-1"]


def test_a_mode_brings_its_width_as_far_as_the_band_allows(radio):
    radio = radio()
    assert [radio.steer(demod=demod)["bandwidth_hz"] for demod in ("usb", "wfm")] == [6e3, 56e3]
    assert radio.play(0.7).any()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"demod": "am", "tune": "90k"}, "tune must be within"),
        ({"demod": "cw", "tune": 0}, "demod cannot be 'cw'"),
        ({"squelch": [], "tune": 0}, "squelch must be"),
        ({"demod": "am", "volume": 1}, "unknown key 'volume'"),
    ],
)
def test_a_bad_command_changes_nothing(radio, table, words):
    radio = radio(tune=20e3, bandwidth=12.5e3)
    with pytest.raises(SettingError, match=words):
        radio.steer(**table)
    assert radio.channel == "+20 kHz fm 12.5 kHz · any"


def test_a_recording_of_one_channel_is_heard_too(radio, scene):
    np.save(path := scene.with_suffix(".npy"), SceneStream(load_scene(scene)).read(57_600).x[:, :1])
    assert tone_db(radio(inputs=str(path), rate=96e3).play(1), STRONG_HZ) > -2


@pytest.mark.parametrize(
    ("name", "loops"), [("band.toml", True), ("-", False), ("kraken://127.0.0.1", False)]
)
def test_only_what_is_stored_loops_in_real_time(name, loops):
    settings = ReceiverSettings(inputs=name).paced()
    assert settings.loop == settings.realtime == loops
