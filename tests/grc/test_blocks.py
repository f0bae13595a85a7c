import json

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.radios import pattern, result_of
from tools.ports import free_endpoint

EMITTERS = [Emitter(angle=60, waveform="qpsk"), Emitter(angle=130, power_db=20, waveform="noise")]


def write_grc(path, blocks, connections):
    """JSON is YAML too. Each block is (id, parameters), by name."""
    options = {"id": path.stem, "generate_options": "no_gui", "run_options": "run"}
    listed = [
        {
            "name": name,
            "id": kind,
            "parameters": {key: str(value) for key, value in values.items()},
            "states": {},
        }
        for name, (kind, values) in blocks.items()
    ]
    wires = [list(map(str, wire)) for wire in connections]
    graph = {"options": {"parameters": options, "states": {}}, "blocks": listed, "connections": wires}
    path.write_text(json.dumps(graph | {"metadata": {"file_format": 1}}))
    return path


def test_a_flowgraph_sends_its_antennas_through_a_chain_and_takes_the_beam_back(grcc, run, start, tmp_path):
    x, signal = synthesize(Scene(channels=3, length=50_001, array="uca", radius=0.3, emitters=EMITTERS))
    x.T.tofile(tmp_path / "planar.cf32")
    out, back = free_endpoint(), free_endpoint()
    part = {"file": tmp_path / "planar.cf32", "repeat": False, "length": len(x)}
    metres = {"array": "uca", "size": 0.6, "units": "metres", "carrier": 299_792_458 / 2}
    blocks = {f"antenna{k}": ("blocks_file_source", part | {"offset": k * len(x)}) for k in range(3)} | {
        "to_chain": ("smstream_sink", {"endpoint": out, "channels": 3, "rate": 1e6}),
        "from_chain": ("smstream_source", {"endpoint": back}),
        "beam": ("smstream_beamformer", {"channels": 3, "look": 60, "settings": {"psi": 0.002}} | metres),
        "outside": ("blocks_vector_sink_x", {}),
        "inside": ("blocks_vector_sink_x", {}),
    }
    wires = [(f"antenna{k}", 0, block, k) for k in range(3) for block in ("to_chain", "beam")]
    grcc(
        write_grc(
            tmp_path / "loop.grc", blocks, [*wires, ("from_chain", 0, "outside", 0), ("beam", 0, "inside", 0)]
        )
    )

    beamform = start("beamform", "--in", out, "--out", back, "--look", 60, "--radius", 0.3, "--psi", 0.002)
    flowgraph = run("""
        import loop
        top = loop.loop()
        top.run()
        np.savez("out.npz", inside=top.inside.data(), outside=top.outside.data())
        print(tags_of(top.outside))
    """)
    assert result_of(flowgraph) == [(0, "rx_rate", 1e6)]
    beamform.finish()
    beams = np.load(tmp_path / "out.npz")
    assert output_sinr_db(beams["outside"][20_000:], signal[20_000:]) > 20
    assert output_sinr_db(beams["inside"], beams["outside"]) > 60  # equal, but for two builds of NumPy


def test_level_nulls_elevation_taps_and_each_kind_of_look(grcc, run, tmp_path):
    emitters = [
        Emitter(angle=60, waveform="qpsk", power_db=6),
        Emitter(angle=130, waveform="fm", power_db=20),
    ]
    x, signal = synthesize(Scene(channels=4, length=40_000, noise_db=-20, emitters=emitters))
    x.T.tofile(tmp_path / "planar.cf32")
    part = {
        "file": tmp_path / "planar.cf32",
        "repeat": False,
        "length": len(x),
        "begin_tag": "pmt.intern('go')",
    }
    beams = {
        "level": {"look": 60, "level": "antenna", "elevation": 0},
        "taps": {"look": 60, "taps": 9},
        "chosen": {"look": 60, "taps": "auto"},
        "nulled": {"target": "any", "nulls": "unwanted"},
        "second": {"target": "emitter", "emitter": 2, "null_names": "steady, emitter-3"},
        "band": {"target": "all", "rate": 48_000},
        "paper": {"look": 60, "settings": {"mode": "paper", "noise_power": 0.01}},
    }
    blocks = {f"antenna{k}": ("blocks_file_source", part | {"offset": k * len(x)}) for k in range(4)}
    blocks["unwanted"] = "variable", {"value": 130}
    wires = []
    for name, parameters in beams.items():
        blocks |= {name: ("smstream_beamformer", parameters), f"{name}_sink": ("blocks_vector_sink_x", {})}
        wires += [*((f"antenna{k}", 0, name, k) for k in range(4)), (name, 0, f"{name}_sink", 0)]
    grcc(write_grc(tmp_path / "beams.grc", blocks, wires))
    flowgraph = run(f"""
        import beams
        top = beams.beams()
        top.run()
        np.savez("out.npz", **{{name: getattr(top, name + "_sink").data() for name in {list(beams)}}})
        top.set_unwanted(60)
        top.set_unwanted(999)
        nulls = top.nulled._beamformer.null_deg + top.second._beamformer.null_deg
        print(([each[:2] for each in tags_of(top.taps_sink)], top.second._beamformer.look_deg, nulls))
    """)
    assert result_of(flowgraph) == ([(0, "go")], "emitter-2", (60, "steady", "emitter-3"))
    out, settled = np.load(tmp_path / "out.npz"), slice(20_000, 39_900)
    for name in ("level", "taps", "chosen", "nulled"):
        assert output_sinr_db(out[name][settled], signal[settled]) > 25, name
    assert (len(out["level"]), len(out["paper"]), len(out["taps"])) == (len(x), len(x), len(x) - 4)
    whole_band = SMCMGSCBeamformer(ULA(4), "all")
    whole_band.set_rate(48_000)
    assert out["band"] == pytest.approx(whole_band.process(x).y[whole_band.delay :], abs=1e-2)
    levels_db = [10 * np.log10(np.mean(np.abs(out[name][settled]) ** 2)) for name in ("level", "taps")]
    assert levels_db == pytest.approx([6, 0], abs=0.5)


