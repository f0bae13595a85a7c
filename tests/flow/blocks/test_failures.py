"""The three blocks as real processes, when they are killed, stalled, interrupted or misused."""

import resource
import signal
import time

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer
from smstream.stream.notices import REPEAT_S
from smstream.stream.telemetry_link import TelemetryListener
from tests.support.chains import LOOK, captures, counts, jammed, paced_twin, recorded, wait_for_growth
from tests.support.processes import PATIENCE_S, is_listening, smstream, wait_until

KILLED = -signal.SIGKILL


def holes(output):
    """Samples missing from a SigMF recording, before its last capture."""
    position, index = captures(output)[-1]
    return index - position


def stall(block, until):
    block.process.send_signal(signal.SIGSTOP)
    until()


@pytest.fixture
def running(chain):
    """``running(*source_options)`` gives source, beamformer and sink once samples reach the file."""

    def run(*options):
        blocks = chain.endless_source(*options), chain.beamform(), chain.sink()
        wait_for_growth(chain.output)
        return blocks

    return run


def test_lossless_waits_for_a_stalled_sink(chain, running):
    source, beamformer, sink = running()
    stall(sink, lambda: source.wait_for("waiting for beamform"))
    beamformer.wait_for("waiting for the sink of out.sigmf-meta")
    sink.process.send_signal(signal.SIGCONT)
    wait_for_growth(chain.output)
    (sent,) = counts(source.finish(send=signal.SIGINT))
    assert counts(beamformer.finish()) == counts(sink.finish()) == (sent, 0)
    expected = SMCMGSCBeamformer(ULA(4), LOOK).process(chain.looped(sent)).y
    assert np.array_equal(recorded(chain.output), expected)


@pytest.mark.parametrize("slow", ["beamform", "the sink of out.sigmf-meta"])
def test_live_drops_for_a_stalled_block_and_accounts_for_every_sample(chain, running, slow):
    started = time.monotonic()
    source, beamformer, sink = running("--delivery", "live")
    producer, stalled = (source, beamformer) if slow == "beamform" else (beamformer, sink)
    holes_before = holes(chain.output)
    warned = producer.stderr.count(f"{slow} is too slow")  # a busy machine may have made it so already
    stall(stalled, lambda: wait_until(lambda: producer.stderr.count(f"{slow} is too slow") > warned))
    if stalled is sink:
        with TelemetryListener(chain.telemetry) as listener:
            wait_until(lambda: f"{slow} is too slow" in str(listener.receive(PATIENCE_S).warnings))
    stalled.process.send_signal(signal.SIGCONT)
    wait_until(lambda: holes(chain.output) > holes_before)
    (sent,) = counts(source.finish(send=signal.SIGINT))
    received, lost = counts(sink.finish())
    assert sum(counts(beamformer.finish())) == received + lost == sent
    assert (len(recorded(chain.output)), holes(chain.output)) == (received, lost)
    assert np.abs(recorded(chain.output)[-1000:]) == pytest.approx(1, abs=0.3)  # still locked
    assert producer.stderr.count("too slow") <= 1 + (time.monotonic() - started) / REPEAT_S


def test_a_live_source_ends_with_nobody_listening(chain):
    assert counts(chain.source("--delivery", "live").finish()) == (50_001,)


def test_the_chain_resumes_after_the_beamformer_is_killed(chain, running):
    source, beamformer, sink = running()
    stall(beamformer, lambda: source.wait_for("waiting for beamform"))  # so that frames are on their way
    beamformer.finish(KILLED, send=signal.SIGKILL)
    beamformer = chain.beamform()
    wait_until(lambda: holes(chain.output))
    (sent,) = counts(source.finish(1, send=signal.SIGINT))
    received, lost = counts(sink.finish(1))
    assert sum(counts(beamformer.finish(1))) == received + lost == sent
    assert (len(recorded(chain.output)), holes(chain.output)) == (received, lost)
    assert f"error: this lossless run is not whole: {lost:,} samples were lost" in sink.stderr


def test_the_chain_resumes_after_the_sink_is_killed(chain, tmp_path):
    source, sink = chain.endless_source(), chain.sink(direct=True)
    wait_for_growth(chain.output)
    stall(sink, lambda: source.wait_for("waiting for the sink"))
    sink.finish(KILLED, send=signal.SIGKILL)
    sink = chain.sink(output=(second := tmp_path / "second.sigmf-meta"), direct=True)
    wait_for_growth(second)
    (sent,) = counts(source.finish(1, send=signal.SIGINT))
    received, lost = counts(sink.finish(1))
    x, before, after = chain.looped(sent).ravel(), recorded(chain.output), recorded(second)
    assert received + lost == sent
    assert np.array_equal(before, x[: len(before)])
    assert np.array_equal(after, x[4 * lost :])


def test_the_chain_resumes_after_the_source_is_killed(chain, running):
    source, beamformer, sink = running()
    source.finish(KILLED, send=signal.SIGKILL)
    chain.source("--rate", "200k").finish()
    assert counts(beamformer.finish(1)) == counts(sink.finish(1)) == (len(recorded(chain.output)), 0)
    restart = len(recorded(chain.output)) - 50_001
    assert captures(chain.output) == [(0, 0), (restart, restart)]
    assert "the source stopped without ending its stream" in sink.stderr


