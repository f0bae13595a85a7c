"""Text for people to read."""

import difflib
import re
from collections.abc import Iterable

_SI_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_UNDECODED = re.compile("[\udc80-\udcff]+")
_IN_ASCII = {"°": " deg", "±": "+/-", "×": "x", "γ": "gamma", "σ": "sigma", "µ": "u", "²": "^2", "…": "..."}
_LINES, _SHAPES = range(0x2500, 0x2580), range(0x2580, 0x2900)


def readable(name: str) -> str:
    """A file's name as valid Unicode. Bytes that the locale could not decode are UTF-8, or are spelt out."""
    return _UNDECODED.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode(errors="backslashreplace"), name
    )


def in_ascii(character: str) -> str:
    """For a terminal or a pipe whose encoding lacks it. What charts are drawn with keeps its width."""
    if ord(character) in _LINES or ord(character) in _SHAPES:
        return " " if character == "\u2800" else "-" if ord(character) in _LINES else "*"
    return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode()


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file or a stream cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in readable(text))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an "unknown word" message: the nearest known word, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def with_prefix(value: float, unit: str, digits: int = 6) -> str:
    """``with_prefix(2.4e6, "S/s")`` is ``"2.4 MS/s"``."""
    scale, prefix = next(((s, p) for s, p in _SI_PREFIXES if abs(value) >= s), (1.0, ""))
    return f"{value / scale:.{digits}g} {prefix}{unit}"