def test_tags_reach_a_recording_and_come_back_from_it(run, start, tmp_path):
    out, back, recording = free_endpoint(), free_endpoint(), tmp_path / "tagged.sigmf-meta"
    sink = start("sink", recording, "--in", out)
    flowgraph = run(f"""
        import smstream.grc
        def at(seconds):
            return pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(seconds))
        tags = [tag(0, "rx_time", at(0)), tag(2500, "rx_time", at(0.5))]
        tags.append(tag(0, "rx_rate", pmt.from_double(1e4)))
        to_chain = smstream.grc.ChainSink("{out}", 2, frequency=1e8)
        for port, channel in enumerate(pattern(40_000, 2).T):
            top.connect(blocks.vector_source_c(channel, False, 1, tags), (to_chain, port))
        top.run()

        top, from_chain = gr.top_block(), smstream.grc.ChainSource("{back}", 2)
        sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
        for port, sink in enumerate(sinks):
            top.connect((from_chain, port), sink)
        top.run()
        np.save("back.npy", [sink.data() for sink in sinks])
        print(sorted(each for each in tags_of(sinks[1]) if each[1] != "rx_rate"))
    """)
    sink.finish()
    source = start("source", recording, "--out", back)
    assert result_of(flowgraph) == [
        (0, "rx_freq", 1e8),
        (0, "rx_time", (1_700_000_000, 0.0)),
        (2500, "rx_freq", 1e8),
        (2500, "rx_time", (1_700_000_000, 0.5)),
    ]
    source.finish()
    np.testing.assert_array_equal(np.load(tmp_path / "back.npy").T, pattern(40_000, 2))


@pytest.mark.parametrize("live", [False, True])
def test_a_flowgraph_stops_with_no_chain_there_and_only_live_delivery_lets_it_run(run, live):
    flowgraph = run(f"""
        import smstream.grc
        to_chain = smstream.grc.ChainSink("{free_endpoint()}", live={live})
        from_chain = smstream.grc.ChainSource("{free_endpoint()}")
        top.connect(blocks.null_source(8), blocks.throttle(8, 1e6), to_chain)
        top.connect(from_chain, blocks.null_sink(8))
        for _ in range(2):
            top.start()
            wait_for_items(to_chain, 100_000) if {live} else time.sleep(0.3)
            taken = to_chain.nitems_read(0)
            top.stop()
            top.wait()
        print(taken)
    """)
    assert (result_of(flowgraph) > 0) == live


def test_mistakes_are_named(run, start, tmp_path, capfd):
    endpoint = free_endpoint()
    np.save(tmp_path / "two.npy", pattern(100, 2))
    start("source", tmp_path / "two.npy", "--out", endpoint)
    flowgraph = run(f"""
        import smstream.grc
        from_chain = smstream.grc.ChainSource("{endpoint}")
        top.connect(from_chain, blocks.null_sink(8))
        top.run()
        errors = []
        for make in (
            lambda: smstream.grc.Beamformer(4, 60, spaceing=0.4),
            lambda: smstream.grc.Beamformer(4, "strongest"),
            lambda: smstream.grc.ChainSink("{endpoint}"),
        ):
            try:
                make()
            except smstream.SmstreamError as error:
                errors.append(str(error))
        print(errors)
    """)
    misspelt, strongest, taken = result_of(flowgraph)
    assert "did you mean 'spacing'" in misspelt
    assert "look must be an angle" in strongest
    assert "in use" in taken
    assert "has 2 channels; set Channels to match" in capfd.readouterr().err
