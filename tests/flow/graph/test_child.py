"""When a block is started again. Its processes and the clock are stand-ins here; test_kills has real ones."""

import tempfile
from types import SimpleNamespace

import pytest

from smstream.flow.graph import child as child_module
from smstream.flow.graph.child import HEALTHY_S, MAX_FALSE_STARTS, Child
from smstream.flow.graph.flowgraph import load_flowgraph
from smstream.flow.runtime.shared_counts import SharedCounts
from smstream.stream.link.ports import Outlet
from smstream.stream.link.sample_count import SampleCount
from tests.support.links import ramp

RADIO = "kraken://127.0.0.1"


class Bench:
    def __init__(self, folder, monkeypatch):
        self.now, self._folder = 0.0, folder
        monkeypatch.setattr(child_module, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(child_module, "BlockProcess", self._life)

    def child(self, kind, inputs="in.npy", output="out.npy"):
        graph = self._folder / "graph.toml"
        graph.write_text(f"Restart = true\n[source]\ninputs = '{inputs}'\n[sink]\noutput = '{output}'")
        return Child({b.kind: b for b in load_flowgraph(graph, self._folder)}[kind], self._folder)

    def pause_after_failure(self, child, frame=None, died=True):
        """None if it is not started again."""
        process = child.process
        if frame is not None:
            (count := SampleCount()).add(frame, link_intact=True)
            process.shared_counts.record(SimpleNamespace(count=count, bad_messages=0), Outlet())
        process.error, process.died, process.ended_at = "it broke", died, self.now
        while child.poll(may_restart=True) or (child.process is process and child.ended_at is None):
            self.now += 0.25
        return None if child.process is process else self.now - process.ended_at

    def _life(self, block, scratch, order):
        with tempfile.TemporaryFile() as file:
            shared_counts = SharedCounts(file.fileno())
        fresh = {"outcome": None, "error": "", "died": False, "ended_at": None}
        return SimpleNamespace(
            block=block, order=order, shared_counts=shared_counts, started_at=self.now, **fresh
        )


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return Bench(tmp_path, monkeypatch)


def test_the_pause_doubles_up_to_a_limit_and_a_long_life_resets_it(bench):
    child = bench.child("source")
    assert [bench.pause_after_failure(child, ramp(0)) for _ in range(8)] == [0.5, 1, 2, 4, 8, 16, 30, 30]
    bench.now += HEALTHY_S
    assert bench.pause_after_failure(child) == 0.5
    assert child.process.order["resumed"] == {"stream_id": "s", "next_sample": 4}


def test_a_block_that_never_gets_going_is_given_up(bench):
    child = bench.child("sink")
    pauses = [bench.pause_after_failure(child) for _ in range(MAX_FALSE_STARTS)]
    assert (pauses.index(None), child.error) == (MAX_FALSE_STARTS - 1, "it broke")


@pytest.mark.parametrize(
    ("kind", "inputs", "frame", "died", "restarts"),
    [
        ("source", RADIO, ramp(0), False, True),
        ("source", RADIO, None, False, False),
        ("source", "in.npy", ramp(0), False, False),
        ("sink", RADIO, ramp(0), False, False),
        ("source", "-", ramp(0), True, False),
        ("sink", "in.npy", ramp(0, 0, end=True), True, False),
    ],
    ids=["a radio unplugged", "a radio never found", "a bad file", "a full disk", "a pipe", "after the end"],
)
def test_only_what_a_restart_can_cure_gets_one(bench, kind, inputs, frame, died, restarts):
    assert (bench.pause_after_failure(bench.child(kind, inputs), frame, died) is not None) == restarts


def test_a_sink_goes_on_in_a_file_that_is_free(bench, tmp_path):
    child = bench.child("sink", output="out.sigmf-meta")
    bench.pause_after_failure(child)
    assert child.process.block.settings.output == str(tmp_path / "out.sigmf-meta")
    for name in ("out.sigmf-meta", "out-2.sigmf-data"):
        (tmp_path / name).touch()
    bench.pause_after_failure(child, ramp(0))
    assert child.process.block.settings.output == str(tmp_path / "out-3.sigmf-meta")
