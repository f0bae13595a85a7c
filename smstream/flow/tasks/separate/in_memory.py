"""`smstream.separate`: the command's work, on an array."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from smstream.array_types import Complexes, Samples
from smstream.dsp.frontend.settings import FrontEndSettings
from smstream.dsp.scene.tracks import Track
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.dsp.unmixing.findings import Finding, findings, remarks
from smstream.dsp.unmixing.unmixer import WINDOW, Unmixed, Unmixer
from smstream.errors import InputError, SettingError
from smstream.flow.beam.front_end import FrontEnd
from smstream.stream.frame import MAX_CHANNELS, Frame

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal(Finding):
    y: Samples = field(repr=False)
    """(n,) at the level that it has at one antenna. Sample i belongs to snapshot i."""


def separate(x: ArrayLike, array: AntennaArray | None = None, *, align: bool = True) -> list[Signal]:
    """Every emitter in the snapshots ``x`` as its own signal, strongest first.

    Args:
        x: (n, m) complex samples of m antennas, which need no calibration.
        array: Where the antennas are. It serves only to give each signal its direction.
        align: Look for channels that are out of step, and align them.
    """
    snapshots = _checked(x, array)
    unmixer = Unmixer(snapshots.shape[1], array)
    outputs: defaultdict[Track, Samples] = defaultdict(lambda: np.zeros(len(snapshots), np.complex64))
    for window in _windows(snapshots, FrontEnd(FrontEndSettings(no_align=not align)), unmixer):
        for track, y in window.outputs.items():
            outputs[track][window.start : window.start + len(y)] = y
    found = findings(unmixer)
    for note in remarks(unmixer, found):
        log.warning("%s", note)
    return [Signal(y=outputs[track], **vars(finding)) for track, finding in found.items()]


def _windows(x: Complexes, front_end: FrontEnd, unmixer: Unmixer) -> Iterator[Unmixed]:
    for start in range(0, len(x), WINDOW):
        with np.errstate(over="ignore"):  # a value too large becomes Inf, and is counted as bad
            samples = np.require(x[start : start + WINDOW], np.complex64, ["C", "A", "E"])
        frame = Frame(samples=samples, first_sample=start, unpaced=True, end=start + WINDOW >= len(x))
        for admitted in front_end.admit(frame):
            yield from unmixer.process(front_end.process(admitted).samples)
    yield from unmixer.finish()


def _checked(x: ArrayLike, array: AntennaArray | None) -> Complexes:
    if array is not None and not isinstance(array, AntennaArray):
        raise SettingError(
            f"must be a ULA, a UCA, an AntennaArray or None, got {type(array).__name__}", "array"
        )
    try:
        given = np.asarray(x)
    except ValueError:
        raise InputError("x must have shape (n, m) for m antennas, got rows of unequal length") from None
    if given.dtype.kind != "c":
        raise InputError(f"x must hold complex IQ samples, got {given.dtype}")
    if given.ndim != 2 or given.shape[1] > MAX_CHANNELS:
        hint = "; pass x.T" if given.ndim == 2 and len(given) <= MAX_CHANNELS else ""
        raise InputError(
            f"x must have shape (n, m) for 2 to {MAX_CHANNELS} antennas, got {given.shape}{hint}"
        )
    if array is not None and len(array) != given.shape[1]:
        raise InputError(f"x must have shape (n, {len(array)}) for this array, got {given.shape}")
    return given
