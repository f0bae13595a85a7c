"""A block that brings the stream of an smstream chain into a flowgraph."""

import logging
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr

from smstream.array_types import Samples
from smstream.errors import InputError, SmstreamError
from smstream.protocols.pmt import serialise
from smstream.radios.gnuradio_tags import tags_for
from smstream.stream.frame import Frame
from smstream.stream.link.ports import TICK_S
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sockets import wait_for_any

_NAME = "smstream Source"
_WORK_DONE = -1

log = logging.getLogger(__name__)


class ChainSource(gr.sync_block):  # type: ignore[misc]
    """Takes the stream that a block offers as its ``--out``, and finishes when that stream ends."""

    def __init__(self, endpoint: str, channels: int = 1, keys: str = "") -> None:
        super().__init__(_NAME, None, [np.complex64] * channels)
        self._connect = lambda: Receiver(endpoint, "GNU Radio", Path(keys) if keys else None)
        self._endpoint, self._channels = endpoint, channels
        # Here as well as in start(), where an error could not reach the user.
        self._connect().close()

    def start(self) -> bool:
        self._receiver = self._connect()
        self._frame: Frame | None = None
        self._unsent: Samples = np.empty((0, self._channels), np.complex64)
        return True

    def stop(self) -> bool:
        self._receiver.close()
        return True

    def work(self, inputs: list[Samples], outputs: list[Samples]) -> int:
        if not len(self._unsent):
            if self._frame is not None and self._frame.end:
                return _WORK_DONE
            try:
                self._take_frame()
            except SmstreamError as error:
                log.error("%s", error)
                return _WORK_DONE
        piece, self._unsent = np.split(self._unsent, [len(outputs[0])])
        for output, channel in zip(outputs, piece.T, strict=True):
            output[: len(piece)] = channel
        return len(piece)

    def _take_frame(self) -> None:
        if (frame := self._receiver.take()) is None:
            wait_for_any(self._receiver.wakers, TICK_S)
            return
        if len(frame):
            if frame.channels != self._channels:
                raise InputError(f"{self._endpoint} has {frame.channels} channels; set Channels to match")
            for name, value in tags_for(frame, self._frame).items():
                for port in range(self._channels):
                    typed = pmt.deserialize_str(serialise(value))  # to_pmt would not make seconds uint64
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(name), typed)
            self._unsent = frame.samples
        self._frame = frame
        self._receiver.confirm()
