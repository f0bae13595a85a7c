"""Telemetry as bytes, and the PUB socket that carries it. No listener can hold the publisher up."""

import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from smstream.dsp.interface import EmitterStatus
from smstream.dsp.spatial.geometry import ANGLE_CONVENTIONS
from smstream.errors import InputError
from smstream.stream.frame import MAX_CHANNELS, Closing
from smstream.stream.link import messages
from smstream.stream.link.messages import (
    BYTES,
    COUNT,
    FINITE,
    FLAG,
    MAP,
    POSITIVE,
    REAL,
    TEXT,
    TIME,
    Kind,
    optional,
)
from smstream.stream.link.sockets import Client, Server, wait_for_any
from smstream.stream.telemetry import Change, Preview, Telemetry

_PUBLISHER_QUEUE, _LISTENER_QUEUE, _KEPT_REPORTS = 128, 1024, 256
_MEND_EVERY_S = 0.05

_PLAIN = {
    **dict.fromkeys(("beam", "stream_id", "origin", "algorithm", "state"), TEXT),
    **dict.fromkeys(
        ("first_sample", "received_samples", "lost_samples", "bad_samples", "bad_messages"), COUNT
    ),
    **dict.fromkeys(("update_rate", "look_deg", "load"), FINITE),
    **dict.fromkeys(("frequency_hz", "direction_deg", "latency_s"), optional(FINITE)),
    **dict.fromkeys(("end", "frozen"), FLAG),
    "rate_hz": optional(POSITIVE),
    "sent_ns": TIME,
    "modulus_error": REAL,
    "sinr_db": optional(REAL),
    "angles": Kind("an angle convention", lambda value: value in tuple(ANGLE_CONVENTIONS)),
    "warnings": messages.list_of(TEXT),
}
_PER_CHANNEL = {"weights": "<c8", "levels_db": "<f4", "clipping": "<f4"}
_REPORT = {
    **_PLAIN,
    **dict.fromkeys((*_PER_CHANNEL, "updated", "gamma"), BYTES),
    "changes": messages.list_of(MAP),
    "preview": optional(MAP),
}
_ADDED = {  # which the first reports of this protocol version lack
    "look": TEXT,
    "null_deg": messages.list_of(FINITE),
    "null_words": messages.list_of(TEXT),
    "has_geometry": FLAG,
    "emitters": messages.list_of(MAP),
    "advice": messages.list_of(TEXT),
    "offset_hz": FINITE,
    **dict.fromkeys(("input_rate_hz", "bandwidth_hz"), optional(POSITIVE)),
}
_KNOWN = _REPORT | _ADDED
_EMITTER = {"direction_deg": FINITE, "power_db": REAL, "chosen": FLAG}
_KNOWN_OF_EMITTER = _EMITTER | {"number": COUNT}
_CHANGE = {"sample": COUNT, "description": TEXT}
_PREVIEW = {"snapshots": "<c8", "output": "<c8", "positions": "<f8"}
_UNTUNED = {"untuned": "<c8"}


def encode(report: Telemetry) -> bytes:
    """One msgpack map, with arrays as binary fields."""
    preview = report.preview
    return messages.pack(
        {
            **vars(report),
            **_encode_arrays(report, _PER_CHANNEL),
            "gamma": messages.as_bytes(report.gamma, "<f4"),
            "updated": np.packbits(report.updated).tobytes(),
            "changes": [vars(change) for change in report.changes],
            "emitters": [vars(emitter) for emitter in report.emitters],
            "preview": preview and _encode_preview(preview),
        }
    )


def decode(raw: bytes) -> Telemetry:
    fields = messages.checked_fields(messages.unpack(raw, messages.MAX_PAYLOAD_BYTES), _KNOWN, _REPORT)
    n, m = len(fields["gamma"]) // 4, len(fields["weights"]) // 8
    if not 1 <= m <= MAX_CHANNELS:
        raise InputError(f"expected weights for 1 to {MAX_CHANNELS} channels, received {m}")
    for name, dtype in _PER_CHANNEL.items():
        fields[name] = messages.as_array(fields[name], dtype, (m,), name)
    fields["gamma"] = messages.as_array(fields["gamma"], "<f4", (n,), "gamma")
    bits = messages.as_array(fields["updated"], "u1", (-(-n // 8),), "updated")
    fields["updated"] = np.unpackbits(bits, count=n).view(np.bool_)
    fields["changes"] = tuple(
        Change(**messages.checked_fields(c, _CHANGE, _CHANGE)) for c in fields["changes"]
    )
    fields["emitters"] = tuple(
        EmitterStatus(**messages.checked_fields(emitter, _KNOWN_OF_EMITTER, _EMITTER))
        for emitter in fields.get("emitters", ())
    )
    if fields["preview"] is not None:
        fields["preview"] = _decode_preview(fields["preview"], m)
    return Telemetry(**fields)


class TelemetryPublisher(Server):
    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        # To a subscriber XPUB is PUB. It also tells us when nobody listens, so that no report is built.
        super().__init__(zmq.XPUB, endpoint, keys, _PUBLISHER_QUEUE)
        self._subscribed = False

    def has_listeners(self) -> bool:
        for parts in self.waiting():
            if parts[0].bytes in (b"\x00", b"\x01"):  # the last has left, or the first has come
                self._subscribed = parts[0].bytes == b"\x01"
        return self._subscribed

    def publish(self, report: Telemetry) -> None:
        self.send([encode(report)])


class TelemetryListener(Closing):
    """Follows one beamformer, through its restarts. If it falls behind, it skips the oldest reports."""

    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        self._link = Client(zmq.SUB, endpoint, keys, _LISTENER_QUEUE)
        self._unread: deque[list[zmq.Frame]] = deque(maxlen=_KEPT_REPORTS)
        self._link.socket.subscribe(b"")

    @property
    def bad_messages(self) -> int:
        return self._link.bad_messages.count

    def receive(self, timeout_s: float) -> Telemetry | None:
        """The next report, or None if no good one comes in time."""
        deadline = time.monotonic() + timeout_s
        while True:
            # ZeroMQ would drop the newest reports of a slow listener, and with them the end.
            self._unread.extend(self._link.waiting(_LISTENER_QUEUE))
            while self._unread:
                try:
                    return decode(self._unread.popleft()[0].bytes)
                except InputError as error:
                    self._link.drop(error)
            self._link.mend()
            if (left_s := deadline - time.monotonic()) <= 0:
                return None
            wait_for_any([self._link.socket], min(left_s, _MEND_EVERY_S))

    def close(self) -> None:
        self._link.close()


def _encode_arrays(holder: object, dtypes: dict[str, str]) -> dict[str, bytes]:
    return {name: messages.as_bytes(getattr(holder, name), dtype) for name, dtype in dtypes.items()}


def _encode_preview(preview: Preview) -> dict[str, bytes]:
    return _encode_arrays(preview, _PREVIEW if preview.untuned is None else _PREVIEW | _UNTUNED)


def _decode_preview(message: dict[str, Any], channels: int) -> Preview:
    dtypes = _PREVIEW | _UNTUNED
    raw = messages.checked_fields(message, dict.fromkeys(dtypes, BYTES), _PREVIEW)
    k = len(raw["output"]) // 8
    shapes = {"snapshots": (k, channels), "output": (k,), "positions": (channels, 3)}
    shapes["untuned"] = (len(raw.get("untuned", b"")) // 8,)
    return Preview(**{name: messages.as_array(raw[name], dtypes[name], shapes[name], name) for name in raw})
