"""Whichever block dies under ``run``, and whenever: sent = received + lost, and the files agree."""

import contextlib
import os
import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from smstream.stream.control import Command, send_command
from smstream.stream.link import batch
from tests.support.chains import captures, recorded
from tests.support.links import ramp
from tests.support.processes import PATIENCE_S, wait_until
from tools.chain_rig import counts_in, workers_of
from tools.ports import free_endpoint

LENGTH, RATE, FRAME = 50_001, 200_000, 1000
NAMES = ("source", "beam", "clean", "raw")
SEEDS = int(os.environ.get("SMSTREAM_KILL_SEEDS", "1"))  # raise it for a longer hunt
GRAPH = """
[source]
inputs = "ramp.npy"
rate = {rate}
frame_size = {frame}
loop = true
realtime = {paced}
delivery = "{delivery}"

[beamform]
name = "beam"
look = 60
algorithm = "delay-and-sum"
control = "{control}"
{tuner}

[[sink]]
name = "clean"
output = "clean.sigmf-meta"

[[sink]]
name = "raw"
in = "source"
output = "raw.sigmf-meta"
"""


class Run:
    """A graph that plays a ramp, so that each raw sample tells its own index."""

    def __init__(self, start, folder, delivery, *flags, tuner="", paced=True):
        self.folder, self.control = folder, free_endpoint()
        np.save(folder / "ramp.npy", ramp(0, LENGTH).samples)
        text = GRAPH.format(
            rate=RATE,
            frame=FRAME,
            delivery=delivery,
            control=self.control,
            tuner=tuner,
            paced=str(paced).lower(),
        )
        (folder / "graph.toml").write_text(text)
        self.command = start("run", folder / "graph.toml", *flags)
        self._frame = FRAME if paced else batch.MAX_BYTES // 8
        self._kills = dict.fromkeys(NAMES, 0)

    @property
    def has_ended(self):
        return self.command.process.poll() is not None

    def pid_of(self, name):
        return workers_of(self.command.process.pid).get(name)

    def kill(self, name):
        pid = wait_until(lambda: self.pid_of(name) or self.has_ended, name)
        if pid is not True:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not Path(f"/proc/{pid}").exists(), f"{name} to die")
            self._kills[name] += 1

    def wait_for_flow(self):
        def size(sink):
            return sum(path.stat().st_size for path in self.folder.glob(f"{sink}*.sigmf-data"))

        for sink in ("clean", "raw"):
            before = size(sink)
            wait_until(lambda: size(sink) > before or self.has_ended, f"samples in {sink}")  # noqa: B023

    def balanced_counts(self, decimation=1):
        """Wait for the end, and hold each block's counts against the source's and against the files."""
        self.command.process.wait(PATIENCE_S)
        said = self.command.stdout + self.command.stderr
        assert "Traceback" not in said
        counts = counts_in(self.command.stdout)
        (sent,) = counts["source"]
        assert sum(counts["beam"]) == sum(counts["raw"]) == sent, said
        assert abs(sum(counts["clean"]) - sent / decimation) < 1, said
        assert counts["clean"][0] <= counts["beam"][0] / decimation + 1 + self._kills["beam"]
        for sink, channels in (("clean", 1), ("raw", 2)):
            indices = [self._indices(path, channels) for path in self.folder.glob(f"{sink}*.sigmf-meta")]
            in_files = np.concatenate([[], *indices])
            # A sink that is killed may have written a frame that it had not yet counted.
            assert 0 <= len(in_files) - counts[sink][0] <= self._frame * self._kills[sink], said
            assert len(in_files) - len(np.unique(in_files)) <= self._frame * self._kills[sink]
            assert in_files.max(initial=-1) < sum(counts[sink])
        return counts

    def _indices(self, path, channels):
        samples = recorded(path)[::channels]
        starts, firsts = np.array(captures(path)).T
        indices = np.arange(len(samples)) + np.repeat(firsts - starts, np.diff([*starts, len(samples)]))
        if channels == 2:
            np.testing.assert_array_equal(samples.real, indices % LENGTH)
        return indices


