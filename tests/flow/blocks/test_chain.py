"""The three blocks as real processes, when nothing goes wrong."""

import itertools
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq

from smstream import ULA, SMCMGSCBeamformer
from smstream.errors import SmstreamError
from smstream.stream.control import Command, send_command
from smstream.stream.link.keys import create_keys
from smstream.stream.link.sockets import Client
from smstream.stream.telemetry_link import TelemetryListener
from tests.support.chains import (
    LOOK,
    captures,
    counts,
    paced_twin,
    recorded,
    through_the_manuals_chain,
    wait_for_growth,
)
from tests.support.environment import ROOT, shared
from tests.support.heimdall import HeimdallServer, frame_bytes
from tests.support.processes import PATIENCE_S, is_listening, smstream, wait_until


def library(x, look=LOOK):
    """A chain learns from the start of a recording before its first output."""
    beamformer = SMCMGSCBeamformer(ULA(x.shape[1]), look)
    beamformer.learn(x[:65_536])
    return beamformer.process(x)


@pytest.mark.parametrize("order", [*itertools.permutations(["source", "beamform", "sink"])], ids="-".join)
def test_any_start_order_gives_what_one_library_call_gives(chain, order):
    blocks = {}
    for name in order:
        blocks[name] = getattr(chain, name)(*(["--frame-size", 1000] if name == "source" else []))
        if name == "sink" and name != order[-1]:
            blocks[name].wait_for("waiting for")
        elif name != order[-1]:
            wait_until(lambda name=name: is_listening(chain.raw if name == "source" else chain.beam))
    results = {name: counts(block.finish()) for name, block in blocks.items()}
    assert results == {"source": (50_001,), "beamform": (50_001, 0), "sink": (50_001, 0)}
    assert np.array_equal(recorded(chain.output), library(chain.x).y)


def test_the_three_commands_of_the_manual_on_a_real_recording(start, tmp_path):
    from scipy.io import loadmat

    recording = shared("recordings/signal118.mat")
    y = through_the_manuals_chain(start, recording, tmp_path / "out.sigmf-meta")
    assert np.array_equal(y, library(loadmat(recording)["X"]).y)


def test_one_source_feeds_a_sink_and_the_example_client_every_sample(chain, tmp_path):
    source = chain.source("--consumers", 2, "--frame-size", 999)
    sink = chain.sink(output=tmp_path / "raw.npy", direct=True)
    command = [sys.executable, ROOT / "examples/client.py", chain.raw]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE_S).stdout
    assert printed.splitlines()[-1] == "50001 samples received, 0 lost"
    assert printed.splitlines()[0] == f"sample 0: {10 * np.log10(np.mean(np.abs(chain.x[:999]) ** 2)):.1f} dB"
    source.finish(), sink.finish()
    assert np.array_equal(np.load(tmp_path / "raw.npy"), chain.x)


def test_telemetry_tells_each_samples_update_and_a_frozen_listener_changes_nothing(chain):
    with TelemetryListener(chain.telemetry) as listener, Client(zmq.SUB, chain.telemetry, None, 1) as frozen:
        frozen.socket.subscribe(b"")
        beamformer, sink = chain.beamform(), chain.sink()
        assert send_command(chain.control, Command(), timeout_s=PATIENCE_S)["state"] == "waiting"
        source = chain.source("--frame-size", 500)
        reports = [listener.receive(PATIENCE_S)]
        while not reports[-1].end:
            reports.append(listener.receive(PATIENCE_S))
        source.finish(), beamformer.finish(), sink.finish()
    expected, last = library(chain.x), reports[-2]
    assert np.array_equal(recorded(chain.output), expected.y)
    assert np.array_equal(np.concatenate([report.gamma for report in reports]), expected.gamma)
    assert np.array_equal(np.concatenate([report.updated for report in reports]), expected.updated)
    span = slice(reports[20].first_sample, reports[20].first_sample + 500)
    assert reports[20].update_rate == expected.updated[span].mean()
    error = np.abs(expected.y[span]) ** 2 - 1
    assert reports[20].modulus_error == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-3)
    assert reports[20].levels_db == pytest.approx(20, abs=1)
    assert (last.state, last.received_samples, last.lost_samples) == ("locked", 50_001, 0)
    assert np.array_equal(reports[0].preview.snapshots, chain.x[: reports[1].first_sample])


