"""Lengths as people write them: 25cm, 0.3 m, 0.4wl."""

import re

from smstream.errors import SettingError

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_METRES |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0)
_WAVELENGTHS = ("wl", "λ", "lambda", "wavelength", "wavelengths")
_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zλ]+)")


def without_units(name: str, value: object) -> tuple[object, str | None]:
    """A length or nested lists of them as plain numbers, and "metres" or "wavelengths" if a unit says so.

    A unit on the last number alone serves them all. What is no length is left for the caller to refuse.
    """
    lengths = [_split(name, each) for each in _flattened(value)]
    units = [unit for _, unit in lengths if unit]
    if not units:
        return value, None
    if len({unit in _METRES for unit in units}) > 1:
        raise SettingError("mixes wavelengths with other lengths; use one kind", name)
    if (len(units) > 1 or not lengths[-1][1]) and any(not unit and _number(n) != 0 for n, unit in lengths):
        raise SettingError("gives a unit for only some lengths; give one for each, or one at the end", name)
    scaled = iter([_scaled(number, unit or units[-1]) for number, unit in lengths])

    def rebuilt(part: object) -> object:
        return [rebuilt(each) for each in part] if isinstance(part, list | tuple) else next(scaled)

    return rebuilt(value), "metres" if units[0] in _METRES else "wavelengths"


def _flattened(value: object) -> list[object]:
    return (
        [leaf for each in value for leaf in _flattened(each)] if isinstance(value, list | tuple) else [value]
    )


def _split(name: str, value: object) -> tuple[object, str]:
    if _number(value) is not None or not (match := _WITH_UNIT.fullmatch(str(value).strip().lower())):
        return value, ""
    if match[2] not in (*_METRES, *_WAVELENGTHS):
        raise SettingError(
            f"has the unknown unit '{match[2]}'; use mm, cm, m, in, ft, or wl for wavelengths", name
        )
    return match[1], match[2]


def _number(value: object) -> float | None:
    try:
        return float(str(value))
    except ValueError:
        return None


def _scaled(value: object, unit: str) -> object:
    number = _number(value)
    return value if number is None else float(f"{number * _METRES.get(unit, 1.0):.15g}")
