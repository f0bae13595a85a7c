"""Typed access to SigMF's JSON, which anyone may have written."""

import json
import logging
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from smstream.array_types import Reals
from smstream.errors import InputError
from smstream.files import decode_text, parse_json
from smstream.formats.base.recording import is_date
from smstream.formats.base.storage import MAX_PARTS, Extent, check_count

log = logging.getLogger(__name__)

EXTENSIONS = {"smstream": "1.0.0", "spatial": "1.1.0"}
GEOMETRY = "spatial:element_geometry"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"[.,]([0-9]+)")


@dataclass(frozen=True)
class JsonObject:
    """A JSON object. A key that is absent or null gives the default."""

    values: dict[str, Any]
    file: str

    @classmethod
    def load(cls, data: Extent) -> "JsonObject":
        values = parse_json(decode_text(data.read(0, data.size), data.name), data.name)
        return cls({"the whole file": values}, data.name).table("the whole file")

    def get(self, key: str, kind: type, wanted: str) -> Any:
        value = self.values.get(key)
        if value is not None and not isinstance(value, kind):
            raise self.wrong(key, wanted)
        return value

    def wrong(self, key: str, wanted: str) -> InputError:
        found = f"got {self.values[key]!r:.60}" if key in self.values else "but is missing"
        return InputError(f"{self.file}: {key} must be {wanted}, {found}")

    def text(self, key: str) -> str:
        return self.get(key, str, "text") or ""

    def table(self, key: str) -> "JsonObject":
        return JsonObject(self.get(key, dict, "an object") or {}, self.file)

    def tables(self, key: str) -> list["JsonObject"]:
        items = self.get(key, list, "a list") or []
        check_count(MAX_PARTS, len(items), self.file, key)
        return [JsonObject({key: item}, self.file).table(key) for item in items]

    def number(self, key: str, low: float = -1e12, high: float = 1e12) -> float | None:
        value = self._number_or_other(key)
        if value is not None and not (type(value) in (int, float) and low <= value <= high):
            raise self.wrong(key, f"a number from {low:g} to {high:g}")
        return None if value is None else float(value)

    def count(self, key: str, default: int = 0) -> int:
        if self.number(key, 0, 2**63) is None:
            return default
        if (value := self._number_or_other(key)) % 1:
            raise self.wrong(key, "a whole number")
        return int(value)

    def _number_or_other(self, key: str) -> Any:
        """Some recorders put their numbers in quotes."""
        value = self.values.get(key)
        return json.loads(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value

    def geometry(self) -> Reals | None:
        """(m, 3) positions in metres, with NaN for an antenna whose place is not known."""
        points = []
        for element in self.tables(GEOMETRY):
            point = element.get("point", list, "[x, y, z]")
            if point is not None and len(point) != 3:
                raise element.wrong("point", "[x, y, z]")
            points.append(
                [JsonObject({"point": value}, self.file).number("point") for value in point or [None] * 3]
            )
        return np.array(points, dtype=float) if points else None

    def time(self, key: str) -> tuple[int, int] | None:
        """Unix time and the worth of its last digit, both in nanoseconds. datetime stops at microseconds."""
        if not (text := self.text(key).strip().upper()):
            return None
        digits = fraction[1][:9] if (fraction := _FRACTION.search(text)) else ""
        try:
            moment = datetime.fromisoformat(_FRACTION.sub("", text))
        except ValueError:
            log.warning(f"{self.wrong(key, 'a time like 2024-01-31T12:00:00.5Z')}; ignoring it")
            return None
        seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
        return seconds * 10**9 + int(digits.ljust(9, "0")), 10 ** (9 - len(digits))


def spell_time(time_ns: int) -> str | None:
    if not is_date(time_ns):
        return None
    seconds, fraction = divmod(time_ns, 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{fraction:09d}Z"


def check_extensions(header: JsonObject) -> None:
    for extension in header.tables("core:extensions"):
        name, version = extension.text("name"), extension.text("version")
        if name == "smstream" and version.split(".")[0] != EXTENSIONS[name].split(".")[0]:
            raise InputError(
                f"{header.file} uses version {version} of the smstream extension, and this smstream "
                f"reads {EXTENSIONS[name]}; upgrade smstream"
            )
        if name not in EXTENSIONS and extension.values.get("optional") is False:
            raise InputError(
                f"{header.file} requires the SigMF extension '{name}', which smstream does not know; "
                "mark it optional if the samples can be read without it"
            )
