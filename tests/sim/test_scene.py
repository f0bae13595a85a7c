import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import SmstreamError
from smstream.settings import declarations
from smstream.sim.faults import Echo, Slip
from smstream.sim.scene import Emitter, Scene, load_scene
from smstream.sim.synthesis import SceneStream
from tests.support.environment import ROOT

TEXT = """
channels = 5
rate = "2.4M"
[[emitter]]
angle = 100
waveform = "noise"
[[emitter]]
angle = 60
wanted = true
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "scene.toml").write_bytes(text.encode(encoding))
        return load_scene(tmp_path / "scene.toml")

    return write_and_load


def test_a_file_gives_the_same_scene_as_python(load):
    emitters = [Emitter(angle=100, waveform="noise"), Emitter(angle=60, wanted=True)]
    assert load(TEXT) == Scene(channels=5, rate=2.4e6, emitters=emitters)
    assert load("version = 1" + TEXT.replace("emitter", "emitters")) == load(TEXT)
    assert load(TEXT).wanted.angle == 60
    assert load(TEXT.replace("wanted = true", "")).wanted.angle == 100


def test_faults_in_a_file_are_those_of_python(load):
    scene = load(
        f"skew = 0.1{TEXT}[[emitter.echo]]\ndelay = 2.5\n[[slip]]\nchannel = 1\nat = 9\nsamples = -3"
    )
    assert scene.emitters[1].echoes == (Echo(delay=2.5),)
    assert (scene.skew, scene.slips) == (0.1, (Slip(channel=1, at=9, samples=-3),))
    assert scene.without_faults() == load(TEXT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_scene(load, encoding):
    typed = TEXT.replace("\n", "\r\n").replace("emitter", "Emitter").replace("noise", "Noise")
    assert load(typed, encoding) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("channels", "chanels", "scene.toml: unknown key 'chanels'; did you mean 'channels'?"),
        ("[[emitter]]", "[[emiter]]", "unknown table [emiter]; did you mean 'emitter'?"),
        ("angle = 60", "angel = 60", "scene.toml, emitter 2: unknown key 'angel'; did you mean 'angle'?"),
        ("angle = 60", "", "emitter 2: add the key 'angle'"),
        ("angle = 60", "angle = -30", "emitter 2: angle must be a number at least 0 and at most 180"),
        ('"noise"', '"nose"', "emitter 1: waveform cannot be 'nose'; did you mean 'noise'?"),
        ('"noise"', '"tone"\nsamples_per_symbol = 4', "samples_per_symbol has no effect on a tone"),
        ('"noise"', '"noise"\nwanted = true', "wanted is set on several emitters"),
        ("wanted = true", "start = 9\nstop = 9", "stop must come after start"),
        ("wanted = true", "period = 100", "period repeats a burst"),
        ("wanted = true", "offset = 1.3e6", "emitter 2: offset must be within half the rate"),
        ("wanted = true", "power_db = nan", "power_db must be a number"),
        (
            "wanted = true",
            "seed = 3",
            "'seed' belongs to the whole scene; move it above the first [[emitter]]",
        ),
        ("channels = 5", 'channels = 5\narray = "kraken"\nradius = 0.2', "carrier is needed"),
        ("wanted = true", "[[emitter.echo]]\nangle = 3", "emitter 2, echo 1: add the key 'delay'"),
        ("wanted = true", "echoes = [{delay = 1, angle = 200}]", "emitter 2: an echo's angle must be"),
        ("wanted = true", "[[slip]]\nchannel = 5\nat = 1\nsamples = 3", "slip 1: channel must be 0 to 4"),
        ("wanted = true", "[[slip]]\nskew = 1", "'skew' belongs to the whole scene"),
        ("channels = 5", "channels = 5\ndelays = [0, 1]", "one delay for each of the 5 channels, got 2"),
        ("wanted = true", "new = 1", "unknown key 'new'"),
        ("channels = 5", "version = 2\nnew = 1", "is version 2, but this smstream reads version 1; upgrade"),
        (TEXT, "channels = 2\nemitter = 3", "'emitter' must be a table; write [[emitter]]"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(SmstreamError, match=re.escape(message)):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/scenes/*.toml")), ids=lambda path: path.name)
def test_example_scenes_load_and_end_unless_they_are_for_listening(path):
    scene = load_scene(path)
    assert scene.length or any(emitter.melody for emitter in scene.emitters)


@settings(max_examples=400)
@given(
    key=st.sampled_from([declared.key for group in (Scene, Emitter) for declared in declarations(group)]),
    value=st.sampled_from(
        ["true", '"x"', "[]", "[[1], 2]", "{a = 1}", "2026-01-01", "1e300", "-1e300", "1e-300"]
    )
    | st.integers(-3, 300).map(str)
    | st.floats().map(str),
)
def test_any_value_gives_finite_samples_or_a_clear_error(load, key, value):
    scene_keys, emitter_keys = {"channels": 2}, {"angle": 60, "waveform": '"gmsk"'}
    (emitter_keys if key in Emitter.__annotations__ else scene_keys)[key] = value
    tables = ("".join(f"{k} = {v}\n" for k, v in keys.items()) for keys in (scene_keys, emitter_keys))
    try:
        scene = load("[[emitter]]\n".join(tables))
    except SmstreamError:
        return
    assert np.isfinite(SceneStream(scene).read(10).x).all()
