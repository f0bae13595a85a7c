import contextlib
import logging
import re
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import SmstreamError
from smstream.flow.outputs import rtl_tcp, rtl_tcp_client
from smstream.flow.outputs.rtl_tcp import RtlTcpServer, host_and_port
from smstream.protocols.rtl_tcp import split_commands
from smstream.sim.scores import output_sinr_db
from smstream.stream.notices import LongWait
from tests.support.backend import AUTO, framed, from_integers, record
from tests.support.captures import tone
from tests.support.environment import require
from tests.support.processes import PATIENCE_S, wait_until
from tests.support.radios import SYSTEM_PYTHON, flowgraph, result_of
from tools.ports import free_port

__all__ = ["flowgraph"]

FREQUENCY, RATE, GAIN, PPM = 1, 2, 4, 5
TONE = tone(100_000, 0.1) / 2  # 20 kHz above the centre, for half a second


@pytest.fixture
def port(caplog):
    caplog.set_level(logging.INFO)
    return free_port()


@pytest.fixture
def server(port):
    with RtlTcpServer("127.0.0.1", port, None, lambda: False) as served:
        yield served


def connect(port, *commands):
    client = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
    command(client, *commands)
    return client


def command(client, *commands):
    client.sendall(b"".join(struct.pack(">BI", *each) for each in commands))


def samples_to(client):
    with client, client.makefile("rb") as stream:
        assert stream.read(12) == b"RTL0\0\0\0\5\0\0\0\35"
        return from_integers(stream.read(), "u1")


def admit(server, count):
    wait_until(lambda: server.serve() or sum(client.is_ready for client in server._clients) == count)


def play(server, x=TONE, **details):
    for frame in framed(x, **{"rate_hz": 2e5, "frequency_hz": 1e8, "live": True} | details):
        server.write(frame)


def is_tone(y, cycles_per_sample):
    return output_sinr_db(y[500:-500], tone(len(y), cycles_per_sample)[500:-500, 0]) > 35


def test_each_client_has_its_own_rate_and_frequency(server, port):
    asked = [], [(RATE, 1_024_000), (GAIN, 400)], [(FREQUENCY, 100_030_000), (RATE, 48_000)]
    with ThreadPoolExecutor() as pool, server:
        heard = pool.map(samples_to, [connect(port, *commands) for commands in asked])
        admit(server, 3)
        play(server)
    for y, rate_hz, tone_hz in zip(heard, (2e5, 1_024_000, 48_000), (20e3, 20e3, -10e3), strict=True):
        assert len(y) == rate_hz / 2
        assert is_tone(y, tone_hz / rate_hz)
    assert server.lost == 0


@pytest.mark.parametrize(
    "frequency_hz", [1e8, None], ids=["known centre", "the first asked for is the centre"]
)
def test_a_client_retunes_and_loses_nothing(server, port, frequency_hz):
    with ThreadPoolExecutor() as pool, server:
        heard = pool.submit(samples_to, client := connect(port, (FREQUENCY, 10**8), (RATE, 100_000)))
        admit(server, 1)
        play(server, frequency_hz=frequency_hz)
        command(client, (FREQUENCY, 100_050_000))
        wait_until(lambda: server.serve() or 100_050_000 in server._clients[0]._asked.values())
        play(server, frequency_hz=frequency_hz)
    before, after = heard.result().reshape(2, 50_000)
    assert is_tone(before, 0.2)
    assert is_tone(after, -0.3)


def test_impossible_requests_get_advice(server, port, caplog):
    with ThreadPoolExecutor() as pool, server:
        heard = pool.map(samples_to, [connect(port, each) for each in ((FREQUENCY, 2**32 - 1), (RATE, 0))])
        admit(server, 2)
        play(server)
    elsewhere, no_rate = heard
    assert len(elsewhere) == len(no_rate) == len(TONE)
    assert np.abs(elsewhere).max() < 0.01
    assert "tune it to 100 MHz ± 100 kHz" in caplog.text
    assert "cannot have 0 S/s" in caplog.text


