"""Three pyzmq processes with no protocol at all: what a chain is measured against."""

import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zmq

from tools.ports import free_endpoint

_QUEUE = 16


@contextmanager
def bare_relay(shape: tuple[int, int]) -> Iterator[tuple[Any, list[int]]]:
    """Passes frames from memory to nowhere. Gives their count, in its ``value``, and the process ids."""
    first, second = free_endpoint(), free_endpoint()
    spawn = multiprocessing.get_context("spawn")
    passed = spawn.Value("q", lock=False)
    jobs = (_feed, shape, first), (_forward, first, second), (_drain, second, passed)
    blocks = [spawn.Process(target=job, args=rest, daemon=True) for job, *rest in jobs]
    for block in blocks:
        block.start()
    try:
        while not passed.value and all(block.is_alive() for block in blocks):
            time.sleep(0.01)
        yield passed, [block.pid or 0 for block in blocks]
    finally:
        for block in blocks:
            block.kill()
            block.join()


def _open(kind: int, endpoint: str) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.hwm = _QUEUE
    (socket.bind if kind == zmq.PUSH else socket.connect)(endpoint)
    return socket


def _feed(shape: tuple[int, int], target: str) -> None:
    outlet, frame = _open(zmq.PUSH, target), np.ones(shape, np.complex64).tobytes()
    while True:
        outlet.send(frame, copy=False)


def _forward(source: str, target: str) -> None:
    inlet, outlet = _open(zmq.PULL, source), _open(zmq.PUSH, target)
    while True:
        outlet.send(inlet.recv(copy=False), copy=False)


def _drain(source: str, passed: Any) -> None:
    inlet = _open(zmq.PULL, source)
    while True:
        inlet.recv(copy=False)
        passed.value += 1
