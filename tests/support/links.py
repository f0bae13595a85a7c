"""Frames, and the ends of links driven by hand in one thread."""

import time

import numpy as np

from smstream.stream.frame import Frame
from tests.support.processes import PATIENCE_S


def ramp(first, length=4, channels=2, **fields):
    """A frame whose every sample is its own index, so that any mix-up shows."""
    samples = np.repeat(np.arange(first, first + length)[:, np.newaxis], channels, axis=1)
    return Frame(samples=samples.astype(np.complex64), first_sample=first, **{"stream_id": "s", **fields})


def pump(sender, receivers, until):
    """Serve the link until ``until()``. ``receivers`` maps each receiver to the list that gets its frames."""
    deadline = time.monotonic() + PATIENCE_S
    while not until():
        assert time.monotonic() < deadline, "the link made no progress"
        time.sleep(0.001)
        if sender:
            sender.serve()
        for receiver, frames in receivers.items():
            if (frame := receiver.take()) is not None:
                frames.append(frame)
                receiver.confirm()


def indices(frames):
    return [int(value.real) for frame in frames for value in frame.samples[:, 0]]
