"""The radios as users meet them: through the real commands."""

import re
import resource
import signal
import struct

import numpy as np
import pytest
import zmq

from smstream.radios.gnuradio_message import Message, encode
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.heimdall import HeimdallServer, frame_bytes
from tests.support.processes import wait_until
from tests.support.radios import pattern, result_of
from tools.ports import free_endpoint

EMITTERS = [Emitter(angle=60, waveform="qpsk"), Emitter(angle=130, power_db=20, waveform="noise")]


def holds(path, samples):
    return lambda: path.exists() and path.stat().st_size >= samples.nbytes


def test_stock_blocks_feed_a_chain_and_take_its_beam(flowgraph, start, tmp_path):
    x, wanted = synthesize(Scene(channels=4, length=60_000, emitters=EMITTERS))
    x.tofile(tmp_path / "x.cf32")
    antennas, raw, beam, back = (free_endpoint() for _ in range(4))
    source = start("source", f"gr+{antennas}", "--channels", 4, "--out", raw, "--delivery", "lossless")
    rest = [
        start("beamform", "--in", raw, "--out", beam, "--look", 60),
        start("sink", f"gr+{back}", "--in", beam),
    ]
    gnuradio = flowgraph(f"""
        sink = blocks.vector_sink_c()
        top.connect(blocks.file_source(32, "x.cf32"), zeromq.push_sink(8, 4, "{antennas}", 100, True))
        top.connect(zeromq.pull_source(8, 1, "{back}"), sink)
        top.start()
        wait_for_items(sink, {len(x)})
        top.stop()
        top.wait()
        np.save("y.npy", sink.data())
        print(None)
    """)
    result_of(gnuradio)
    source.finish(send=signal.SIGINT)
    for block in rest:
        block.finish()
    assert output_sinr_db(np.load(tmp_path / "y.npy")[20_000:], wanted[20_000:]) > 24


def test_a_kraken_is_beamformed_with_its_array_preset(start, tmp_path):
    scene = Scene(
        channels=5, length=60_000, array="kraken", radius=0.2, frequency=433.92e6, emitters=EMITTERS
    )
    x, wanted = synthesize(scene)
    output = tmp_path / "y.cf32"
    with HeimdallServer(frame_bytes(part, index=n) for n, part in enumerate(np.split(x, 3))) as server:
        process = start(
            "process", server.address, "-o", output, "--look", 60, "--array", "kraken", "--radius", 0.2
        )
        wait_until(holds(output, wanted))
        process.finish(send=signal.SIGINT)  # while the server owes it a frame
    assert output_sinr_db(np.fromfile(output, np.complex64)[20_000:], wanted[20_000:]) > 24


def test_every_signal_of_a_stalled_radio_is_written_to_its_last_sample(start, tmp_path):
    x, wanted = synthesize(Scene(channels=5, length=60_000, emitters=EMITTERS))
    with HeimdallServer(frame_bytes(part, index=n) for n, part in enumerate(np.split(x, 3))) as server:
        looks = "--look", 60, "--look", 130
        process = start("process", server.address, "-o", tmp_path / "y.cf32", *looks, "--array", "ula")
        for look in (60, 130):
            wait_until(holds(tmp_path / f"y-{look}deg.cf32", wanted))
        process.finish(send=signal.SIGINT)


@pytest.mark.parametrize("kind", ["gr+tcp", "kraken"])
def test_huge_claims_are_refused_under_a_memory_cap(start, tmp_path, kind):
    samples, output, link = pattern(100, 5), tmp_path / "out.cf32", free_endpoint()
    tag = struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0)
    claims = [frame_bytes(samples[:0], length=2**32 - 1), frame_bytes(samples[:0], channels=2**32 - 1)]
    with (
        HeimdallServer([*claims, frame_bytes(samples)]) as server,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as push,
    ):
        push.linger, port = 0, push.bind_to_random_port("tcp://127.0.0.1")
        address = server.address if kind == "kraken" else f"gr+tcp://127.0.0.1:{port}"
        source = start("source", address, "--channels", 5, "--out", link, "--delivery", "lossless")
        resource.prlimit(source.process.pid, resource.RLIMIT_DATA, (2**29, 2**29))
        sink = start("sink", output, "--in", link)
        if kind == "gr+tcp":
            push.send(tag + b"\x08\xff\xff\xff\xff" + bytes(2**20))
            push.send(tag + b"\x0a\x0b\xff\xff\xff\xff\x00")
            push.send(encode(Message(samples, 0)))
        wait_until(holds(output, samples))
        source.finish(send=signal.SIGTERM)
    sink.finish()
    assert "dropped a bad message: expected at most" in source.stderr
    assert "2 bad messages" in source.stdout + source.stderr
    assert output.read_bytes() == samples.tobytes()


def test_a_sink_stops_while_it_waits_for_gnuradio(start, tmp_path):
    np.save(tmp_path / "x.npy", pattern(100))
    link = free_endpoint()
    start("source", tmp_path / "x.npy", "--out", link)
    sink = start("sink", f"gr+{free_endpoint()}", "--in", link)
    sink.wait_for("waiting for GNU Radio's ZMQ PULL Source")
    sink.finish(status=1, send=signal.SIGTERM)
    assert "0 samples received, 100 lost" in sink.stdout


def test_a_flowgraph_that_leaves_early_fails_the_run(flowgraph, start, tmp_path):
    """Its queue is short, since what it holds when it leaves counts as received."""
    np.save(tmp_path / "x.npy", pattern(2_000_000, 2))
    link, back = free_endpoint(), free_endpoint()
    start("source", tmp_path / "x.npy", "--out", link)
    sink = start("sink", f"gr+{back}", "--in", link)
    gnuradio = flowgraph(f"""
        source = zeromq.pull_source(8, 2, "{back}", 100, False, 2)
        top.connect(source, blocks.head(16, 1000), blocks.null_sink(16))
        top.run()
        print(None)
    """)
    result_of(gnuradio)
    sink.finish(status=1)
    counts = re.search(r"([\d,]+) samples received, ([\d,]+) lost", sink.stdout).groups()
    received, lost = (int(count.replace(",", "")) for count in counts)
    assert received + lost == 2_000_000
    assert 1000 <= received < 1_000_000
    assert "a flowgraph left before the end" in sink.stderr
