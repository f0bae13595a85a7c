"""Numbers as people type them: 25k, 433.92 MHz, 60°."""

import math
import re

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()  # nobody means millihertz
    for unit in ("hz", "s/s", "sps")
}
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
# By the placeholder that a setting has in the help. Text is compared in lower case.
_UNITS = {
    "HZ": _HERTZ,
    "DEG": dict.fromkeys(("°", "º", "deg", "degrees"), 1.0),
    "DB": {"db": 1.0},
    "S": _SECONDS,
    "SECONDS": _SECONDS,
    "US": dict.fromkeys(("us", "µs", "μs"), 1.0),
}
_NUMBER_AND_SUFFIX = re.compile(r"(.*\d)\s*(\D*)", re.DOTALL)
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d)\s+(?=°|º|deg)")

# For each setting: the least value that is likely meant in plain hertz, and a typical one.
_USUAL_HERTZ = {
    "rate": (1e3, 1e6),
    "output_rate": (1e3, 1e5),
    "frequency": (1e4, 1e8),
    "carrier": (1e4, 1e8),
    "bandwidth": (300, 1e5),
}


def parse_number(text: str, placeholder: str | None) -> float:
    """Raises ValueError for anything but a number, with an SI prefix or one of the setting's own units."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not (parts := _NUMBER_AND_SUFFIX.fullmatch(text)):
        return float(text)
    suffix = parts[2].removeprefix(".").strip()
    scale = _PREFIXES.get(suffix) or _UNITS.get(placeholder or "", {}).get(suffix.lower())
    if scale is None:
        raise ValueError(text)
    return float(parts[1]) * scale


def split_list(text: str) -> list[str]:
    """The items between commas or spaces."""
    return _SPACE_BEFORE_UNIT.sub("", text).replace(",", " ").split()


def missing_prefix(key: str, written: object) -> str | None:
    """A warning to follow the setting's name, if a number with no unit is too small to be meant in hertz."""
    try:
        value, (least, typical) = float(str(written)), _USUAL_HERTZ[key]
    except (ValueError, KeyError):
        return None
    if not 0 < value < least:
        return None
    prefix = min("kMG", key=lambda each: abs(math.log(value * _PREFIXES[each] / typical)))
    number = f"{value:.10g}"
    return f"is {number} Hz; for {number} {prefix}Hz write {number}{prefix}, or write {number}Hz to confirm"
