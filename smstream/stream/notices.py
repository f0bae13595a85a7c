"""Warnings about things that can happen a thousand times a second."""

import logging
import math
import time

REPEAT_S = 10.0

log = logging.getLogger(__name__)


class RareWarning:
    """Counts every occurrence, and logs at most one in `REPEAT_S` seconds."""

    def __init__(self) -> None:
        self.count = 0
        self._logged_at = -math.inf
        self._logged = ""

    @property
    def standing(self) -> tuple[str, ...]:
        """The warning that was logged in the last `REPEAT_S` seconds, if any."""
        return (self._logged,) if time.monotonic() - self._logged_at < REPEAT_S else ()

    def warn(self, text: str) -> None:
        self.count += 1
        if not self.standing:
            self._logged, self._logged_at = text, time.monotonic()
            log.warning("%s", text if self.count == 1 else f"{text} ({self.count:,} times so far)")


class LongWait:
    """Logs one line for each wait that lasts over ``patience_s``."""

    def __init__(self, patience_s: float = 3.0) -> None:
        self._patience_s = patience_s
        self._due: float | None = None

    def waiting(self, text: str) -> None:
        if self._due is None:
            self._due = time.monotonic() + self._patience_s
        elif time.monotonic() >= self._due:
            self._due = math.inf
            log.info("%s", text)

    def over(self) -> None:
        self._due = None
