"""A Python program as a block: it feeds a chain, reads one, or follows a beamformer's reports."""

import math
import select
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Samples
from smstream.errors import InputError, OutputError, SettingError, SmstreamError
from smstream.settings import Limits
from smstream.stream.frame import MAX_CHANNELS, Closing, Frame
from smstream.stream.link.messages import MAX_PAYLOAD_BYTES, MAX_TEXT
from smstream.stream.link.ports import DELIVER_S, TICK_S
from smstream.stream.link.receiver import Receiver
from smstream.stream.link.sample_count import end_after
from smstream.stream.link.sender import MAX_CONSUMERS, Sender
from smstream.stream.link.sockets import wait_for_any
from smstream.stream.link.wire import MAX_NAME
from smstream.stream.telemetry import Telemetry
from smstream.stream.telemetry_link import TelemetryListener

Item = TypeVar("Item")


def send(
    endpoint: str,
    *,
    rate_hz: float | None = None,
    frequency_hz: float | None = None,
    delivery: str = "lossless",
    consumers: int | None = None,
    frame_size: int = 16384,
    keys: Path | str | None = None,
) -> "OutgoingStream":
    """Offer samples at ``endpoint``, as ``smstream source`` does with the flags of the same names.

    ::

        with smstream.send("tcp://127.0.0.1:5550", rate_hz=2.4e6) as stream:
            stream.write(x)
    """
    if delivery not in ("lossless", "live"):
        raise SettingError(f"must be 'lossless' or 'live', got {delivery!r}", "delivery")
    live = delivery == "live"
    template = Frame(
        samples=np.empty((0, 1), np.complex64),
        rate_hz=_optional_number("rate_hz", rate_hz, Limits(at_least=1e-9, at_most=1e18)),
        frequency_hz=_optional_number("frequency_hz", frequency_hz, Limits(at_least=0, at_most=1e18)),
        origin="Python",
        stream_id=uuid.uuid4().hex[:16],
        live=live,
    )
    frame_size = _whole_number("frame_size", frame_size, Limits(at_least=1))
    sender = Sender(
        endpoint,
        _folder(keys),
        consumers=_whole_number(
            "consumers", 1 if consumers is None else consumers, Limits(at_least=1, at_most=MAX_CONSUMERS)
        ),
        await_consumers=live and consumers is not None,
        live=live,
    )
    return OutgoingStream(sender, template, frame_size)


def receive(
    endpoint: str,
    *,
    keys: Path | str | None = None,
    name: str = "a Python program",
    timeout_s: float | None = None,
) -> "IncomingStream":
    """The frames of the block that has ``endpoint`` as its ``--out``, until its stream ends.

    ::

        for frame in smstream.receive("tcp://127.0.0.1:5551"):
            print(frame.first_sample, frame.samples.shape)

    Args:
        name: What the producer's warnings call this program.
        timeout_s: Raise `SmstreamError` after waiting this long for one frame. Default: wait for ever.
    """
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME:
        raise SettingError(f"must be text of 1 to {MAX_NAME} characters", "name")
    timeout = _Timeout(endpoint, timeout_s)
    return IncomingStream(Receiver(endpoint, name, _folder(keys)), timeout)


def receive_telemetry(
    endpoint: str, *, keys: Path | str | None = None, timeout_s: float | None = None
) -> "IncomingReports":
    """The reports of the beamformer that has ``endpoint`` as its ``--telemetry``, until its stream ends."""
    timeout = _Timeout(endpoint, timeout_s)
    return IncomingReports(TelemetryListener(endpoint, _folder(keys)), timeout)


