"""The supervisor with real processes, and each example flowgraph."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import load_scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import SceneStream, synthesize
from tests.support.environment import ROOT
from tests.support.heimdall import HeimdallServer, frame_bytes
from tests.support.processes import COMMAND, PATIENCE_S, smstream, wait_until
from tests.support.recordings import samples_of
from tools.chain_rig import counts_in, workers_of
from tools.ports import free_endpoint

ENDLESS = """
[source]
inputs = "../scenes/jammer.toml"
loop = true
realtime = true

[beamform]
name = "beam"
look = 60

[sink]
output = "out.cf32"
"""


@pytest.fixture
def graphs(tmp_path):
    for folder in ("scenes", "flowgraphs"):
        (tmp_path / folder).mkdir()
        for path in (ROOT / "examples" / folder).glob("*.toml"):
            shutil.copy(path, tmp_path / folder)
    return tmp_path / "flowgraphs"


@pytest.fixture
def running(graphs, start):
    """The supervisor of a graph that is recording, and the process ids of its source, beam and sink."""
    (graphs / "endless.toml").write_text(ENDLESS)
    run = start("run", graphs / "endless.toml")
    wait_until(
        lambda: has_samples(graphs / "out.cf32") or run.process.poll() is not None, "the first samples"
    )
    pid = run.process.pid
    children = [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    assert len(children) == 3
    return run, children


def has_samples(path):
    return path.exists() and path.stat().st_size


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def scratch_of(run):
    return Path(re.search(r"ipc://(\S+)", run.stdout)[1]).parent


def rewrite(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count == 1
    path.write_text(text)
    return path


def library_output():
    x, _ = synthesize(load_scene(ROOT / "examples/scenes/jammer.toml"))
    return SMCMGSCBeamformer(ULA(8), 60).process(x).y


def channel_sinr_db(y, signal, offset, factor):
    """Of the second half, against the true signal at baseband, at the best of the tuner's possible delays."""
    baseband = (signal * np.exp(-2j * np.pi * offset * np.arange(len(signal))))[::factor]
    half = len(y) // 2
    return max(output_sinr_db(y[half:], baseband[half - lag : len(y) - lag]) for lag in range(60))


def test_the_replay_example_equals_one_library_call(graphs):
    result = smstream("run", graphs / "replay.toml", "--monitor")
    assert "sink: 200,000 samples received, 0 lost" in result.stdout
    np.testing.assert_array_equal(samples_of(graphs / "replay.sigmf-meta")[:, 0], library_output())


def test_the_two_beam_example_gives_each_beam_every_sample(graphs):
    scene = rewrite(graphs.parent / "scenes/narrowband.toml", "length = .*", "length = 600_000")
    result = smstream("run", graphs / "two-beams.toml")
    for name in ("voice", "data"):
        assert f"{name}: 600,000 samples received, 0 lost" in result.stdout
    voice, data = samples_of(graphs / "voice.wav")[:, 0], samples_of(graphs / "data.sigmf-meta")[:, 0]
    assert (len(voice), len(data)) == (8000, 75_000)
    assert channel_sinr_db(voice, synthesize(load_scene(scene))[1], 1 / 8, 75) > 15
    assert np.abs(data[8000:14_000]).std() < 0.1 * np.abs(data[8000:14_000]).mean()  # the GMSK burst


def test_the_kraken_example(graphs, start):
    x, signal_ = SceneStream(load_scene(graphs.parent / "scenes/narrowband.toml")).read(600_000)
    frames = (frame_bytes(part, index=n, gains=[197] * 32) for n, part in enumerate(np.split(x, 2)))
    with HeimdallServer(frames) as server:
        run = start("run", rewrite(graphs / "kraken.toml", r"kraken://[\w.]+", server.address))
        wait_until(
            lambda: has_samples(graphs / "kraken.sigmf-data") == 64_000 or run.process.poll(), "the output"
        )
        run.finish(send=signal.SIGINT)
    assert ("GAIN", *[197] * 5) in server.commands
    assert channel_sinr_db(samples_of(graphs / "kraken.sigmf-meta")[:, 0], signal_, 1 / 8, 75) > 15


def test_no_radio_is_started_before_the_beamformer_is_ready(graphs, start):
    with HeimdallServer(
        [frame_bytes(np.ones((4096, 5)), index=n, gains=[197] * 32) for n in range(3)]
    ) as server:
        graph = rewrite(
            graphs / "kraken.toml", r'kraken://[\w.]+"', f'{server.address}"\nout = "{free_endpoint()}"'
        )
        run = start("run", graph)
        beamformer = wait_until(lambda: workers_of(run.process.pid).get("beamform"))
        os.kill(beamformer, signal.SIGSTOP)  # as slow as a first compile
        try:
            run.wait_for("source: waiting for a consumer")
            assert (server.requests, server.commands) == ([], [])
        finally:
            os.kill(beamformer, signal.SIGCONT)
        wait_until(server.frames.empty)
        run.finish(send=signal.SIGINT)


