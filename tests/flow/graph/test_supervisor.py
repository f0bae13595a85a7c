from smstream.flow.graph import supervisor
from smstream.flow.graph.flowgraph import load_flowgraph
from tests.support.processes import wait_until

GRAPH = "[source]\ninputs = 'in.npy'\n[beamform]\nlook = 60\n[sink]\noutput = 'out.npy'"


def test_a_graph_stopped_while_starting_does_not_wait_for_samples_to_drain(chain, tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_DRAIN_S", 3600)
    (tmp_path / "graph.toml").write_text(GRAPH)
    with supervisor.scratch_folder() as scratch:
        blocks = load_flowgraph(tmp_path / "graph.toml", scratch)
        with supervisor.Supervisor(blocks, scratch) as running:
            running.stop()
            try:
                wait_until(running.is_done, "every block to end")
            finally:
                monkeypatch.undo()
    running.raise_for_failure()
