"""The TOML file that ``calibrate`` writes and ``--calibration`` reads."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from smstream.dsp.frontend.calibration import ChannelError
from smstream.errors import InputError, SettingError
from smstream.files import read_toml, write_atomically
from smstream.settings import Settings, setting
from smstream.tables import split_tables
from smstream.text import with_prefix

VERSION = 1

_SAME_FREQUENCY = 0.01
_HEADING = """\
# smstream calibration: how each input channel differs from an ideal one.
# The delay is in samples. Apply it with --calibration.
"""

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Conditions(Settings):
    """How the receiver was set."""

    rate: float | None = setting(None, "The sample rate that the delays are counted in.", above=0)
    frequency: float | None = setting(None, "The centre frequency.")


class CalibrationFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        top, tables = split_tables(read_toml(path), ("channel",), str(path), VERSION)
        if not tables["channel"]:
            raise InputError(
                f"{path} has no [[channel]] tables; make a calibration with 'smstream calibrate'"
            )
        self._conditions = Conditions.from_table(top, str(path))
        self._errors: dict[int, ChannelError] = {}
        for number, table in enumerate(tables["channel"], 1):
            error = ChannelError.from_table(table, f"{path}, [[channel]] {number}")
            if self._errors.setdefault(error.input, error) is not error:
                raise SettingError(f"{path}: input {error.input} is given twice; keep one")

    def errors_of(self, inputs: Sequence[int], mapped: bool) -> list[ChannelError]:
        """Without a channel map, the file must be for exactly these channels."""
        if set(inputs) - self._errors.keys() or (not mapped and len(inputs) != len(self._errors)):
            known, used = (",".join(map(str, channels)) for channels in (self._errors, inputs))
            raise InputError(
                f"{self.path} calibrates channels {known}, but the input uses {used}; "
                "choose channels with --channel-map, or calibrate this array"
            )
        return [self._errors[channel] for channel in inputs]

    def warn_if_stale(self, rate_hz: float | None, frequency_hz: float | None) -> None:
        for then, now, unit, tolerance in (
            (self._conditions.rate, rate_hz, "S/s", 1e-6),
            (self._conditions.frequency, frequency_hz, "Hz", _SAME_FREQUENCY),
        ):
            if then and now and not math.isclose(then, now, rel_tol=tolerance):
                made, used = with_prefix(then, unit), with_prefix(now, unit)
                log.warning(
                    "%s was measured at %s, but the input is at %s; calibrate again", self.path, made, used
                )


def save_calibration(path: Path, errors: Sequence[ChannelError], conditions: Conditions) -> None:
    lines = [
        _HEADING,
        f"version = {VERSION}",
        *(f"{key} = {value}" for key, value in conditions.to_table().items()),
    ]
    for error in errors:
        lines += ["", "[[channel]]", *(f"{key} = {value}" for key, value in vars(error).items())]
    write_atomically(path, "\n".join([*lines, ""]).encode())
