"""Joins frames that are ready together, so that what a block does for each frame is done once for all."""

from operator import attrgetter

import numpy as np

from smstream.stream.frame import Frame

MAX_BYTES = 2**20
"""Beyond this, the copy costs more than it saves."""

_described = attrgetter("overdriven", "origin", "beamformer", "full_scale", "fault", "coding")


class Batch:
    def __init__(self) -> None:
        self._frames: list[Frame] = []
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._frames)

    def add(self, frame: Frame) -> None:
        self._frames.append(frame)
        self._bytes += frame.decoded_bytes

    def can_take(self, frame: Frame) -> bool:
        """Whether ``frame`` only continues the last one, and fits."""
        last = self._frames[-1]
        return (
            self._bytes + frame.decoded_bytes <= MAX_BYTES
            and frame.continues(last)
            and frame.positions_m is last.positions_m
            and (frame.time_ns is None) == (last.time_ns is None)
            and _described(frame) == _described(last)
        )

    def take(self) -> Frame:
        frames, self._frames, self._bytes = self._frames, [], 0
        if len(frames) == 1:
            return frames[0]
        return frames[0].but(samples=np.concatenate([frame.samples for frame in frames]))
