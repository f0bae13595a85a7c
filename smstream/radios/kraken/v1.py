"""``kraken://``: the data and control servers of Heimdall v1, the DAQ firmware."""

import socket
import struct
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.protocols import heimdall2
from smstream.protocols.heimdall import FrameCutter, Header
from smstream.radios.kraken.reader import PATIENCE_S, HeimdallReader, receive
from smstream.radios.kraken.requests import LONGEST_FRAME_S, FrameRequests
from smstream.radios.settings import RadioSettings
from smstream.settings import Limits
from smstream.stream.frame import LIVE_WAIT_S, Frame

GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
"""In tenths of a dB. Heimdall acknowledges any other gain, and ignores it."""

_COMMAND_BYTES = 128
_STALE_FRAMES = 2  # Heimdall's two buffers have been full since its last client left
_SETTLING_FRAMES = 8  # more than Heimdall's buffers can hold from before a command
_PACE = 1.5  # times real time, so that a late frame is caught up on

_Download = tuple[Header, Samples, bool]
"""A header, its (channels, samples) payload, and whether it is the first of its connection."""


class KrakenReader(HeimdallReader[_Download]):
    layout = "KrakenSDR, complex64 from 8-bit samples"
    default_port = 5000
    unreachable_advice = (
        "check the host, and that Heimdall runs with out_data_iface_type = eth. "
        "For the KrakenSDR Suite, use kraken2://"
    )
    configured_in = "daq_chain_config.ini"

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address, settings)
        if settings.frequency is not None:
            Limits(at_least=24e6, at_most=1766e6).check("frequency", settings.frequency)
        self._gain = None if settings.gain is None else self._nearest_gain(settings.gain)
        self._patience_s = PATIENCE_S

    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        cutter = FrameCutter(self._address)
        for download in self._in_background(self._sessions(), ahead=1):
            if download is not None:
                header, planar, reconnected = download
                if reconnected:
                    cutter.interrupt()
                self._report(header)
                yield from _paced(cutter.cut(header, planar, frame_size))
            if download is None or not header.usable:
                yield None

    def _nearest_gain(self, gain_db: float) -> int:
        Limits(at_least=0, at_most=GAINS[-1] / 10).check("gain", gain_db)
        gain = min(GAINS, key=lambda tenths: abs(tenths - 10 * gain_db))
        if gain != round(10 * gain_db):
            self._tell(f"using a gain of {gain / 10:g} dB, the nearest that the tuners have")
        return gain

    def _report(self, header: Header) -> None:
        if not header.usable:
            self._tell("skipping frames while Heimdall tunes or calibrates")
            return
        self._tell("receiving")
        if header.overdriven:
            channels = ", ".join(map(str, header.overdriven))
            self._warn("overdrive", f"overdrive on channel {channels}; lower the gain")

    def _session(self) -> Generator[_Download | None, None, None]:
        try:
            with self._connect() as data, FrameRequests(data) as requests:
                data.settimeout(self._patience_s)
                requests.ask()
                if requests.is_answered_by(heimdall2.MAGIC):
                    raise self._other_generation(2, "kraken2")
                for _ in range(_STALE_FRAMES):
                    requests.take()
                    yield None
                    requests.ask()
                yield from self._download(requests)
        except TimeoutError:
            if self._connected:  # a decimated frame can take minutes to fill
                self._patience_s = min(2 * self._patience_s, LONGEST_FRAME_S)
            raise

    def _download(self, requests: FrameRequests) -> Iterator[_Download]:
        header, planar = requests.take()
        self._configure(header)
        settling, first = _SETTLING_FRAMES, True
        while True:
            if header.usable:
                self._check_stream(header.channels, header.rate_hz)
                if not (difference := self._difference(header)):
                    settling = 0
                elif settling:
                    settling, header = settling - 1, replace(header, usable=False)
                else:
                    self._warn("tuning", f"Heimdall {difference}, not as asked")
            yield header, planar, first
            requests.ask()
            (header, planar), first = requests.take(), False

    def _difference(self, header: Header) -> str:
        if self._frequency_hz not in (None, header.frequency_hz):
            return f"is tuned to {header.frequency_hz or 0:.0f} Hz"
        others = [gain for gain in header.gains if self._gain not in (None, gain)]
        return f"has a gain of {others[0] / 10:g} dB" if others else ""

    def _configure(self, header: Header) -> None:
        """A retune gives the tuners new phases, even to the same frequency, so none is made needlessly."""
        commands = []
        if self._frequency_hz not in (None, header.frequency_hz):
            commands.append(b"FREQ" + struct.pack("<Q", self._frequency_hz))
        if self._gain is not None:  # also when it is unchanged, since it switches automatic gain off
            commands.append(b"GAIN" + struct.pack("<I", self._gain) * header.channels)
        if commands:
            try:
                self._command(commands)
            except OSError as error:
                raise self._control_failure(error) from None

    def _command(self, commands: list[bytes]) -> None:
        with socket.create_connection((self._host, self._control_port), self._patience_s) as control:
            for command in (b"INIT", *commands):
                control.sendall(command.ljust(_COMMAND_BYTES, b"\0"))
                reply = receive(control, _COMMAND_BYTES, between_frames=True)[:4].tobytes()
                if reply != b"FNSD":
                    raise InputError(
                        f"expected FNSD from control port {self._control_port}, received {reply!r}"
                    )
            control.sendall(b"EXIT".ljust(_COMMAND_BYTES, b"\0"))


def _paced(frames: Iterator[Frame]) -> Iterator[Frame | None]:
    """Spread out the pieces of one long frame. All at once, they would overflow a live link's queue."""
    due = time.monotonic()
    for frame in frames:
        while (early_s := due - time.monotonic()) > 0:
            time.sleep(min(early_s, LIVE_WAIT_S))
            yield None
        yield frame
        due += len(frame) / (frame.rate_hz or np.inf) / _PACE
