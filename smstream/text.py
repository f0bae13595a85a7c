"""Text for people to read."""

import difflib
from collections.abc import Iterable

_SI_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file or a stream cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an "unknown word" message: the nearest known word, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def with_prefix(value: float, unit: str, digits: int = 6) -> str:
    """``with_prefix(2.4e6, "S/s")`` is ``"2.4 MS/s"``."""
    scale, prefix = next(((s, p) for s, p in _SI_PREFIXES if abs(value) >= s), (1.0, ""))
    return f"{value / scale:.{digits}g} {prefix}{unit}"