@pytest.fixture
def run(start, tmp_path):
    return lambda *arguments, **options: Run(start, tmp_path, *arguments, **options)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("victim", NAMES[:3])
def test_a_kill_stops_the_graph_with_its_counts_balanced(run, victim, seed):
    draw = random.Random(f"{victim}{seed}")
    graph = run(draw.choice(["live", "lossless"]))
    graph.wait_for_flow()
    time.sleep(draw.uniform(0, 0.2))
    graph.kill(victim)
    graph.balanced_counts()
    assert f"error: {victim} failed: it was killed" in graph.command.finish(status=1).stderr


def test_a_sink_after_a_tuner_that_was_killed_counts_at_its_own_rate(run):
    graph = run("live", tuner='bandwidth = "15k"')
    graph.wait_for_flow()
    graph.kill("beam")
    graph.balanced_counts(decimation=10)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("delivery", ["live", "lossless"])
def test_blocks_that_are_killed_at_random_come_back(run, delivery, seed):
    draw = random.Random(f"{delivery}{seed}")
    graph = run(delivery, "--restart")
    graph.wait_for_flow()
    for victim in draw.sample(NAMES, len(NAMES)):
        time.sleep(draw.uniform(0, 0.7))  # so that some die while others are away, or starting
        graph.kill(victim)
    wait_until(lambda: all((graph.folder / f"{sink}-2.sigmf-meta").exists() for sink in NAMES[2:]))
    wait_until(lambda: all(map(graph.pid_of, NAMES)))
    graph.wait_for_flow()
    graph.command.process.send_signal(signal.SIGINT)
    lost = sum(numbers[1] for name, numbers in graph.balanced_counts().items() if name != "source")
    graph.command.finish(status=int(delivery == "lossless" and lost > 0))
    assert graph.command.stderr.count("it was killed (Killed); restarting it in 0.5 s") == len(NAMES)


@pytest.mark.parametrize("seed", range(2 * SEEDS))
def test_a_kill_near_the_end_of_the_stream_leaves_no_block_waiting(run, seed):
    draw = random.Random(seed)
    graph = run(("live", "lossless")[seed % 2], "--restart", "--duration", 0.5)
    graph.wait_for_flow()
    time.sleep(draw.uniform(0, 0.55))
    graph.kill(draw.choice(NAMES))
    assert graph.balanced_counts()["source"][0] <= RATE // 2


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_kill_at_full_speed_where_frames_are_joined(run, seed):
    draw = random.Random(seed)
    graph = run("lossless", "--restart", "--duration", 15, paced=False)
    graph.wait_for_flow()
    time.sleep(draw.uniform(0, 0.1))
    graph.kill(NAMES[seed % len(NAMES)])
    graph.balanced_counts()


def test_a_beamformer_comes_back_as_it_was_last_saved(run):
    graph = run("live", "--restart")
    graph.wait_for_flow()
    send_command(graph.control, Command(look=75))
    state = Path(graph.command.stdout.split("ipc://")[1].split()[0]).parent

    def saved():
        return [path.stat().st_mtime_ns for path in state.glob("*.state")]

    for _ in range(1 + bool(saved())):  # a save may have been under way
        wait_until(lambda before=saved(): saved() != before, "a save")  # noqa: B008
    graph.kill("beam")
    graph.command.wait_for("beam: continuing from")
    assert send_command(graph.control, Command())["look_deg"] == 75
    graph.command.finish(send=signal.SIGTERM)
    graph.balanced_counts()


def test_a_block_that_is_stopped_from_outside_stops_the_graph(run):
    graph = run("lossless", "--restart")
    graph.wait_for_flow()
    os.kill(graph.pid_of("raw"), signal.SIGTERM)
    assert graph.balanced_counts()["raw"][1] > 0
    assert "samples never arrived" in graph.command.finish(status=1).stderr