def test_a_new_stream_with_other_channels_is_refused_by_name(chain, running):
    source, beamformer, sink = running()
    source.finish(KILLED, send=signal.SIGKILL)
    np.save(chain.input, jammed(5000, channels=3))
    chain.source("--rate", "200k")
    for block in (beamformer, sink):
        assert "changed from 4 to 3 channels" in block.finish(1).stderr
    y = recorded(chain.output)
    assert np.array_equal(y, paced_twin().process(chain.looped(len(y))).y)


def test_a_new_stream_with_another_rate_goes_whole_to_the_next_sink(chain, tmp_path):
    source, sink = chain.endless_source(), chain.sink(direct=True)
    wait_for_growth(chain.output)
    source.finish(KILLED, send=signal.SIGKILL)
    source = chain.source("--rate", "1M")
    assert "from 4 channels at 200 kS/s to 4 channels at 1 MS/s" in sink.finish(1).stderr
    chain.sink(output=tmp_path / "new.npy", direct=True).finish()
    source.finish()
    assert np.array_equal(np.load(tmp_path / "new.npy"), chain.x)


def test_a_beamformer_that_is_stopped_and_restarted_from_its_state_changes_nothing(chain, tmp_path):
    options = "--state", tmp_path / "beam.state", "--tune", "1k", "--bandwidth", "60k"
    source, beamformer, sink = chain.endless_source(), chain.beamform(*options), chain.sink()
    wait_for_growth(chain.output)
    first, _ = counts(beamformer.finish(send=signal.SIGTERM))
    beamformer = chain.beamform(*options)
    beamformer.wait_for("continuing from")
    (sent,) = counts(source.finish(send=signal.SIGINT))
    assert counts(beamformer.finish()) == (sent - first, 0)
    sink.finish()
    np.save(chain.input, chain.looped(sent))
    paced = "--rate", "200k", "--realtime"  # as the chain was, so that it does not learn first
    smstream("process", chain.input, "-o", tmp_path / "whole.npy", "--look", LOOK, *paced, *options[2:])
    assert np.array_equal(recorded(chain.output), np.load(tmp_path / "whole.npy"))


def test_ctrl_c_on_the_whole_chain_drains_it(chain, running):
    blocks = running()
    for block in reversed(blocks):
        block.process.send_signal(signal.SIGINT)
    source, beamformer, sink = (counts(block.finish()) for block in blocks)
    assert beamformer == sink == (*source, 0) == (len(recorded(chain.output)), 0)


@pytest.mark.parametrize(
    ("name", "number"), [("source", signal.SIGTERM), ("beamform", signal.SIGINT), ("sink", signal.SIGTERM)]
)
def test_a_signal_ends_a_block_whose_peers_are_frozen(chain, running, name, number):
    blocks = dict(zip(["source", "beamform", "sink"], running(), strict=True))
    block = blocks.pop(name)
    for peer in blocks.values():
        peer.process.send_signal(signal.SIGSTOP)
    block.finish(send=number)  # past its time limit, the watchdog would end it with another status
    assert block.stdout.startswith(f"{name}: ")
    assert not {"source": is_listening(chain.raw), "beamform": is_listening(chain.beam), "sink": False}[name]


def test_a_sink_that_runs_out_of_room_keeps_whole_samples(chain):
    chain.source()
    sink = chain.sink(
        direct=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (700_001,) * 2)
    )
    assert "it keeps the first 21875 snapshots" in sink.finish(1).stderr
    assert np.array_equal(recorded(chain.output), chain.x[:21_875].ravel())


def test_mistakes_on_the_command_line_get_one_line_each(chain):
    chain.source()
    wait_until(lambda: is_listening(chain.raw))
    beamform = "beamform", "--in", chain.raw, "--look", LOOK
    mistakes = {
        ("source", chain.input, "--out", chain.raw): (1, "the address is in use"),
        ("source", chain.input, "--out", "127.0.0.1:5550"): (2, "--out must look like tcp://"),
        ("source", chain.input, "--out", chain.beam, "--realtime"): (2, "--rate is needed for real time"),
        ("sink", chain.input, "--in", chain.beam): (1, "add --force"),
        (*beamform, "--out", chain.raw): (2, "--out needs an endpoint of its own"),
        # The endpoint is refused before anything is bound.
        (*beamform, "--out", chain.beam, "--control", "tcp://*:5553"): (2, "add --keys, or --open-control"),
    }
    for arguments, (status, advice) in mistakes.items():
        (line,) = smstream(*arguments, status=status).stderr.splitlines()
        assert advice in line


def test_a_sink_does_not_overwrite_what_the_source_is_playing(chain):
    chain.source()
    wait_until(lambda: is_listening(chain.raw), "the source")
    sink = chain.sink("--force", output=chain.input, direct=True).finish(status=1)
    assert "is the input of a running source" in sink.stderr
    np.testing.assert_array_equal(np.load(chain.input), chain.x)
