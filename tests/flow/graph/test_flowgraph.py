from pathlib import Path

import pytest

from smstream.errors import SmstreamError
from smstream.flow.graph.flowgraph import load_flowgraph

CHAIN = """
[source]
inputs = "in.npy"

[beamform]
look = 60

[sink]
output = "out.npy"
"""
TWO_BEAMS = """
[source]
inputs = "in.npy"

[[beamform]]
name = "left"
look = 60

[[beamform]]
name = "right"
look = 120

[[sink]]
in = "right"
output = "right.npy"
"""
OUT = 'out = "tcp://127.0.0.1:5550"\n'


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8", newline=None, **options):
        (tmp_path / "graph.toml").write_text(text, encoding, newline=newline)
        blocks = load_flowgraph(tmp_path / "graph.toml", Path("/sockets"), **options)
        return {block.name: block.settings for block in blocks}

    return run


def with_key(text, header, line):
    return text.replace(f"{header}\n", f"{header}\n{line}\n", 1)


def test_a_chain_needs_no_names_and_no_endpoints(load):
    source, beam, sink = load(CHAIN).values()
    assert (beam.in_, sink.in_) == (source.out, beam.out)
    assert len({source.out, beam.out, beam.telemetry, beam.control}) == 4


def test_consumers_are_counted_and_a_beam_without_a_sink_is_only_watched(load):
    graph = load(TWO_BEAMS + '[[sink]]\nin = "Source"\noutput = "raw.npy"')
    assert (graph["source"].consumers, graph["right"].consumers, graph["left"].out) == (3, 1, None)
    assert (graph["sink1"].in_, graph["sink2"].in_) == (graph["right"].out, graph["source"].out)


def test_paths_are_relative_to_the_file_but_addresses_are_not_paths(load, tmp_path):
    text = with_key(CHAIN, "[beamform]", "calibration = 'cal\\array.toml'\nstate = '~/state.npz'")
    source, beam, sink = load('keys = "/keys"' + text.replace("in.npy", "kraken://127.0.0.1")).values()
    assert source.inputs == ("kraken://127.0.0.1",)
    assert (beam.calibration, beam.state) == (tmp_path / "cal/array.toml", Path.home() / "state.npz")
    assert sink.output == str(tmp_path / "out.npy")
    assert source.keys == beam.keys == sink.keys == Path("/keys")


def test_one_file_serves_two_hosts(load):
    text = with_key(TWO_BEAMS, "[source]", OUT)
    assert load(text, only=["source"])["source"].consumers == 2
    desk = load(text, only=["right", "sink"])
    assert list(desk) == ["right", "sink"]
    assert desk["right"].in_ == "tcp://127.0.0.1:5550"


def test_each_host_may_have_its_own_file(load):
    assert load(f'[source]\ninputs = "in.npy"\nconsumers = 2\n{OUT}')["source"].consumers == 2
    assert load('[beamform]\nlook = 9\nin = "tcp://127.0.0.1:5550"')["beamform"].in_ == "tcp://127.0.0.1:5550"