def test_the_unattended_example_and_its_service(graphs, start, tmp_path):
    graph = rewrite(graphs / "unattended.toml", "/var/lib/smstream/", "")
    for port in (5552, 5553):
        rewrite(graph, f"tcp://127.0.0.1:{port}", free_endpoint())
    x, _ = SceneStream(load_scene(graphs.parent / "scenes/narrowband.toml")).read(300_000)
    with HeimdallServer([frame_bytes(x, gains=[197] * 32)]) as server:
        run = start("run", rewrite(graph, r"kraken://[\w.]+", server.address), "--duration", 0.1)
        assert "sink: 3,200 samples received, 0 lost" in run.finish().stdout
    assert [len(samples_of(path)) for path in graphs.glob("beam-*Z.sigmf-meta")] == [3200]
    if shutil.which("systemd-analyze"):
        unit = Path(shutil.copy(ROOT / "examples/smstream.service", tmp_path))
        rewrite(unit, "/opt/smstream/bin/smstream", " ".join(COMMAND))
        checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        assert (checked.returncode, "smstream.service" in checked.stderr) == (0, False), checked.stderr


def test_a_graph_sits_in_a_pipeline_and_ends_quietly_when_its_reader_does(graphs):
    (graphs / "piped.toml").write_text(
        "[source]\ninputs = '-'\nformat = 'cf32'\nchannels = 1\n[sink]\noutput = '-'"
    )
    x = np.arange(2**21).astype(np.complex64)
    x.tofile(graphs / "in.cf32")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        subprocess.Popen(["cat", graphs / "in.cf32"], stdout=subprocess.PIPE) as cat,
        subprocess.Popen([*COMMAND, "run", graphs / "piped.toml"], stdin=cat.stdout, **pipes) as run,
    ):
        assert run.stdout.read(80_000) == x[:10_000].tobytes()
        run.stdout.close()
        said = run.stderr.read().decode()
        assert (run.wait(PATIENCE_S), "warning" in said, "error" in said) == (0, False, False), said
    counts = counts_in(said)
    assert sum(counts["sink"]) == counts["source"][0] < len(x)


def test_the_two_host_example_with_keys(graphs, start):
    path = rewrite(graphs / "two-hosts.toml", r"tcp://[\d.:]+", free_endpoint())
    rewrite(path, "# keys", "keys")
    smstream("keygen", graphs / "keys")
    for host in [start("run", path, "--only", names) for names in ("beamform,sink", "source")]:
        host.finish()
    np.testing.assert_array_equal(samples_of(graphs / "two-hosts.sigmf-meta")[:, 0], library_output())


def test_ctrl_c_drains_the_chain(graphs, running):
    run, children = running
    os.killpg(run.process.pid, signal.SIGINT)
    sent = re.search(r"source: ([\d,]+) samples sent", run.finish().stdout)[1]
    assert f"sink: {sent} samples received, 0 lost" in run.stdout
    assert (graphs / "out.cf32").stat().st_size == 8 * int(sent.replace(",", ""))
    assert not any(map(is_alive, children))
    assert not scratch_of(run).exists()


def test_a_block_that_dies_is_named_and_the_rest_stop(running):
    run, children = running
    os.kill(children[1], signal.SIGKILL)
    assert "error: beam failed: it was killed" in run.finish(status=1).stderr
    assert not any(map(is_alive, children))


def test_nothing_outlives_a_supervisor_that_is_killed(running):
    run, children = running
    run.finish(status=-signal.SIGKILL, send=signal.SIGKILL)
    wait_until(lambda: not any(map(is_alive, children)), "the blocks to end")
    assert not scratch_of(run).exists()
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("jammer.toml", "missing.npy", "error: source failed: .*missing.npy"),
        ("look = 60", "look = 60\nchannel_map = [0, 9]", "error: beam failed: channel_map names channel 9"),
    ],
)
def test_a_block_that_fails_is_named_with_its_error(graphs, old, new, message):
    (graphs / "faulty.toml").write_text(ENDLESS.replace(old, new))
    assert re.search(message, smstream("run", graphs / "faulty.toml", status=1).stderr)
    assert not (graphs / "out.cf32").exists()
