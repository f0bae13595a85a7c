"""A SoapySDR device's channels as one series of reads, whether its driver streams them together or apart."""

from typing import Any, NamedTuple

import numpy as np

from smstream.array_types import Samples
from smstream.radios.framer import MAX_WAIT_S
from smstream.radios.soapy.binding import RX
from smstream.radios.soapy.setup import is_a
from smstream.stream.frame import Closing

_WAIT_US = round(MAX_WAIT_S * 1e6)
_CHECKED_READS = 32  # 16 buffers, or half a second, in which an RSPduo's streams must be seen in step

_TIMEOUT, OUT_OF_STEP = -1, -100  # SoapySDR's code, and one of our own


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

    def read(self, wait_us: int = _WAIT_US, size: int | None = None) -> Read:
        size = min(size or self._size, self._size)
        # The binding checks nothing: it needs one contiguous row of the full size for each channel.
        planar = np.empty((self._channels, size), np.complex64)
        planar[:, 0] = np.nan
        result = self._device.readStream(self._handle, list(planar), size, timeoutUs=wait_us)
        return Read(planar[:, : max(result.ret, 0)], min(result.ret, 0), result.flags, result.timeNs)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                self.stop()
            finally:
                self._device.closeStream(self._handle)


class SeparateStreams(Closing):
    """A stream for each channel, with no time stamps, as the RSPduo has.

    Its driver empties each stream on that stream's first read, so they start apart if samples come between
    the two reads. It is given tuner A's samples and then tuner B's, and passes on only full buffers.
    We empty B first, so that A can only start late. If it did, its buffers fill after B's, and otherwise
    they always fill before. So a buffer from B with none ready from A proves that they are out of step.
    """

    survives_loss = False

    def __init__(self, device: Any, channels: list[int], arguments: dict[str, str]) -> None:
        self._setup = device, channels, arguments
        self._is_ordered = is_a(device, "sdrplay")
        self._streams: list[Stream] = []
        self._open()

    def start(self, *timing: int) -> int:
        if not self._streams:
            self._open()
        for stream in self._streams:
            if error := stream.start(*timing):
                return error
        self._held = [[stream.read(0, size=1).planar[0]] for stream in reversed(self._streams)][::-1]
        self._counts = [len(pieces[0]) for pieces in self._held]
        self._reads = 0
        return 0

    def stop(self) -> None:
        """The RSPduo's driver goes on filling a stream until it is closed."""
        self.close()

    def read(self) -> Read:
        """Reads the last stream, and then each other one until it has caught up."""
        # A buffer's first sample is read alone, because copying the rest takes as long as A may be late.
        error = self._fetch(-1, _WAIT_US, size=None if self._reads % 2 else 1)
        self._reads += not error
        for index in range(len(self._streams) - 1):
            while not error and (behind := self._counts[-1] - self._counts[index]) > 0:
                error = self._fetch(index, 0 if self._is_ordered else _WAIT_US, size=behind)
                error = OUT_OF_STEP if error == _TIMEOUT and self._is_ordered else error
        if error or (self._is_ordered and self._reads < _CHECKED_READS):
            return Read(np.empty((len(self._streams), 0), np.complex64), error)
        length, joined = min(self._counts), [np.concatenate(pieces) for pieces in self._held]
        self._held = [[samples[length:]] for samples in joined]
        self._counts = [count - length for count in self._counts]
        return Read(np.array([samples[:length] for samples in joined]))

    def _fetch(self, index: int, wait_us: int, size: int | None) -> int:
        read = self._streams[index].read(wait_us, size)
        if not read.planar.size:
            return read.error or _TIMEOUT
        self._held[index].append(read.planar[0])
        self._counts[index] += read.planar.size
        return 0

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
