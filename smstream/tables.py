"""The outline that our TOML files share: a version, some plain keys, and lists of tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from smstream.errors import InputError, SettingError
from smstream.settings import plain_key
from smstream.text import suggestion

Table = dict[str, Any]


def split_tables(
    document: Mapping[str, Any], kinds: Sequence[str], place: str, newest: int | None = None
) -> tuple[Table, dict[str, list[Table]]]:
    """The plain keys, and the tables of each kind. ``[kind]`` is the same as one ``[[kind]]``.

    A whole file has a ``newest`` version, and its key ``version`` is checked and left out.
    """
    if newest is not None:
        _check_version(document, place, newest)
    plain: Table = {}
    tables: dict[str, list[Table]] = {kind: [] for kind in kinds}
    for written, value in document.items():
        key, items = plain_key(written), value if isinstance(value, list) else [value]
        if items and all(isinstance(item, dict) for item in items):
            if key not in kinds:
                raise SettingError(f"{place}: unknown table [{written}]; {suggestion(key, kinds)}")
            tables[key] += items
        elif key in kinds and value != []:
            raise SettingError(f"{place}: '{written}' must be a table; write [[{key}]] on a line of its own")
        elif key not in kinds and (key != "version" or newest is None):
            plain[written] = value
    return plain, tables


def _check_version(document: Mapping[str, Any], place: str, newest: int) -> None:
    version = next((value for key, value in document.items() if plain_key(key) == "version"), newest)
    if str(version).strip() not in map(str, range(1, newest + 1)):
        newer = str(version).strip().isdecimal() and float(version) > newest
        advice = "upgrade it" if newer else f"write version = {newest}"
        raise InputError(f"{place} is version {version}, but this smstream reads version {newest}; {advice}")
