"""A three-dimensional array of time, channels and packets, read as its packets end to end."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from smstream.array_types import Samples
from smstream.errors import InputError, SettingError
from smstream.formats.base.snapshots import Snapshots, check_channels
from smstream.formats.settings import AXES, RecordingSettings
from smstream.stream.frame import MAX_CHANNELS

log = logging.getLogger(__name__)

MAX_LOADED_BYTES = 2**28
TIME, CHANNEL, PACKET = AXES


def name_axes(name: str, shape: Sequence[int], settings: RecordingSettings) -> tuple[str, ...]:
    """What each of three axes is. Unless the user says, time is the longest and the channels are fewest."""
    described = f"{name} is {' x '.join(map(str, shape))}"
    if settings.layout:
        raise SettingError(f"is for two axes, but {described}; use --axes", "layout")
    if settings.axes:
        return tuple(settings.axes.split(","))
    channels = settings.channels or min(shape)
    if channels not in shape:
        raise SettingError(f"is {channels}, but {described}; drop it", "channels")
    check_channels(name, channels)
    if len(set(shape)) < len(shape):
        problem = (
            f"is needed: {described}, so its axes are ambiguous; name them in order, as {','.join(AXES)}"
        )
        raise SettingError(problem, "axes")
    packets, length = sorted(size for size in shape if size != channels)
    axes = tuple({length: TIME, channels: CHANNEL, packets: PACKET}[size] for size in shape)
    taken = f"joining {packets} packets of {length} snapshots on {channels} channels"
    if settings.channels is None and packets <= MAX_CHANNELS:
        log.warning(f"{described}, so its axes are ambiguous: {taken}; confirm with --axes {','.join(axes)}")
    else:
        log.info(f"{described}: {taken}; --axes says otherwise")
    return axes


class JoinedPackets(Snapshots):
    """``flat`` has every sample as one channel, and ``sizes`` has the axes as stored, the slowest first."""

    def __init__(self, name: str, flat: Snapshots, sizes: Mapping[str, int]) -> None:
        self._flat, self._packet_length, self.channels = flat, sizes[TIME], sizes[CHANNEL]
        check_channels(name, self.channels)
        order, shape = list(sizes), list(sizes.values())
        self._strides = {axis: math.prod(shape[k + 1 :]) for k, axis in enumerate(order)}
        if flat.length < math.prod(shape) and order[0] != PACKET:
            raise InputError(f"{name} is cut off, and so is each of its packets; copy or save it again")
        self.length = flat.length // (sizes[TIME] * self.channels) * sizes[TIME]
        self._whole = None
        if order.index(TIME) < order.index(PACKET):  # each packet is spread over the whole file
            if (size := 8 * flat.length) > MAX_LOADED_BYTES:
                raise InputError(
                    f"{name} must be loaded whole, and {size >> 20} MiB is over the limit of "
                    f"{MAX_LOADED_BYTES >> 20} MiB for that; save it with each packet in one piece"
                )
            stored = flat.read(0, flat.length).reshape(shape)
            self._whole = stored.transpose([order.index(axis) for axis in (PACKET, TIME, CHANNEL)])

    def read(self, start: int, count: int) -> Samples:
        samples = np.empty((count, self.channels), np.complex64)
        done = 0
        while done < count:
            packet, within = divmod(start + done, self._packet_length)
            taken = min(count - done, self._packet_length - within)
            samples[done : done + taken] = self._part(packet, within, taken)
            done += taken
        return samples

    def _part(self, packet: int, start: int, count: int) -> Samples:
        if self._whole is not None:
            return self._whole[packet, start : start + count]
        first = packet * self._strides[PACKET] + start * self._strides[TIME]
        if self._strides[CHANNEL] < self._strides[TIME]:
            return self._flat.read(first, count * self.channels).reshape(count, self.channels)
        return np.hstack(
            [self._flat.read(first + c * self._strides[CHANNEL], count) for c in range(self.channels)]
        )
