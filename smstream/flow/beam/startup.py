"""Holds back the start of a stream, for auto mode to train on, or for another algorithm to get its angle."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.dsp.scan.directions import SCAN_SNAPSHOTS, find_emitters
from smstream.errors import InputError
from smstream.flow.beam.steered import Steered
from smstream.stream.frame import Frame

LEARN_SNAPSHOTS = 65_536

_RAW_SNAPSHOTS, _RAW_EXCERPTS = 256, 256

log = logging.getLogger(__name__)


class Held(NamedTuple):
    raw: Frame
    """Only an excerpt, for telemetry's levels. The whole may be a thousand times as long as ``tuned``."""
    tuned: Frame


class Startup:
    """Every frame comes out again in order. Those that come out while a search goes on get silence.

    It counts in snapshots, so that nothing depends on the size of the frames.
    """

    def __init__(self, steered: Steered) -> None:
        self.is_over = False
        self._steered, self._length = steered, 0
        self._held: deque[Held] = deque()

    def feed(self, inputs: Iterable[Held], *, last: bool = False) -> Iterator[Held]:
        """With ``last``, nothing is held afterwards."""
        for raw, tuned in inputs:
            if self._held and self._is_ended_by(raw, tuned):
                yield from self._release(final=True)
            if not len(tuned) and not tuned.end:
                continue
            if self.is_over or not (self._held or len(tuned)):
                yield Held(raw, tuned)
                continue
            excerpt = raw.but(samples=raw.samples[:_RAW_SNAPSHOTS].copy())
            self._held.append(Held(excerpt if len(self._held) < _RAW_EXCERPTS else self._held[-1].raw, tuned))
            self._length += len(tuned)
            yield from self._release(final=tuned.end)
        if last and self._held:
            yield from self._release(final=True)

    def _is_ended_by(self, raw: Frame, tuned: Frame) -> bool:
        """Whether the pipe has turned out to be a live feed, or ``tuned`` is of another channel."""
        last = self._held[-1].tuned
        if not len(tuned):
            return last.unpaced and not (raw.unpaced or self._steered.is_searching)
        return (tuned.frequency_hz, tuned.rate_hz) != (last.frequency_hz, last.rate_hz)

    def _release(self, *, final: bool) -> Iterator[Held]:
        """Start the output if enough is held. If ``final``, no more will come."""
        steered, first, last = self._steered, self._held[0].tuned, self._held[-1].tuned
        while steered.is_searching:
            if self._length <= (0 if final else SCAN_SNAPSHOTS):  # the last window waits for the end
                return
            window, array = self._first(SCAN_SNAPSHOTS), steered.array_for(last)
            if found := window.any() and find_emitters(window, array):
                log.info("the strongest emitter is at %.1f°", found[0].angle_deg)
                steered.rebuild(array, found[0].angle_deg)
            elif last.end and len(window) == self._length:
                self._held.clear()
                raise InputError(
                    "no emitter stands out from the noise, so none is the strongest; give an angle"
                )
            else:
                yield from self._take(len(window))
        if steered.wants_training and first.unpaced:
            if last.unpaced and not final and self._length < LEARN_SNAPSHOTS:
                return
            steered.learn(self._first(LEARN_SNAPSHOTS))
        self.is_over = True
        while self._held:
            yield self._held.popleft()

    def _first(self, count: int) -> Samples:
        return np.concatenate([each.tuned.samples for each in self._held])[:count]

    def _take(self, count: int) -> Iterator[Held]:
        self._length -= count
        while count:
            raw, tuned = self._held.popleft()
            if len(tuned) > count:
                self._held.appendleft(Held(raw, tuned.without_first(count)))
                tuned = tuned.but(samples=tuned.samples[:count], end=False)
            count -= len(tuned)
            yield Held(raw, tuned)