def test_a_slow_client_loses_only_its_own_samples(server, port, caplog, monkeypatch):
    monkeypatch.setattr(rtl_tcp, "BACKLOG_S", 0.1)
    x, rounds = tone(200_000, 0.125) / 2 + 0.25, 30
    with ThreadPoolExecutor() as pool, server:
        heard, stalled = pool.submit(samples_to, connect(port)), connect(port)
        admit(server, 2)
        for _ in range(rounds):
            play(server, x)
            wait_until(lambda: server.serve() or not server._clients[0].behind_s)
        assert "reads too slowly" in server.warnings[0]
        assert server._clients[1]._queued_bytes <= rtl_tcp_client.BACKLOG_S * 2e5 * 2
        late = pool.submit(samples_to, stalled)
        wait_until(lambda: server.serve() or not server._clients[1].behind_s)
    sent, received = rounds * len(x), len(late.result())
    assert len(heard.result()) == sent > received
    assert f"{sent:,} samples sent, {received:,} received, {sent - received:,} lost" in caplog.text
    assert server.lost == 0
    assert late.result().mean() == pytest.approx(0.25, abs=0.01), "I and Q were swapped"


def test_what_every_client_lost_is_counted_once(server, port, caplog, monkeypatch):
    monkeypatch.setattr(rtl_tcp, "BACKLOG_S", 0)
    with server, connect(port), connect(port):
        admit(server, 2)
        for _ in range(40):
            play(server)
        server.close()
    least = min(int(count.replace(",", "")) for count in re.findall(r"received, ([\d,]+) lost", caplog.text))
    assert least > 0
    assert server.lost == pytest.approx(least, abs=10_000)


@pytest.mark.parametrize("ppm", [50, -50])
def test_a_clients_ppm_moves_the_centre(server, port, ppm):
    with ThreadPoolExecutor() as pool, server:
        heard = pool.submit(samples_to, connect(port, (FREQUENCY, 10**8), (PPM, ppm % 2**32)))
        admit(server, 1)
        play(server)
    assert is_tone(heard.result(), (20e3 + 100 * ppm) / 2e5)


@pytest.mark.parametrize("length", [50_000, 100_000], ids=["ends first", "pauses"])
def test_a_recording_waits_for_a_client_that_connects_long_before_it_reads(port, caplog, monkeypatch, length):
    """As Gqrx does, from its launch until Play is pressed."""
    monkeypatch.setattr(rtl_tcp, "LongWait", lambda: LongWait(0.2))
    monkeypatch.setattr(rtl_tcp, "BACKLOG_S", 0.1)
    monkeypatch.setattr(rtl_tcp_client, "BACKLOG_S", 0.5)
    with ThreadPoolExecutor() as pool:
        serving = pool.submit(record, f"rtltcp://:{port}", framed(TONE[:length], rate_hz=2e5))
        wait_until(lambda: "no login" in caplog.text)
        client = connect(port, (RATE, 2_000_000))
        wait_until(lambda: serving.done() or "press Play" in caplog.text)
        assert not serving.done()
        y = samples_to(client)
    assert (len(y), serving.result().lost) == (10 * length, 0)


def test_gr_osmosdr_stops_at_the_end_of_a_recording(flowgraph, port, caplog):
    require(any(SYSTEM_PYTHON.parent.parent.glob("lib/python3/dist-packages/osmosdr")), "gr-osmosdr")
    with ThreadPoolExecutor() as pool:
        serving = pool.submit(record, f"rtltcp://:{port}", framed(TONE, rate_hz=2e5, frequency_hz=1e8))
        wait_until(lambda: "no login" in caplog.text)
        gnuradio = flowgraph(f"""
            import osmosdr
            source, sink = osmosdr.source("rtl_tcp=127.0.0.1:{port}"), blocks.vector_sink_c()
            source.set_sample_rate(250e3)
            source.set_center_freq(1e8)
            source.set_freq_corr(-50)
            top.connect(source, sink)
            top.run()
            y = np.array(sink.data())
            print((len(y), float(np.argmax(np.abs(np.fft.fft(y))) * 250e3 / len(y))))
        """)
        length, tone_hz = result_of(gnuradio)
    assert 125_000 - 8192 <= length <= 125_000
    assert (tone_hz, serving.result().lost) == (pytest.approx(15e3, abs=10), 0)


