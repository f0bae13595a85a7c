"""Frames, and the ends of links driven by hand in one thread."""

import time

import numpy as np

from smstream.stream.frame import Frame
from smstream.stream.telemetry import Change, Preview, Telemetry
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


# One of each, with every field in use.
FRAME = ramp(
    7,
    rate_hz=2.4e6,
    frequency_hz=433.92e6,
    time_ns=1_700_000_000_123_456_789,
    gap=True,
    live=True,
    overdriven=(1,),
    positions_m=np.arange(6.0).reshape(2, 3),
    origin="größe.mat",
    beamformer={"look": 60.0, "channel_map": (1, 0)},
    sent_ns=5,
    full_scale=1.0,
)
REPORT = Telemetry(
    **dict.fromkeys(("beam", "stream_id", "origin", "algorithm"), "text"),
    **dict.fromkeys(("first_sample", "sent_ns", "received_samples", "lost_samples"), 3),
    **dict.fromkeys(("bad_samples", "bad_messages"), np.int64(1)),
    **dict.fromkeys(("update_rate", "modulus_error", "look_deg", "load", "rate_hz"), np.float32(0.5)),
    **dict.fromkeys(("frequency_hz", "direction_deg", "sinr_db", "latency_s")),
    end=False,
    frozen=True,
    state="locked",
    angles="axis",
    updated=np.arange(11) % 3 == 0,
    gamma=np.arange(11, dtype=np.float32),
    weights=np.array([1j, 2], np.complex64),
    levels_db=np.array([-3.0, -4.0]),
    clipping=np.array([0.0, 0.25]),
    warnings=("mind the gap",),
    changes=(Change(sample=2, description="look 70"),),
    preview=Preview(snapshots=FRAME.samples, output=FRAME.samples[:, 0], positions=FRAME.positions_m),
)
