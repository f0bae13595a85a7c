"""Several signals from one pass."""

import numpy as np
import pytest

from smstream.errors import SmstreamError
from smstream.flow.tasks.process import ProcessSettings, named_apart, process_file, process_signals
from tests.support.chains import jammed
from tests.support.processes import smstream


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", jammed(20_000))


def signal(**settings):
    return ProcessSettings(**{"inputs": "in.npy", "output": "y.npy", "look": 60, **settings})


def run(*signals):
    return process_signals(named_apart(signals), lambda *_: None, [None] * len(signals))


def test_each_output_is_what_a_run_of_its_own_gives():
    flags = "--look 60 --tune 0 --look 115 --tune -100k --bandwidth 300k --rate 1M --trace t.npy"
    lines = smstream("process", "in.npy", "-o", "y.npy", *flags.split()).stdout.splitlines()
    assert lines[-1] == "process: 20,000 samples received, 0 lost"
    for tag, look, tune in (("60deg-0Hz", 60, 0), ("115deg-minus100kHz", 115, -1e5)):
        process_file(signal(look=look, tune=tune, bandwidth=3e5, rate=1e6, force=True), lambda *_: None)
        np.testing.assert_array_equal(np.load(f"y-{tag}.npy"), np.load("y.npy"))
        assert len(np.load(f"t-{tag}.npy")) == len(np.load("y.npy"))
        assert any(f"y-{tag}.npy" in line for line in lines)


def test_outputs_that_are_given_keep_their_names():
    named = named_apart([signal(output="a.wav", plot="p.png"), signal(look=62.5, output="-", plot="p.png")])
    assert [(s.output, s.plot.name) for s in named] == [("a.wav", "p-60deg.png"), ("-", "p-62.5deg.png")]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, {}, "y.npy is the output of two signals"),
        ({"output": "-"}, {"output": "-", "look": 70}, "give -o once for each"),
        ({"output": "-"}, {"output": "b.npy", "trace": "b.npy"}, "both --trace and the output"),
        ({"algorithm": "mvdr"}, {"algorithm": "mvdr", "look": 200}, "at most 180"),
    ],
)
def test_a_refusal_leaves_no_file(tmp_path, first, second, words):
    with pytest.raises(SmstreamError, match=words):
        run(signal(**first), signal(**second))
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]