def test_clients_come_and_go_and_what_nobody_heard_is_lost(server, port, caplog):
    play(server)
    with connect(port) as first:
        admit(server, 1)
        play(server, TONE[:1000])
        first.recv(2012, socket.MSG_WAITALL)
    admit(server, 0)
    play(server)
    with ThreadPoolExecutor() as pool, server:
        heard = pool.submit(samples_to, connect(port))
        admit(server, 1)
        play(server)
    assert len(heard.result()) == len(TONE)
    assert "left: 1,000 samples sent, 1,000 received, 0 lost" in caplog.text
    assert (server.lost, server.fault) == (2 * len(TONE), "")


def test_a_recording_waits_for_its_first_client_and_plays_in_real_time(port, caplog):
    frames = framed(2 * TONE, rate_hz=2e5, beamformer=AUTO, unpaced=True)
    with ThreadPoolExecutor() as pool:
        serving = pool.submit(record, f"rtltcp://:{port}", frames, output_rate=1e5)
        wait_until(lambda: "no login" in caplog.text)
        connect(port).close()  # a probe of the port is no client
        wait_until(lambda: "left" in caplog.text)
        started, y = time.monotonic(), samples_to(connect(port))
    assert time.monotonic() - started > 0.5
    assert (len(y), serving.result().lost) == (50_000, 0)
    assert is_tone(y, 0.2)
    assert f"127.0.0.1:{port}, to this machine only" in caplog.text


def test_stopping_before_any_client_loses_all(port):
    assert record(f"rtltcp://:{port}", framed(TONE, rate_hz=2e5), lambda: True).lost == len(TONE)


def test_the_number_of_clients_has_a_limit(server, port, caplog):
    with contextlib.ExitStack() as held:
        clients = [held.enter_context(connect(port)) for _ in range(rtl_tcp.MAX_CLIENTS + 1)]
        wait_until(lambda: server.serve() or "turned away" in caplog.text)
        assert [client.recv(4) for client in clients[-2:]] == [b"RTL0", b""]


def test_what_cannot_be_served_is_refused(server, port, monkeypatch):
    monkeypatch.setattr(rtl_tcp, "DEFAULT_PORT", port)
    with pytest.raises(SmstreamError, match=r"in use.*KrakenSDR Suite"):
        record(f"rtltcp://127.0.0.1:{port}", [])
    with pytest.raises(SmstreamError, match="has 2 channels"):
        play(server, np.ones((5, 2)))
    with pytest.raises(SmstreamError, match="gives no sample rate"):
        play(server, rate_hz=None)


def test_addresses():
    assert host_and_port("rtltcp://") == ("127.0.0.1", 1234)
    assert host_and_port(" RTLTCP://*:5/") == ("0.0.0.0", 5)
    assert host_and_port("rtltcp://[::1]:5") == ("::1", 5)
    for address in ("rtltcp://a:0", "rtltcp://a:b", "rtltcp://a?rate=1", "rtltcp://[", "rtltcp://1234"):
        with pytest.raises(SmstreamError, match=re.escape("must look like")):
            host_and_port(address)


@given(st.binary(max_size=60), st.integers(0, 60))
def test_commands_may_be_cut_anywhere(content, cut):
    first, rest = split_commands(content[:cut])
    second, rest = split_commands(rest + content[cut:])
    assert (first | second, rest) == split_commands(content)
