"""What every live reader shares."""

import logging
import queue
import threading
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any, Generic, TypeVar

from smstream.errors import InputError
from smstream.stream.frame import LIVE_WAIT_S, Reader
from smstream.stream.notices import RareWarning

POLL_S, RETRY_S = 0.1, 0.5

_GRACE_S = 0.7
_QUEUED_BYTES = 16 * 2**20
_FINISHED = StopIteration()

Item = TypeVar("Item")
log = logging.getLogger(__name__)


def frames_ahead(frame_size: int, channels: int) -> int:
    """How many frames a background thread may hold for a caller that is busy."""
    return max(2, min(_QUEUED_BYTES // (frame_size * channels * 8), 128))


class LiveReader(Reader):
    live = True

    def __init__(self, address: str) -> None:
        self._address = address
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None
        self._warnings: dict[str, RareWarning] = defaultdict(RareWarning)
        self._last_notice = ""
        self._waiting: queue.Queue[Any] = queue.Queue()

    def close(self) -> None:
        """Waits briefly for the background thread to release the radio, and returns even if it hangs."""
        self._closed.set()
        thread, self._thread = self._thread, None
        if thread:
            thread.join(_GRACE_S)

    @property
    def _backlog(self) -> int:
        """How many items the background thread is ahead."""
        return self._waiting.qsize()

    def _warn(self, topic: str, text: str) -> None:
        """Logs at most one line on a topic every few seconds."""
        self._warnings[topic].warn(f"{self._address}: {text}")

    def _tell(self, text: str, level: int = logging.INFO) -> None:
        """Logs the state of the connection, once for each change."""
        if text != self._last_notice:
            self._last_notice = text
            log.log(level, "%s: %s", self._address, text)

    def _drop(self, problem: object) -> None:
        self.bad_messages += 1
        self._warn("bad", f"dropped a bad message: {problem}")

    def _in_background(self, items: Generator[Item | None, None, None], ahead: int) -> Iterator[Item | None]:
        """Run a generator in a thread, up to ``ahead`` items ahead, and yield None while it is silent.

        The radio is then served while the caller works, and the caller can stop while the radio hangs.
        """
        waiting: queue.Queue[Item | Exception] = queue.Queue(ahead)
        self._waiting = waiting

        def hand_over(item: Item | Exception | None) -> bool:
            while item is not None and not self._closed.is_set():
                with suppress(queue.Full):
                    waiting.put(item, timeout=POLL_S)
                    break
            return not self._closed.is_set()

        def produce() -> None:
            try:
                with closing(items):
                    all(map(hand_over, items))
                hand_over(_FINISHED)
            except Exception as error:
                hand_over(error)

        self._thread = threading.Thread(target=produce, name=self._address, daemon=True)
        self._thread.start()
        while not self._closed.is_set():
            try:
                item = waiting.get(timeout=LIVE_WAIT_S)
            except queue.Empty:
                yield None
                continue
            if item is _FINISHED:
                return
            if isinstance(item, Exception):
                raise item
            yield item


class NetworkReader(LiveReader, Generic[Item]):
    """A radio on the network, to which it connects again after every failure."""

    unreachable_advice: str
    _connected = False
    """The present session has reached the radio."""

    @abstractmethod
    def _session(self) -> Generator[Item | None, None, None]:
        """One connection, until it fails."""

    def _sessions(self) -> Generator[Item | None, None, None]:
        while True:
            self._connected = False
            try:
                yield from self._session()
            except InputError as error:
                self._drop(error)
            except OSError as error:
                if not self._closed.is_set():
                    advice = "reconnecting" if self._connected else self.unreachable_advice
                    self._tell(f"{error.strerror or error}; {advice}", logging.WARNING)
            if self._closed.wait(RETRY_S):
                return
