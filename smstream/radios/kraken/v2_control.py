"""The control port of Heimdall v2, where answers come mixed with status broadcasts."""

import socket
import time
from typing import TypeVar

from smstream.protocols.heimdall2 import MAX_LINE_BYTES, Answer, TunerStatus, command, parse_line
from smstream.radios.kraken.reader import CONNECT_S, PATIENCE_S
from smstream.stream.frame import Closing

Message = TypeVar("Message", Answer, TunerStatus)


class Control(Closing):
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), CONNECT_S)
        self._lines = self._socket.makefile("rb")

    def status(self) -> TunerStatus:
        return self._next(TunerStatus, CONNECT_S)

    def set(self, name: str, value: float) -> str | None:
        """Set the "frequency" or the "gain". Returns Heimdall's reason if it refuses."""
        self._socket.sendall(command(f"set_{name}", **{name: value}))
        return self._next(Answer, PATIENCE_S).refusal

    def close(self) -> None:
        self._lines.close()
        self._socket.close()

    def _next(self, kind: type[Message], patience_s: float) -> Message:
        deadline = time.monotonic() + patience_s
        while (left_s := deadline - time.monotonic()) > 0:
            self._socket.settimeout(left_s)
            if not (line := self._lines.readline(MAX_LINE_BYTES + 1)):
                raise ConnectionError("Heimdall closed the connection")
            if line.strip() and isinstance(message := parse_line(line), kind):
                return message
        raise TimeoutError("timed out")
