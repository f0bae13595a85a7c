"""Records when SIGINT or SIGTERM came, for the run loop to read. A watchdog ends a loop that is stuck."""

import contextlib
import logging
import os
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator

from smstream.stream.frame import Closing

LAST_RESORT_S = 1.7

_SIGNALS = (signal.SIGINT, signal.SIGTERM)

log = logging.getLogger(__name__)


class Interruption(Closing):
    """Catches the signals until it is closed. Outside the main thread they are not ours, and it does nothing.

    A thread takes note of them, because Python runs no handler while a compiler or a driver has the
    main thread.
    """

    def __init__(self) -> None:
        self._signalled_at: float | None = None
        self._nothing_at_stake = False
        self._watchdog = threading.Thread(target=self._watch, name="interruption", daemon=True)
        if threading.current_thread() is not threading.main_thread():
            return
        self._heard, self._told = socket.socketpair()
        self._told.setblocking(False)
        self._old_wakeup = signal.set_wakeup_fd(self._told.fileno(), warn_on_full_buffer=False)
        self._old_handlers = {number: signal.signal(number, lambda *_: None) for number in _SIGNALS}
        self._watchdog.start()

    def is_older_than(self, age_s: float) -> bool:
        """Whether a signal came at least ``age_s`` ago."""
        return self._signalled_at is not None and time.monotonic() - self._signalled_at >= age_s

    @property
    def happened(self) -> bool:
        return self._signalled_at is not None

    @contextlib.contextmanager
    def nothing_at_stake(self) -> Iterator[None]:
        """For slow set-up, such as compiling: if it does not end soon after a signal, exit with status 0."""
        self._nothing_at_stake = True
        try:
            yield
        finally:
            self._nothing_at_stake = False

    def close(self) -> None:
        if not self._watchdog.is_alive():
            return
        signal.set_wakeup_fd(self._old_wakeup)
        self._told.close()
        self._watchdog.join()
        self._heard.close()
        for number, handler in self._old_handlers.items():
            # A terminal and a supervisor may both signal us. The second must not cut the exit short.
            signal.signal(number, signal.SIG_IGN if self.happened else handler)

    def _watch(self) -> None:
        while self._signalled_at is None:
            if not (heard := self._heard.recv(1)):
                return
            if heard[0] in _SIGNALS:
                self._signalled_at = time.monotonic()
        while not self.is_older_than(LAST_RESORT_S):
            if select.select([self._heard], [], [], 0.05)[0] and not self._heard.recv(64):
                return
            if self._nothing_at_stake and self.is_older_than(LAST_RESORT_S / 2):
                os._exit(0)
        log.error("stopped by force: the input or the output did not let go")
        os._exit(128 + heard[0])