def test_an_endpoint_on_every_interface_is_reached_through_loopback(load):
    text = with_key(CHAIN, "[source]", 'out = "tcp://*:5550"')
    assert load(text)["beamform"].in_ == "tcp://127.0.0.1:5550"
    assert load(with_key(text, "[beamform]", 'in = "tcp://127.0.0.1:5550"'))["source"].consumers == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_in_another_case(load, encoding):
    text = TWO_BEAMS.replace("[source]", "[Source]").replace("name", "Name").replace("in =", "IN =")
    assert load("Version = 1" + text, encoding, "\r\n") == load(TWO_BEAMS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no blocks"),
        ("version = 2" + CHAIN, "is version 2, but this smstream reads version 1"),
        ("version = 0" + CHAIN, "write version = 1"),
        ("look = 60" + CHAIN, "above the first block: unknown key 'look'"),
        ("sink = 3", "must be a table"),
        (CHAIN.replace("[beamform]", "[beamformer]"), "unknown table .beamformer.; did you mean 'beamform'"),
        (
            TWO_BEAMS.replace("look = 120", "lok = 120"),
            r"beamform\]\] 2 'right': unknown key 'lok'; did you mean 'look'",
        ),
        (CHAIN.replace("look = 60", ""), r"\[beamform\]: add the key 'look'"),
        (CHAIN + "nme = 'x'", "did you mean 'name'"),
        (with_key(CHAIN, "[beamform]", "bandwidth = -1"), "bandwidth must be a number above 0"),
        (with_key(CHAIN, "[beamform]", "in = 'tcp://nowhere'"), "in must look like tcp://"),
        (TWO_BEAMS.replace('in = "right"', 'in = "rihgt"'), "did you mean 'right'"),
        (TWO_BEAMS.replace('in = "right"', ""), "add the key 'in', with one of left, right, source"),
        (TWO_BEAMS.replace('"left"', '"right"'), "name 'right' is taken"),
        (TWO_BEAMS.replace('"left"', '"Right"'), "name 'right' is taken"),
        (TWO_BEAMS.replace('"left"', '""'), "name must"),
        (TWO_BEAMS + '[[sink]]\nin = "left"\noutput = "./right.npy"', "output .* is taken by sink1"),
        (TWO_BEAMS + '[[sink]]\nin = "left"\noutput = "a/../right.npy"', "output .* is taken by sink1"),
        (
            with_key(CHAIN, "[beamform]", "state = 'out.sigmf-data'").replace("out.npy", "out.sigmf-meta"),
            "output .* is taken by beamform",
        ),
        (with_key(with_key(CHAIN, "[source]", OUT), "[beamform]", OUT), "out .* is taken by source"),
        (with_key(TWO_BEAMS, "[source]", OUT + "consumers = 1"), "consumers is 1, but it feeds 2"),
        (with_key(CHAIN, "[source]", "consumers = 2"), "consumers is 2, but it feeds 1"),
        (with_key(CHAIN, "[source]", "keys = 'k'"), "need 'keys' both, or neither"),
        ("[source]\ninputs = 'in.npy'", "nothing takes its stream"),
        ("[beamform]\nlook = 60", "nothing feeds it"),
        (CHAIN.replace("out.npy", "out.mp3"), "sink: .*out.mp3"),
    ],
)
def test_mistakes_are_named_with_their_place(load, text, message):
    with pytest.raises(SmstreamError, match=message):
        load(text)


def test_only_needs_known_names_and_an_endpoint_at_the_cut(load):
    with pytest.raises(SmstreamError, match="only cannot be 'sorce'; did you mean 'source'"):
        load(CHAIN, only=["sorce"])
    with pytest.raises(SmstreamError, match=r"\[source\]: add the key 'out'"):
        load(CHAIN, only=["source"])


def test_files_are_safe(load, tmp_path):
    for name in ("in.npy", "out.npy"):
        (tmp_path / name).write_text("precious")
    with pytest.raises(SmstreamError, match="add --force"):
        load(CHAIN)
    with pytest.raises(SmstreamError, match="input"):
        load(CHAIN.replace("out.npy", "in.npy"), force=True)
    assert load(CHAIN, force=True)["sink"].force
    assert (tmp_path / "out.npy").read_text() == "precious"


def test_a_graph_has_a_limit_on_its_blocks(load):
    with pytest.raises(SmstreamError, match="has 301 blocks, each a process; keep to 256"):
        load("[source]\ninputs = 'in.npy'\n" + "[[sink]]\n" * 300)


def test_standard_streams_stay_as_they_are_and_serve_one_block_each(load):
    piped = CHAIN.replace("in.npy", "-").replace("out.npy", "-")
    graph = load(piped)
    assert (graph["source"].inputs, graph["sink"].output) == (("-",), "-")
    with pytest.raises(SmstreamError, match="output '-' is taken by sink1"):
        load(piped.replace("[sink]", "[[sink]]") + "[[sink]]\noutput = '-'")


def test_a_duration_goes_to_the_sources_and_needs_one(load):
    assert load(CHAIN, duration=3)["source"].duration == 3
    with pytest.raises(SmstreamError, match="duration ends the sources, and none runs here"):
        load(with_key(CHAIN, "[source]", OUT), only=["beamform", "sink"], duration=3)


def test_a_flag_with_nothing_to_do_gets_a_warning(load):
    locked = load("keys = 'keys'" + with_key(CHAIN, "[beamform]", "open_control = true"))["beamform"]
    assert [warning.split(",")[0] for warning in locked.idle_flags] == [
        "--open-control has no effect with --keys"
    ]
    assert load(CHAIN)["beamform"].idle_flags == []


@pytest.mark.parametrize(
    ("inputs", "channels"),
    [("'kraken2://127.0.0.1'", 5), ("'soapy://driver=uhd'\nchannels = 8", 8), ("'in.npy'", None)],
)
def test_a_beamformer_is_told_how_many_channels_to_compile_for(tmp_path, inputs, channels):
    (tmp_path / "graph.toml").write_text(CHAIN.replace('"in.npy"', inputs))
    assert load_flowgraph(tmp_path / "graph.toml", tmp_path)[1].channels == channels
