import os
import time

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.blocks import feeds
from smstream.flow.blocks.playback import Playback
from smstream.flow.blocks.settings import PlaybackSettings
from smstream.sim.scene import load_scene
from smstream.sim.synthesis import synthesize
from smstream.stream.link.sample_count import Position
from tests.support.links import indices, pump, ramp
from tools.ports import free_port


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "ramp.npy", ramp(0, 1000).samples)
    return tmp_path / "ramp.npy"


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "Scene.TOML").write_text("channels = 3\nlength = 5000\n[[emitter]]\nangle = 60\n")
    return tmp_path / "Scene.TOML"


def play(*inputs, until=lambda frames: frames[-1].end, resumed=None, **settings):
    with Playback(PlaybackSettings(inputs=inputs, **settings), resumed=resumed) as playback:
        pump(None, {playback: (frames := [])}, lambda: frames and until(frames))
    return frames


def test_a_loop_repeats_the_samples_while_the_indices_rise(recording):
    frames = play(recording, loop=True, frame_size=600, until=lambda frames: len(frames) == 5)
    assert [frame.first_sample for frame in frames] == [0, 600, 1000, 1600, 2000]
    assert indices(frames) == [*range(1000), *range(1000), *range(600)]


def test_a_duration_ends_a_loop_on_the_sample_and_needs_a_rate(recording):
    frames = play(recording, loop=True, rate=1000, duration=2.345)
    assert (indices(frames), frames[-1].first_sample) == ([*range(1000), *range(1000), *range(345)], 2345)
    with pytest.raises(SettingError, match="rate is needed by --duration"):
        play(recording, duration=1)


@pytest.mark.parametrize("start", [600, 1000, 10**9 + 600])
def test_a_recording_carries_on_where_its_source_died(recording, start):
    settings = {"loop": True, "frame_size": 600, "rate": 1000, "duration": start / 1000 + 2}
    frames = play(recording, resumed=Position("first", start), **settings)
    assert indices(frames) == [index % 1000 for index in range(start, start + 2000)]
    assert (frames[0].first_sample, {frame.stream_id for frame in frames}) == (start, {"first"})


def test_a_source_that_died_after_its_last_sample_only_ends_the_stream(recording):
    (end,) = play(recording, resumed=Position("first", 1000))
    assert (end.first_sample, len(end)) == (1000, 0)


def test_realtime_sends_short_frames_and_none_of_them_early(recording):
    started_ns = time.time_ns()
    frames = play(recording, realtime=True, rate=5000)
    assert [len(frame) for frame in frames] == [100] * 10 + [0]
    assert all(frame.sent_ns - started_ns >= frame.next_sample * 199_000 for frame in frames)


def test_a_pipe_that_pauses_is_no_longer_held_back_and_cannot_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(feeds, "DRY_S", 0.05)
    os.mkfifo(pipe := tmp_path / "feed")
    with pipe.open("r+b", buffering=0) as feed:
        feed.write(ramp(0, 2000).samples.tobytes())
        settings = {"format": "cf32", "channels": 2}
        frames = play(pipe, until=lambda frames: not frames[-1].unpaced, **settings)
        with pytest.raises(SettingError, match="loop cannot repeat a pipe"):
            play(pipe, loop=True, **settings)
    assert (indices(frames), len(frames[-1]), frames[-1].end) == (list(range(2000)), 0, False)


def test_a_scene_plays_what_it_synthesises(scene):
    played = np.concatenate([frame.samples for frame in play(scene, frame_size=999)])
    np.testing.assert_array_equal(played, synthesize(load_scene(scene)).x)


def test_settings_that_an_input_would_ignore_are_refused(recording, scene):
    radio = f"gr+tcp://127.0.0.1:{free_port()}"
    for inputs, settings, message in [
        ([recording], {"gain": 20}, "gain has no effect on a recording"),
        ([scene], {"rate": 1e6}, "rate has no effect on a scene"),
        ([radio], {"channels": 2, "variable": "X"}, "variable has no effect on a radio"),
        ([radio], {"channels": 2, "loop": True}, "loop is for recordings and scenes"),
        ([scene, recording], {}, "give it as the only input"),
    ]:
        with pytest.raises(SettingError, match=message):
            play(*inputs, **settings)
