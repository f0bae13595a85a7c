"""What a user may have to say about a recording that does not describe itself."""

import re
from dataclasses import dataclass
from typing import ClassVar

from smstream.errors import SettingError
from smstream.formats.base.sample_formats import SAMPLE_FORMATS
from smstream.settings import setting
from smstream.stream.signal_settings import SignalSettings
from smstream.text import suggestion

AXES = ("time", "channel", "packet")
REAL_FORMAT = re.compile(r"r?[fisu](8|16|32|64)(_[lb]e)?")


@dataclass(frozen=True, kw_only=True)
class RecordingSettings(SignalSettings):
    title = "Input"
    needs_signal: ClassVar[bool] = True
    """Otherwise a recording of nothing but calibration is read without being asked for."""

    format: str | None = setting(
        None,
        "Sample format of a headerless file: cf32, cf64, ci16, ci8, cu8, sc16q11 or any complex "
        "SigMF datatype. Default: the file's extension.",
        metavar="NAME",
    )
    layout: str | None = setting(
        None,
        "Order of a headerless file, a matrix or text: interleaved (samples by channels) or planar "
        "(channels by samples).",
        choices=("interleaved", "planar"),
    )
    skip_bytes: int | None = setting(
        None, "Skip a header of this size, and read the rest as a headerless file.", metavar="N", at_least=0
    )
    variable: tuple[str, ...] = setting(
        (),
        "Which matrix of a .mat or .npz file, or which recording of a SigMF archive. "
        "Repeat it if each channel has its own.",
        metavar="NAME",
    )
    axes: str | None = setting(
        None, "The axes of a three-dimensional array in order, such as time,channel,packet.", metavar="NAMES"
    )
    captures: str | None = setting(
        None,
        "Which captures of a SigMF recording to read: signal (the default), calibration or all.",
        choices=("signal", "calibration", "all"),
    )
    swap_iq: bool = setting(False, "The recording has Q before I, which mirrors its spectrum and its angles.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.variable)) < len(self.variable):
            raise SettingError("is given twice with one name; name each channel once", "variable")
        if self.axes is not None:
            axes = [axis.removesuffix("s") for axis in self.axes.lower().replace(",", " ").split()]
            if sorted(axes) != sorted(AXES):
                raise SettingError(f"must be {','.join(AXES)} in some order, got {self.axes!r}", "axes")
            object.__setattr__(self, "axes", ",".join(axes))
        if self.format is None:
            return
        name = self.format.strip().lower()
        if REAL_FORMAT.fullmatch(name):
            raise SettingError(f"{name} is real-valued, and smstream needs complex (IQ) samples", "format")
        if name not in SAMPLE_FORMATS:
            known = [known for known in SAMPLE_FORMATS if "_" not in known]
            raise SettingError(f"cannot be {self.format!r}; {suggestion(name, known)}", "format")
        object.__setattr__(self, "format", name)
