"""Declare a setting once; Python callers, the command line and TOML files all fill it.

A group of settings is a frozen dataclass that derives from `Settings`. A block that needs several
groups inherits from them all, which keeps flags and keys flat::

    @dataclass(frozen=True, kw_only=True)
    class TunerSettings(Settings):
        title = "Tuner"
        bandwidth: float | None = setting(None, "Width of the channel.", metavar="HZ", above=0)
"""

import contextlib
import logging
import numbers
import sys
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ClassVar, Self, get_args, get_origin, get_type_hints

from smstream.errors import SettingError
from smstream.text import suggestion
from smstream.units import missing_prefix, parse_number, split_list

REQUIRED: Any = MISSING

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOT_OF_TYPE = (ValueError, TypeError, KeyError, OverflowError)
_type_hints: Any = cache(get_type_hints)
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}
_NUMBER_NAMES = {"HZ": "a number of hertz, such as 25k or 2.4M"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    """The range of a number."""

    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None

    def check(self, name: str, value: object) -> None:
        """Raise unless ``value`` is a finite number in range."""
        if (
            isinstance(value, numbers.Real)
            and not isinstance(value, bool)
            and abs(value) <= sys.float_info.max  # type: ignore[operator]
            and (self.at_least is None or float(value) >= self.at_least)
            and (self.above is None or float(value) > self.above)
            and (self.at_most is None or float(value) <= self.at_most)
        ):
            return
        limits = {"at least": self.at_least, "above": self.above, "at most": self.at_most}
        wanted = " and ".join(f"{words} {limit:.10g}" for words, limit in limits.items() if limit is not None)
        kind = f"a number {wanted}" if wanted else "a finite number"
        given = str(value) if isinstance(value, numbers.Real) else repr(value)  # 360.0, not np.float64(360.0)
        raise SettingError(f"must be {kind}, got {given}", name)


@dataclass(frozen=True)
class Declaration:
    """All that is known of one setting."""

    attribute: str
    type: Any
    default: Any
    group: str
    help: str
    metavar: str | None
    short: str | None
    positional: bool
    choices: tuple[str, ...]
    limits: Limits

    @property
    def key(self) -> str:
        """Its name in files. A trailing underscore only avoids a Python keyword, as in ``lambda_``."""
        return self.attribute.rstrip("_")

    def convert(self, value: Any) -> Any:
        """``value``, or text that spells it, as the declared type and within the declared range."""
        if value is None and NoneType in get_args(self.type):
            return None
        try:
            converted = _as_type(self.type, value, self.metavar)
        except _NOT_OF_TYPE:
            wanted = _NUMBER_NAMES.get(self.metavar or "") or _type_name(self.type)
            raise SettingError(f"must be {wanted}, got {value!r}", self.key) from None
        return self._checked(converted)

    def _checked(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(self._checked(item) for item in value)
        if isinstance(value, str) and self.choices:
            if value.strip().lower() not in self.choices:
                hint = suggestion(value, self.choices)
                if "number" in _type_name(self.type) and not hint.endswith("?"):
                    raise SettingError(
                        f"must be a number or {' or '.join(self.choices)}, got {value!r}", self.key
                    )
                raise SettingError(f"cannot be {value!r}; {hint}", self.key)
            return value.strip().lower()
        if type(value) in (int, float):
            self.limits.check(self.key, value)
        return value


def setting(
    default: Any,
    help: str,
    *,
    metavar: str | None = None,
    short: str | None = None,
    positional: bool = False,
    choices: tuple[str, ...] = (),
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Any:
    """A dataclass field of a `Settings` group. ``default`` may be `REQUIRED`.

    The field's type is bool, int, float, str, Path, another group, a ``tuple[T, ...]`` of one, or a union.
    """
    details = {"help": help, "metavar": metavar, "short": short, "positional": positional, "choices": choices}
    return field(default=default, metadata={**details, "limits": Limits(at_least, above, at_most)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Converts and checks its fields on creation. Extend ``__post_init__`` for rules across fields."""

    title: ClassVar[str] = "Options"
    repeatable: ClassVar[tuple[str, ...]] = ()
    """Flags that may be given once for each of several jobs, to a command that does several."""

    def __post_init__(self) -> None:
        for declared in declarations(type(self)):
            object.__setattr__(self, declared.attribute, declared.convert(getattr(self, declared.attribute)))

    @classmethod
    def from_table(cls, table: Mapping[str, Any], place: str) -> Self:
        """Fill from a table of a file. Keys ignore case, and ``-`` is ``_``. Errors start with ``place``."""
        known = {declared.key: declared for declared in declarations(cls)}
        values = {}
        for written, value in table.items():
            key = plain_key(written)
            if key not in known:
                raise SettingError(f"{place}: unknown key '{written}'; {suggestion(key, known)}")
            if known[key].attribute in values:
                raise SettingError(f"{place}: '{key}' is given twice; keep one")
            values[known[key].attribute] = value
            if doubt := missing_prefix(key, value):
                log.warning("%s: %s %s", place, key, doubt)
        for key, declared in known.items():
            if declared.default is REQUIRED and declared.attribute not in values:
                raise SettingError(f"{place}: add the key '{key}'. {declared.help}")
        try:
            return cls(**values)
        except SettingError as error:
            raise SettingError(f"{place}: {error}") from None

    def to_table(self, group: "type[Settings] | None" = None) -> dict[str, Any]:
        """The values, or those of one base ``group``, that are not defaults, as `from_table` takes them."""
        values = {
            declared: getattr(self, declared.attribute) for declared in declarations(group or type(self))
        }
        return {d.key: _as_plain(value) for d, value in values.items() if value != d.default}


def plain_key(written: str) -> str:
    return written.strip().lower().replace("-", "_")


def declarations(group: type[Settings]) -> tuple[Declaration, ...]:
    """Every setting of ``group``: its own first, then those of its bases from left to right."""
    types = _type_hints(group)
    remaining = {f.name: f for f in fields(group)}
    return tuple(
        Declaration(f.name, types[f.name], f.default, vars(base).get("title", Settings.title), **f.metadata)
        for base in group.__mro__
        for name in getattr(base, "__annotations__", {})
        if (f := remaining.pop(name, None))
    )


def _as_type(kind: Any, value: Any, metavar: str | None) -> Any:
    if isinstance(kind, UnionType):
        for alternative in _alternatives(kind):
            with contextlib.suppress(*_NOT_OF_TYPE):
                return _as_type(alternative, value, metavar)
        raise TypeError
    if get_origin(kind) is tuple:
        item_kind = get_args(kind)[0]
        if isinstance(value, str) and item_kind not in (str, Path):
            value = split_list(value)
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_as_type(item_kind, item, metavar) for item in items)
    if kind is bool:
        return value if isinstance(value, bool) else _TRUTH[str(value).strip().lower()]
    if kind in (int, float):
        number = parse_number(value, metavar) if isinstance(value, str) else value
        if isinstance(number, bool) or (kind is int and number != int(number)):
            raise TypeError
        return kind(number)
    if isinstance(value, Settings) and isinstance(value, kind):
        return value
    if not isinstance(value, str | Path):
        raise TypeError
    return kind(value)


def _alternatives(union: Any) -> list[Any]:
    return [kind for kind in get_args(union) if kind is not NoneType]


def _type_name(kind: Any) -> str:
    if isinstance(kind, UnionType):
        return " or ".join(map(_type_name, _alternatives(kind)))
    if get_origin(kind) is tuple:
        return f"a list, each item {_type_name(get_args(kind)[0])}"
    return _TYPE_NAMES.get(kind, kind.__name__)


def _as_plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
