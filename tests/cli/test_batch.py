"""``smstream batch`` with real Dask: its own workers, and a scheduler with two workers on loopback."""

import csv
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support.chains import jammed
from tests.support.clusters import dask
from tests.support.environment import ROOT
from tests.support.processes import is_listening, smstream, wait_until
from tools.ports import free_endpoint

FLAGS = ("--look", 60, "--rate", "20k")
PACED = ("--realtime", "--algorithm", "delay-and-sum")


def save_captures(folder, *names, length=20_000):
    x = jammed(length * len(names))
    for name, part in zip(names, np.split(x, len(names)), strict=True):
        np.save(folder / name, part)
    return list(names)


def rows(folder):
    with (folder / "batch.csv").open(encoding="utf-8", newline="") as table:
        return {row["input"]: row for row in csv.DictReader(table)}


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if path.name[0] != ".")


def being_written(folder):
    return list(folder.glob(".smstream-batch/work-*/*/*.sigmf-data"))


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address, and two workers that nothing restarts, with another working directory."""
    address, home = free_endpoint(), tmp_path_factory.mktemp("cluster")
    worker = "worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(home)
    with dask(home, "scheduler", "--port", address.rpartition(":")[2]):
        wait_until(lambda: is_listening(address))
        with dask(home, *worker) as first, dask(home, *worker) as second:
            yield address, (first, second)


def test_matches_process_isolates_a_bad_file_and_does_only_what_is_left(tmp_path):
    names = [*save_captures(tmp_path, "a.npy", "é b.npy"), "bad.npy"]
    (tmp_path / "bad.npy").write_bytes(b"not samples")
    command, out = ("batch", *names, "-o", "out", *FLAGS, "--trace", "trace.npy"), tmp_path / "out"
    run = smstream(*command, "--jobs", 2, cwd=tmp_path, status=1)
    assert "bad.npy failed: " in run.stderr
    assert len(run.stderr.splitlines()) == 1
    assert "2 done, 0 skipped as already done, 1 failed" in run.stdout
    table = rows(out)
    assert [(row["status"], row["samples"]) for row in table.values()] == [
        *[("done", "20000")] * 2,
        ("failed", ""),
    ]
    assert float(table["a.npy"]["direction_deg"]) == pytest.approx(60, abs=2)
    assert not list(out.glob("bad*"))

    smstream("process", "é b.npy", "-o", "é b.sigmf-meta", *FLAGS, "--trace", "é b-trace.npy", cwd=tmp_path)
    for name in ("é b.sigmf-data", "é b.sigmf-meta", "é b-trace.npy"):
        assert (out / name).read_bytes() == (tmp_path / name).read_bytes()

    save_captures(tmp_path, "bad.npy")
    written_at = (out / "a.sigmf-data").stat().st_mtime_ns
    like_windows = os.environ | {"PYTHONPATH": f"{ROOT / 'tests/support/windows'}{os.pathsep}{ROOT}"}
    again = smstream(*command, cwd=tmp_path, env=like_windows)
    assert "1 done, 2 skipped as already done, 0 failed" in again.stdout
    assert (out / "a.sigmf-data").stat().st_mtime_ns == written_at
    assert rows(out)["a.npy"] == table["a.npy"]


def test_a_killed_worker_of_a_cluster_costs_no_result_and_leaves_no_half_file(cluster, start, tmp_path):
    address, workers = cluster
    names, out = save_captures(tmp_path, *(f"{n}.npy" for n in range(4))), tmp_path / "out"
    batch = start("batch", *names, "-o", "out", *FLAGS, *PACED, "--scheduler", address, cwd=tmp_path)

    def victim():
        """The worker that has an output open, and that output."""
        for worker in workers:
            for file in psutil.Process(worker.pid).open_files():
                if file.path.endswith(".sigmf-data"):
                    return worker, Path(file.path).name
        return None

    worker, name = wait_until(victim)
    worker.kill()
    assert name not in visible(out)
    batch.finish()
    assert visible(out) == [f"{n}.sigmf-{part}" for n in range(4) for part in ("data", "meta")] + [
        "batch.csv"
    ]
    assert {path.stat().st_size for path in out.glob("*.sigmf-data")} == {8 * 20_000}
    assert [path.name for path in (out / ".smstream-batch").iterdir()] == ["journal"]


def test_its_own_workers_are_on_loopback_and_end_at_ctrl_c(start, tmp_path):
    names, out = save_captures(tmp_path, "a.npy", "b.npy"), tmp_path / "out"
    batch = start(
        "batch", *names, "-o", out, "--look", 60, "--rate", "100Hz", *PACED, "--jobs", 1, cwd=tmp_path
    )
    wait_until(lambda: being_written(out))
    family = [parent := psutil.Process(batch.process.pid), *parent.children(recursive=True)]
    hosts = {link.laddr.ip for each in family for link in each.net_connections() if link.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}
    os.killpg(batch.process.pid, signal.SIGINT)
    batch.finish(status=130)
    assert batch.stderr == "error: interrupted; the same command goes on from here\n"
    wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in family))
    assert visible(out) == ["batch.csv"]
    assert not being_written(out)
    assert [row["status"] for row in rows(out).values()] == ["not run"] * 2
