"""A block that offers a flowgraph's samples to an smstream chain, as ``smstream source`` would."""

import threading
import time
import uuid
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from smstream.array_types import Samples
from smstream.radios.framer import MAX_WAIT_S, Framer
from smstream.radios.gnuradio_tags import NAMES, Tags, add_tagged
from smstream.settings import setting
from smstream.stream.frame import Frame
from smstream.stream.link.keys import KeySettings
from smstream.stream.link.ports import DELIVER_S, TICK_S
from smstream.stream.link.sample_count import end_after
from smstream.stream.link.sender import MAX_CONSUMERS, Sender
from smstream.stream.link.sockets import wait_for_any
from smstream.stream.signal_settings import SignalSettings

_NAME = "smstream Sink"
_FRAME_SIZE = 16384


@dataclass(frozen=True, kw_only=True)
class _Settings(SignalSettings, KeySettings):
    live: bool = setting(False, "Drop old frames for a slow chain, rather than hold up the flowgraph.")
    consumers: int = setting(1, "How many blocks take a lossless stream.", at_least=1, at_most=MAX_CONSUMERS)


class ChainSink(gr.sync_block):  # type: ignore[misc]
    """One complex input per channel. The stream ends when the flowgraph stops.

    ``settings`` are ``rate``, ``frequency``, ``live``, ``consumers`` and ``keys``.
    """

    def __init__(self, endpoint: str, channels: int = 1, **settings: Any) -> None:
        super().__init__(_NAME, [np.complex64] * channels, None)
        self._endpoint = endpoint
        self._settings = _Settings.from_table({"channels": channels, **settings}, _NAME)
        self._lock = threading.Lock()
        # Here as well as in start(), where an error could not reach the user.
        self._bind().close()

    def start(self) -> bool:
        self._sender = self._bind()
        self._framer = Framer("GNU Radio", _FRAME_SIZE)
        self._stream_id = uuid.uuid4().hex[:16]
        self._last: Frame | None = None
        self._stopped = threading.Event()
        self._ticker = threading.Thread(target=self._tick, name=_NAME, daemon=True)
        self._ticker.start()
        return True

    def stop(self) -> bool:
        self._stopped.set()
        self._ticker.join()
        with self._sender:
            self._framer.mark_gap()
            self._advance()
            self._send(end_after(self._last))
            deadline = time.monotonic() + DELIVER_S
            while not self._sender.is_settled(hurry=True) and time.monotonic() < deadline:
                wait_for_any(self._sender.wakers, TICK_S)
                self._sender.serve()
        return True

    def work(self, inputs: list[Samples], outputs: list[Samples]) -> int:
        with self._lock:
            self._advance()
            if not self._sender.has_room:
                wait_for_any(self._sender.wakers, TICK_S)
                return 0
            snapshots = np.stack(inputs, axis=1)[:_FRAME_SIZE]
            add_tagged(self._framer, snapshots, self._tags(len(snapshots)), self._settings)
            self._advance()
        return len(snapshots)

    def _bind(self) -> Sender:
        live, consumers = self._settings.live, self._settings.consumers
        return Sender(
            self._endpoint, self._settings.keys, consumers=consumers, await_consumers=not live, live=live
        )

    def _tags(self, length: int) -> Tags:
        tags: dict[int, dict[str, Any]] = {}
        for tag in self.get_tags_in_window(0, 0, length):
            if (name := str(tag.key)) in NAMES:
                tags.setdefault(tag.offset - self.nitems_read(0), {})[name] = pmt.to_python(tag.value)
        return tags

    def _tick(self) -> None:
        """GNU Radio calls `work` only when there are samples, but the link needs care between bursts."""
        while not self._stopped.wait(MAX_WAIT_S):
            with self._lock:
                self._advance()

    def _advance(self) -> None:
        self._sender.serve()
        for frame in self._framer.take():
            self._send(frame)

    def _send(self, frame: Frame) -> None:
        self._last = replace(
            frame, stream_id=self._stream_id, live=self._settings.live, sent_ns=time.time_ns()
        )
        self._sender.write(self._last)
