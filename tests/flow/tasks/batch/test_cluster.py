import os

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.flow.tasks.batch import cluster
from tests.support.clusters import dask
from tests.support.processes import is_listening, wait_until
from tests.support.recordings import noise
from tools.ports import free_endpoint


def test_a_task_that_kills_its_workers_fails_alone(monkeypatch):
    def task(number):
        return 10 // number if number != 1 else os._exit(1)

    monkeypatch.setitem(cluster._LOCAL, "distributed.scheduler.allowed-failures", 0)
    with cluster.connected(None, 1) as client:
        results = dict(cluster.run_each(client, task, [0, 1, 2, 5]))
    assert [type(results[number]).__name__ for number in (0, 1)] == ["ZeroDivisionError", "KilledWorker"]
    assert (results[2], results[5]) == (5, 2)


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_a_scheduler_that_is_not_there_is_named(monkeypatch, scheme):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    address = free_endpoint().replace("tcp", scheme)
    with (
        pytest.raises(SettingError, match="does not answer as a Dask scheduler"),
        cluster.connected(address, 1),
    ):
        pass


def test_a_scheduler_that_dies_ends_the_batch_in_one_line(start, tmp_path):
    address = free_endpoint()
    np.save(tmp_path / "a.npy", noise())
    with dask(tmp_path, "scheduler", "--port", address.rpartition(":")[2]) as scheduler:
        wait_until(lambda: is_listening(address))
        batch = start("batch", "a.npy", "-o", "out", "--look", 60, "--scheduler", address, cwd=tmp_path)
        batch.wait_for("no workers yet")
        scheduler.kill()
        batch.finish(status=1)
    assert batch.stderr.splitlines()[1:] == [
        "error: the Dask scheduler has gone; run the batch again to go on"
    ]
