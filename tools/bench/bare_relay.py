"""Three pyzmq processes with no protocol at all: what a chain is measured against."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from tools.ports import free_endpoint

_QUEUE = 16


@contextmanager
def bare_relay(shape: tuple[int, int], capture: Path | None = None) -> Iterator[tuple[Any, list[int]]]:
    """Gives a count of the frames passed, in its ``value``, and the process ids.

    It passes frames from memory to nowhere. With a ``capture``, it does what no chain can avoid: it
    reads that file, applies fixed weights, and writes the result beside it.
    """
    first, second = free_endpoint(), free_endpoint()
    spawn = multiprocessing.get_context("spawn")
    passed = spawn.Value("q", lock=False)
    jobs = (_feed, first), (_forward, first, second), (_drain, second, passed)
    blocks = [spawn.Process(target=job, args=(shape, capture, *rest), daemon=True) for job, *rest in jobs]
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


def _feed(shape: tuple[int, int], capture: Path | None, target: str) -> None:
    outlet, frame = _open(zmq.PUSH, target), np.ones(shape, np.complex64).tobytes()
    while not capture:
        outlet.send(frame, copy=False)
    with capture.open("rb", buffering=0) as file:
        while True:
            file.seek(capture.stat().st_size % len(frame))  # past the header
            while content := file.read(len(frame)):
                outlet.send(content, copy=False)


def _forward(shape: tuple[int, int], capture: Path | None, source: str, target: str) -> None:
    inlet, outlet, weights = _open(zmq.PULL, source), _open(zmq.PUSH, target), np.ones(shape[1], np.complex64)
    while True:
        frame = inlet.recv(copy=False)
        outlet.send(np.ndarray(shape, np.complex64, frame.buffer) @ weights if capture else frame, copy=False)


def _drain(shape: tuple[int, int], capture: Path | None, source: str, passed: "Synchronized[int]") -> None:
    inlet = _open(zmq.PULL, source)
    with tempfile.TemporaryFile(buffering=0, dir=capture and capture.parent) as file:
        while True:
            frame = inlet.recv(copy=False)
            if capture:
                file.write(frame.buffer)
            passed.value += 1
