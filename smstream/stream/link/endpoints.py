"""Endpoints as users write them: ``tcp://HOST:PORT`` or ``ipc://PATH``."""

import ipaddress
import re
import socket

from smstream.errors import SettingError

_TCP = re.compile(r"tcp://(?P<host>\*|[\w.-]+|\[[0-9a-f:.]+\]):(?P<port>\d{1,5})/?", re.IGNORECASE | re.ASCII)
_MAX_IPC_PATH_BYTES = 103


def checked_endpoint(endpoint: str, name: str | None = None, *, connecting: bool = False) -> str:
    """``endpoint`` as ZeroMQ spells it. An error names the setting ``name``."""
    text = endpoint.strip()
    parts = _TCP.fullmatch(text)
    if text.startswith("ipc://") and text.isprintable():
        if 0 < len(text.removeprefix("ipc://").encode()) <= _MAX_IPC_PATH_BYTES:
            return text
        problem = f"needs a path of 1 to {_MAX_IPC_PATH_BYTES} bytes"
    elif text.lower().startswith("gr+"):
        problem = "cannot be a GNU Radio address, which is the INPUT of a source or the OUTPUT of a sink"
    elif not parts:
        problem = "must look like tcp://127.0.0.1:5550 or ipc:///tmp/name"
    elif not 0 < int(parts["port"]) < 2**16:
        problem = "needs a port from 1 to 65535"
    elif connecting and parts["host"] == "*":
        problem = "must name the host to connect to, such as 127.0.0.1"
    else:
        return f"tcp://{parts['host']}:{int(parts['port'])}"
    raise SettingError(f"{'' if name else 'an endpoint '}{problem}, got {endpoint!r}", name)


def bind_address(endpoint: str) -> str:
    """A checked endpoint with its host name resolved, since ZeroMQ binds only to numbers."""
    parts = _TCP.fullmatch(endpoint)
    if not parts or parts["host"] == "*" or parts["host"].startswith("["):
        return endpoint
    try:
        return f"tcp://{socket.gethostbyname(parts['host'])}:{parts['port']}"
    except (OSError, UnicodeError):
        raise SettingError(
            f"cannot listen on {endpoint}: unknown host; use 127.0.0.1, or * for all"
        ) from None


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a socket bound to a checked endpoint."""
    parts = _TCP.fullmatch(bind_address(endpoint))
    try:
        return not parts or ipaddress.ip_address(parts["host"].strip("[]")).is_loopback
    except ValueError:
        return False
