"""The frame, which carries samples between blocks, and the two ends that every input and output offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Reals, Samples

MAX_CHANNELS = 256
LIVE_WAIT_S = 0.005


class ByteCoding(NamedTuple):
    """8-bit samples as a radio gives them: I, then Q, each standing for (number - zero) / scale."""

    signed: bool
    zero: float
    scale: float

    def decode(self, pairs: NDArray[Any]) -> Samples:
        """Convert a C-contiguous (n, m) array whose items are two bytes each."""
        parts = pairs.view(np.int8 if self.signed else np.uint8).astype(np.float32)
        if self.zero:
            parts -= self.zero
        parts /= self.scale
        return parts.view(np.complex64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """A run of snapshots with no hole inside. Once handed on, it is never altered."""

    samples: Samples
    """(n, m), C-contiguous, with n >= 0. One channel is (n, 1)."""
    first_sample: int = 0
    """Index of the first snapshot in its stream. Lost snapshots keep their indices, so a jump counts them."""
    rate_hz: float | None = None
    frequency_hz: float | None = None
    time_ns: int | None = None
    """When the first snapshot was captured: Unix time, or the radio's own clock."""
    gap: bool = False
    """This frame does not continue the last one: samples were lost, or the radio was retuned."""
    end: bool = False
    """Nothing follows."""
    overdriven: tuple[int, ...] = ()
    """Channels that the radio reports as clipped."""
    positions_m: Reals | None = None
    """(m, 3) antenna positions in metres, where the recording gives them."""
    origin: str = ""
    """Name of the file, scene or radio, for display."""
    beamformer: Mapping[str, Any] = field(default_factory=dict)
    """Settings of the beamformer that made this signal, as plain data."""
    coding: ByteCoding | None = None
    """Only on the way from `Reader.coded_frames` to a link: ``samples`` still holds pairs of bytes."""

    # The source block fills in the rest. Readers and writers need not know of them.
    stream_id: str = ""
    """Names the run of the source that the indices belong to."""
    live: bool = False
    """Delivery is live: links drop old frames rather than wait."""
    unpaced: bool = False
    """Comes from a recording or a scene as fast as the chain takes it, so a block may hold it back."""
    sent_ns: int | None = None
    """Unix time at which the source sent it."""
    full_scale: float | None = None
    """Size of I or Q at which the input clips."""
    fault: str = ""
    """Why the stream is no longer whole, if a block before this one lost samples or failed."""

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def next_sample(self) -> int:
        return self.first_sample + len(self.samples)

    @property
    def decoded_bytes(self) -> int:
        return 8 * self.samples.size

    def decoded(self) -> "Frame":
        return self.but(samples=self.coding.decode(self.samples), coding=None) if self.coding else self

    def continues(self, last: "Frame") -> bool:
        """Whether this is more of the same signal: no gap, and the same stream, rate, tuning and channels."""
        return (
            not self.gap
            and self.first_sample == last.next_sample
            and (self.stream_id, self.rate_hz, self.frequency_hz, self.channels)
            == (last.stream_id, last.rate_hz, last.frequency_hz, last.channels)
        )

    def without_first(self, count: int) -> "Frame":
        """The rest of the frame, with its own index and time."""
        if not count:
            return self
        time_ns = self.time_ns
        if time_ns is not None and self.rate_hz:
            time_ns += round(count / self.rate_hz * 1e9)
        return self.but(
            samples=self.samples[count:], first_sample=self.first_sample + count, time_ns=time_ns, gap=False
        )

    def but(self, **changes: Any) -> "Frame":
        """A copy with these fields changed: `dataclasses.replace` at a fraction of its cost."""
        fields = self.__dict__ | changes
        if len(fields) != len(self.__dict__):
            raise TypeError(f"a frame has no field {min(changes.keys() - self.__dict__.keys())!r}")
        copy = object.__new__(Frame)
        object.__setattr__(copy, "__dict__", fields)
        return copy


class Closing(ABC):
    """Anything that holds a file or a socket. Use it in a ``with`` statement."""

    @abstractmethod
    def close(self) -> None:
        """Release files and sockets. Safe to call twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Reader(Closing):
    """Any input: a recording, a scene or a radio."""

    live: bool = False
    """A radio does not wait for us, and cannot be read twice."""
    repeatable: bool = True
    """False for a pipe: `frames` can start again only near the start."""
    length: int | None = None
    """Snapshots in all, where known."""
    full_scale: float | None = None
    """Size of I or Q at which the input clips, where its format has one."""
    layout: str = ""
    """One line on how the input is stored, such as "SigMF, ci16_le, interleaved"."""
    bad_messages: int = 0
    """Messages from a radio that were dropped as malformed."""

    @abstractmethod
    def frames(self, frame_size: int) -> Iterator[Frame | None]:
        """Yield non-empty frames of at most ``frame_size`` snapshots. A recording restarts on each call.

        A radio or a pipe yields None after `LIVE_WAIT_S` of silence, so that its caller can serve its links.
        Readers leave ``end`` unset: the stream ends when the iterator does.
        """

    def coded_frames(self, frame_size: int) -> Iterator[Frame | None]:
        """As `frames`, but a reader of 8-bit samples may leave them as they are, and set ``coding``."""
        return self.frames(frame_size)


class Writer(Closing):
    """Any output. It takes the channel count, rate and frequency from the frames."""

    lost: int = 0
    """Snapshots that `write` took, but that are not known to have reached the reader. Final after `close`."""
    fault: str = ""
    """Why samples may not have arrived. It makes a lossless run fail."""

    @abstractmethod
    def write(self, frame: Frame) -> None: ...
