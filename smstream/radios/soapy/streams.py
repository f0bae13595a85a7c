"""A SoapySDR device's channels as one series of reads, whether its driver streams them together or apart."""

from typing import Any, NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.radios.framer import MAX_WAIT_S
from smstream.radios.soapy.setup import RX
from smstream.stream.frame import Closing

_WAIT_US = round(MAX_WAIT_S * 1e6)


class Read(NamedTuple):
    planar: Samples
    """(channels, samples). A channel that the driver left unwritten starts with NaN."""
    error: int = 0
    flags: int = 0
    time_ns: int = 0


class Stream(Closing):
    """One of the driver's streams."""

    survives_loss = True
    """Whether the channels are still in step after samples were lost."""

    def __init__(self, device: Any, channels: list[int], arguments: dict[str, str]) -> None:
        self._device, self._channels = device, len(channels)
        self._handle = device.setupStream(RX, "CF32", channels, arguments)
        self._size = device.getStreamMTU(self._handle)
        self._is_open = True

    def start(self, *timing: int) -> int:
        """Takes SoapySDR's flags and time, and returns its error code."""
        return self._device.activateStream(self._handle, *timing)

    def stop(self) -> None:
        self._device.deactivateStream(self._handle)

    def read(self, wait_us: int = _WAIT_US) -> Read:
        # The binding checks nothing: it needs one contiguous row of the full size for each channel.
        planar = np.empty((self._channels, self._size), np.complex64)
        planar[:, 0] = np.nan
        result = self._device.readStream(self._handle, list(planar), self._size, timeoutUs=wait_us)
        return Read(planar[:, : max(result.ret, 0)], min(result.ret, 0), result.flags, result.timeNs)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                self.stop()
            finally:
                self._device.closeStream(self._handle)


class SeparateStreams(Closing):
    """A stream for each channel, as the RSPduo has. Only counting samples keeps them in step."""

    survives_loss = False

    def __init__(self, device: Any, channels: list[int], arguments: dict[str, str]) -> None:
        self._setup = device, channels, arguments
        self._streams: list[Stream] = []
        self._held: list[Samples] = []
        self._open()

    def start(self, *timing: int) -> int:
        if not self._streams:
            self._open()
        for stream in self._streams:
            if error := stream.start(*timing):
                return error
        # The RSPduo's driver empties a stream on its first read, so those reads must not wait for samples.
        self._held = [stream.read(wait_us=0).planar[0] for stream in self._streams]
        return 0

    def stop(self) -> None:
        """That driver goes on filling a stream until it is closed."""
        self.close()

    def read(self) -> Read:
        behind = int(np.argmin([len(samples) for samples in self._held]))
        read = self._streams[behind].read()
        self._held[behind] = np.concatenate([self._held[behind], read.planar[0]])
        length = min(map(len, self._held))
        planar = np.array([samples[:length] for samples in self._held])
        self._held = [samples[length:] for samples in self._held]
        return Read(planar, read.error)

    def close(self) -> None:
        while self._streams:
            self._streams.pop().close()

    def _open(self) -> None:
        device, channels, arguments = self._setup
        try:
            for channel in channels:
                self._streams.append(Stream(device, [channel], arguments))
        except BaseException:
            self.close()
            raise