class OutgoingStream(Closing):
    """Closing it ends the stream. A thread serves the consumers while the program does other things."""

    def __init__(self, sender: Sender, template: Frame, frame_size: int) -> None:
        self.sent = 0
        """Snapshots so far, with those that `skip` declared lost."""
        self._sender, self._template, self._frame_size = sender, template, frame_size
        self._last: Frame | None = None
        self._gap = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._server = threading.Thread(
            target=self._serve_in_background, args=(sender.descriptor,), name="smstream.send", daemon=True
        )
        self._server.start()

    def write(self, x: ArrayLike) -> None:
        """Send a copy of ``x``: (n, channels) complex snapshots, or (n,) for one channel.

        Lossless delivery waits here for slow consumers.
        """
        snapshots = self._as_snapshots(x)
        step = min(self._frame_size, MAX_PAYLOAD_BYTES // (8 * snapshots.shape[1]))
        for start in range(0, len(snapshots), step):
            samples = np.array(snapshots[start : start + step], np.complex64, order="C")
            with self._lock:
                self._serve_until(lambda: self._sender.has_room)
                self._last = self._template.but(
                    samples=samples, first_sample=self.sent, gap=self._gap, sent_ns=time.time_ns()
                )
                self.sent, self._gap = self._last.next_sample, False
                self._sender.write(self._last)

    def skip(self, lost: int = 0) -> None:
        """Mark a gap, in which ``lost`` snapshots went missing, as when a radio overflows."""
        self.sent += _whole_number("lost", lost, Limits(at_least=0, at_most=2**48))
        self._gap = True

    def close(self) -> None:
        """End the stream, and wait until the consumers have it all. Raises if a lossless one lost some."""
        if not self._closed.is_set():
            self._end(lambda: self._sender.is_settled(hurry=False))
            if self._sender.fault and not self._template.live:
                raise OutputError(f"this lossless stream is not whole: {self._sender.fault}")

    def __exit__(self, *failure: object) -> None:
        if failure[1] is None or self._closed.is_set():
            return self.close()
        deadline = time.monotonic() + DELIVER_S
        # Ctrl-C is a normal way to end a source.
        fault = "" if isinstance(failure[1], KeyboardInterrupt) else f"its sender raised {failure[1]!r}"
        return self._end(lambda: self._sender.is_settled(hurry=True) or time.monotonic() > deadline, fault)

    def _end(self, is_done: Callable[[], bool], fault: str = "") -> None:
        self._closed.set()
        self._server.join()
        with self._sender:
            end = end_after(self._template if self._last is None else self._last)
            self._sender.write(end.but(first_sample=self.sent, fault=fault[:MAX_TEXT]))
            self._serve_until(is_done)

    def _serve_until(self, condition: Callable[[], bool]) -> None:
        self._sender.serve()
        while not condition():
            wait_for_any(self._sender.wakers, TICK_S)
            self._sender.serve()

    def _serve_in_background(self, descriptor: int) -> None:
        while not self._closed.is_set():
            select.select([descriptor], [], [], TICK_S)
            with self._lock:
                self._sender.serve()

    def _as_snapshots(self, x: ArrayLike) -> Samples:
        if self._closed.is_set():
            raise OutputError("the stream has ended; call smstream.send again for another")
        try:
            given = np.asarray(x)
        except ValueError:
            raise InputError("x must have shape (n, channels), got rows of unequal length") from None
        if given.dtype.kind != "c":
            raise InputError(f"x must hold complex IQ samples, got {given.dtype}")
        snapshots = given[:, np.newaxis] if given.ndim == 1 else given
        if snapshots.ndim != 2 or not 0 < snapshots.shape[1] <= MAX_CHANNELS:
            hint = "; pass x.T" if given.ndim == 2 and 0 < len(given) <= MAX_CHANNELS else ""
            wanted = f"(n, channels) with 1 to {MAX_CHANNELS} channels"
            raise InputError(f"x must have shape {wanted}, got {given.shape}{hint}")
        if self._last is not None and snapshots.shape[1] != self._last.channels:
            raise InputError(f"x must have shape (n, {self._last.channels}) as before, got {given.shape}")
        return snapshots


class _Timeout:
    def __init__(self, endpoint: str, timeout_s: float | None) -> None:
        self._endpoint = endpoint
        self._timeout_s = _optional_number("timeout_s", timeout_s, Limits(above=0)) or math.inf

    def wait_for(self, attempt: Callable[[float], Item | None]) -> Item:
        """Repeat ``attempt``, which may wait for the seconds that it is given, until it has something."""
        deadline = time.monotonic() + self._timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            if (item := attempt(min(left_s, TICK_S))) is not None:
                return item
        raise SmstreamError(
            f"nothing came from {self._endpoint} within {self._timeout_s:g} s; "
            "start the block that offers it, or raise timeout_s"
        )


class _Incoming(Iterator[Item], Closing):
    """Like a file, it closes at the end of a ``with``, or when nothing refers to it, as after a ``break``."""

    def __init__(self, link: Closing, timeout: _Timeout) -> None:
        self._timeout = timeout
        self._close_link = weakref.finalize(self, link.close)

    def close(self) -> None:
        self._close_link()


class IncomingStream(_Incoming[Frame]):
    """Frames that hold samples. After the last, it raises if a lossless stream broke on the way."""

    def __init__(self, receiver: Receiver, timeout: _Timeout) -> None:
        super().__init__(receiver, timeout)
        self._receiver = receiver
        self._complaint = ""

    @property
    def received(self) -> int:
        return self._receiver.count.received

    @property
    def lost(self) -> int:
        """Snapshots missing here, wherever that happened: in the radio, on a link, or before we joined."""
        return self._receiver.count.lost

    @property
    def bad_messages(self) -> int:
        return self._receiver.bad_messages

    def __next__(self) -> Frame:
        while self._close_link.alive:
            frame = self._timeout.wait_for(self._take)
            self._receiver.confirm()
            if frame.end:
                self.close()
                self._complaint = "" if frame.live else frame.fault
            if len(frame):
                return frame
        if complaint := self._complaint:
            self._complaint = ""
            raise InputError(f"this lossless stream is not whole: {complaint}")
        raise StopIteration

    def _take(self, wait_s: float) -> Frame | None:
        if (frame := self._receiver.take()) is None:
            wait_for_any(self._receiver.wakers, wait_s)
            return self._receiver.take()
        return frame


class IncomingReports(_Incoming[Telemetry]):
    """The last report has ``end`` set. A beamformer never waits for a listener, so a slow one skips some."""

    def __init__(self, listener: TelemetryListener, timeout: _Timeout) -> None:
        super().__init__(listener, timeout)
        self._listener = listener

    @property
    def bad_messages(self) -> int:
        return self._listener.bad_messages

    def __next__(self) -> Telemetry:
        if not self._close_link.alive:
            raise StopIteration
        report = self._timeout.wait_for(self._listener.receive)
        if report.end:
            self.close()
        return report


def _folder(keys: Path | str | None) -> Path | None:
    return None if keys is None else Path(keys)


def _optional_number(name: str, value: float | None, limits: Limits) -> float | None:
    if value is None:
        return None
    limits.check(name, value)
    return float(value)


def _whole_number(name: str, value: int, limits: Limits) -> int:
    limits.check(name, value)
    if value != int(value):
        raise SettingError(f"must be a whole number, got {value}", name)
    return int(value)
