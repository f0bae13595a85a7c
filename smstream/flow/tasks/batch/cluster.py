"""Runs tasks on Dask: on workers of our own, or on a cluster that exists."""

import logging
import operator
import secrets
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from smstream.errors import SettingError, SmstreamError

_CONNECT_S = 10
_LOCAL = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # Dask's own also sets MALLOC_TRIM_THRESHOLD_, under which every frame costs page faults.
    "distributed.nanny.pre-spawn-environ": {
        "OMP_NUM_THREADS": 1,
        "MKL_NUM_THREADS": 1,
        "OPENBLAS_NUM_THREADS": 1,
    },
}

Item = TypeVar("Item")
Value = TypeVar("Value")
log = logging.getLogger(__name__)


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A Dask client. Without a ``scheduler`` it has its own ``workers``, on loopback, with no dashboard."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as held:
        for name in ("distributed", "distributed.client"):  # each has its own level and handler
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # we report each failure in one line
        if scheduler:
            try:
                client = held.enter_context(Client(scheduler, timeout=_CONNECT_S, set_as_default=False))
            except (OSError, ValueError) as error:
                problem = f"{scheduler} does not answer as a Dask scheduler ({error}); check the address"
                raise SettingError(problem, "scheduler") from None
            if not client.nthreads():
                log.info("%s has no workers yet; waiting for one", scheduler)
        else:
            held.enter_context(dask.config.set(_LOCAL))
            with _ctrl_c_held_back():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # Dask opens this port even with nothing to serve
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL + 1,
                )
                held.enter_context(cluster)
            client = held.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers that start in here ignore Ctrl-C. Otherwise each would print a traceback at it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would let the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def run_each(
    client: Any, task: Callable[[Item], Value], items: Sequence[Item]
) -> Iterator[tuple[Item, Value | Exception]]:
    """Results as they come. Dask repeats the tasks of a worker that dies, and gives up after a few deaths."""
    from distributed import KilledWorker

    suspects = []
    for item, result in _as_completed(client, task, items):
        if isinstance(result, KilledWorker):
            suspects.append(item)
        else:
            yield item, result
    for item in suspects:  # run each alone, as it may only have been queued on the worker that died
        yield from _as_completed(client, task, [item])


def _as_completed(
    client: Any, task: Callable[[Item], Value], items: Sequence[Item]
) -> Iterator[tuple[Item, Value | Exception]]:
    from distributed import as_completed

    group = f"smstream-{secrets.token_hex(8)}"
    keys = [(group, number) for number in range(len(items))]
    # Dask would take a dataclass apart and rebuild it, so each item travels inside a function.
    futures = client.map(operator.call, [partial(task, item) for item in items], key=keys)
    for future in as_completed(futures, loop=client.loop):
        try:
            result = future.result()
        except CancelledError:
            raise SmstreamError("the Dask scheduler has gone; run the batch again to go on") from None
        except Exception as error:
            result = error
        yield items[future.key[1]], result
        future.release()
