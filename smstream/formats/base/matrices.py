"""Choices that NumPy and MATLAB files leave open: which variable, and which axis is the channels."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError, SettingError
from smstream.formats.base.format import pick
from smstream.formats.base.packets import JoinedPackets, name_axes
from smstream.formats.base.recording import Recording, side_by_side
from smstream.formats.base.snapshots import Snapshots, check_channels, real_valued
from smstream.formats.settings import RecordingSettings
from smstream.stream.frame import MAX_CHANNELS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    """As its owner sees it in NumPy or MATLAB."""
    kind: str
    """One of "complex", "real" and "other"."""
    type_name: str
    column_major: bool
    load: Callable[[int, int, bool], Snapshots]
    """Given the length, the channel count, and whether each channel is stored in one piece."""

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'one'} {self.type_name})"


def kind_of(dtype: np.dtype[Any]) -> str:
    return "complex" if dtype.kind == "c" else "real" if dtype.kind in "fiu" else "other"


def load_matrix(
    name: str, kind: str, variables: Sequence[Variable], settings: RecordingSettings
) -> Recording:
    """The samples among the variables of a file of this ``kind``."""
    by_name = {variable.name: variable for variable in variables}
    chosen = [pick(by_name, wanted, name) for wanted in settings.variable] or [_likeliest(name, variables)]
    each = settings if len(chosen) == 1 else replace(settings, channels=None)
    loaded = (_load(name, variable, each) for variable in chosen)
    parts = [Recording(snapshots, f"{kind}, {layout}") for snapshots, layout in loaded]
    return side_by_side(parts, settings.variable, "variables")


def _load(name: str, variable: Variable, settings: RecordingSettings) -> tuple[Snapshots, str]:
    if variable.kind == "real":
        raise real_valued(name, str(variable))
    long_axes = [size for size in variable.shape if size != 1]
    if variable.kind != "complex" or len(long_axes) > 3 or min(variable.shape, default=0) < 0:
        raise InputError(
            f"{name} holds {variable}, but smstream needs a complex matrix of samples by channels, "
            "with at most one more axis for packets"
        )
    if len(long_axes) == 3 or settings.axes:
        return _load_packets(name, variable, long_axes if len(long_axes) == 3 else variable.shape, settings)
    rows, columns = variable.shape if len(variable.shape) == 2 else (*long_axes, 1, 1)[:2]
    by_rows = len(variable.shape) > 1 and _channels_are_rows(name, rows, columns, settings)
    channels, length = (rows, columns) if by_rows else (columns, rows)
    check_channels(name, channels)
    snapshots = variable.load(length, channels, channels > 1 and by_rows != variable.column_major)
    return snapshots, f"{variable}, {'channels by samples' if by_rows else 'samples by channels'}"


def _load_packets(
    name: str, variable: Variable, shape: Sequence[int], settings: RecordingSettings
) -> tuple[Snapshots, str]:
    if len(shape) != 3:
        raise SettingError(f"is for three axes, but {name} holds {variable}; drop it", "axes")
    if not math.prod(shape):
        raise InputError(f"{name} holds {variable}, with no whole snapshot; save it again")
    axes = name_axes(name, shape, settings)
    stored = list(zip(axes, shape, strict=True))[:: -1 if variable.column_major else 1]
    snapshots = JoinedPackets(name, variable.load(math.prod(shape), 1, True), dict(stored))
    return snapshots, f"{variable}, {' by '.join(axes)}"


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> Samples:
    samples = np.empty(real.shape, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        samples.real, samples.imag = real, imaginary
    return samples


def _likeliest(name: str, variables: Sequence[Variable]) -> Variable:
    if not variables:
        raise InputError(f"{name} holds no variables; save the samples in it as a complex matrix")
    # A matrix outranks a vector, such as a reference signal or weights saved with it.
    for dimensions in (2, 3, 1):
        found = [v for v in variables if v.kind == "complex" and sum(n > 1 for n in v.shape) == dimensions]
        if len(found) > 1:
            problem = (
                f"is needed: {name} holds {', '.join(map(str, found))}; name one, or one for each channel"
            )
            raise SettingError(problem, "variable")
        if found:
            others = [str(v) for v in variables if v is not found[0] and _may_hold_samples(v, found[0])]
            if others:
                log.info(f"reading {found[0]} of {name}, and not {', '.join(others)}; --variable chooses")
            return found[0]
    return max(variables, key=lambda variable: math.prod(variable.shape))


def _may_hold_samples(other: Variable, chosen: Variable) -> bool:
    """Whether it is a container of unknown size, or has at least a tenth as many numbers."""
    return other.type_name.startswith(("struct", "cell")) or 10 * math.prod(other.shape) >= math.prod(
        chosen.shape
    )


def _channels_are_rows(name: str, rows: int, columns: int, settings: RecordingSettings) -> bool:
    if settings.layout:
        return settings.layout == "planar"
    if rows == columns > 1:
        problem = (
            f"is needed: {name} is {rows} x {rows}; say interleaved if columns are channels, else planar"
        )
        raise SettingError(problem, "layout")
    if settings.channels in (rows, columns):
        return settings.channels == rows
    if min(rows, columns) > 1 and max(rows, columns) <= MAX_CHANNELS:
        log.warning(
            f"{name} is only {rows} x {columns}: taking it as {min(rows, columns)} channels; "
            "add --channels to be sure"
        )
    return 0 < rows < columns or columns == 0