def test_commands_take_effect_at_the_samples_that_they_report(chain):
    source, beamformer, sink = chain.endless_source(), chain.beamform(), chain.sink()
    changes = {
        ("--freeze",): lambda b: setattr(b, "frozen", True),
        ("--look", 115, "--resume"): lambda b: (b.steer(115), setattr(b, "frozen", False)),
        ("--reset",): lambda b: b.reset(),
    }
    samples = []
    for flags in changes:
        wait_for_growth(chain.output)
        assert "at most 180" in smstream("control", chain.control, "--look", 999, "--reset", status=1).stderr
        samples.append(json.loads(smstream("control", chain.control, *flags, "--json").stdout)["sample"])
    with TelemetryListener(chain.telemetry) as listener:
        assert [change.sample for change in listener.receive(PATIENCE_S).changes] == samples
    (sent,) = counts(source.finish(send=signal.SIGINT))
    assert counts(beamformer.finish()) == counts(sink.finish()) == (sent, 0)

    twin, pieces = paced_twin(), np.split(chain.looped(sent), samples)
    expected = [twin.process(pieces[0]).y]
    for change, piece in zip(changes.values(), pieces[1:], strict=True):
        change(twin)
        expected.append(twin.process(piece).y)
    assert np.array_equal(recorded(chain.output), np.concatenate(expected))
    assert (samples[1], samples[1]) in captures(chain.output)


def test_with_keys_a_stranger_hears_nothing_and_changes_nothing(chain, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    smstream("keygen", ours, "--name", "host")
    create_keys(theirs, "stranger")
    (theirs / "host.key").write_bytes((ours / "host.key").read_bytes())
    source, *others = [start("--keys", ours) for start in (chain.endless_source, chain.beamform, chain.sink)]
    wait_for_growth(chain.output)
    with pytest.raises(SmstreamError, match="refused our key"):
        send_command(chain.control, Command(look=90), theirs, PATIENCE_S)
    with pytest.raises(SmstreamError, match="no answer"):
        send_command(chain.control, Command(look=90), timeout_s=0.5)
    with (
        TelemetryListener(chain.telemetry, theirs) as spy,
        pytest.raises(SmstreamError, match="refused our key"),
    ):
        spy.receive(PATIENCE_S)
    with TelemetryListener(chain.telemetry) as plain, TelemetryListener(chain.telemetry, ours) as listener:
        assert listener.receive(PATIENCE_S).changes == ()
        assert plain.receive(0.3) is None
    assert send_command(chain.control, Command(), ours, PATIENCE_S)["look_deg"] == LOOK
    (sent,) = counts(source.finish(send=signal.SIGTERM))
    assert [counts(block.finish()) for block in others] == [(sent, 0)] * 2
    assert np.array_equal(recorded(chain.output), paced_twin().process(chain.looped(sent)).y)


def test_a_radio_is_live_and_its_losses_are_counted_down_the_chain(chain, start):
    pieces = np.split(chain.x[:30_000], 3)
    with HeimdallServer(frame_bytes(x, index=k) for k, x in zip((0, 1, 3), pieces, strict=True)) as radio:
        sink = chain.sink(direct=True)
        source = start("source", radio.address, "--out", chain.raw, "--consumers", 1)
        wait_until(lambda: chain.output.exists() and len(captures(chain.output)) == 2)
        sent, lost_by_radio = counts(source.finish(send=signal.SIGINT))
    received, lost = counts(sink.finish())
    assert (sent, lost, lost_by_radio) == (received + lost, 10_000, 10_000)
    assert captures(chain.output) == [(0, 0), (20_000, 30_000)]


def test_source_and_sink_never_import_numba(chain, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    for block in (chain.source(), chain.sink(direct=True)):
        imports = block.finish().stderr
        assert " zmq\n" in imports
        assert "numba" not in imports
