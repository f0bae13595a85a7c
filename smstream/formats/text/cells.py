"""How a text file separates its cells and spells its numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from smstream.errors import InputError

SPACES, ANY = " ", ",; "
"""Separators that stand for a run of white space, and for a run of any of the usual marks."""

_SEPARATORS = ("\t", ";", "|", ",", SPACES, ":")
_MAX_CELL = 100
_VOTING_LINES, _VOTING_CHARACTERS = 25, 2000
_BRACKETED_PAIR = re.compile(r"\( ?([-+.\w]{1,40}) ?, ?([-+.\w]{1,40}) ?\)")  # as C++ and Fortran print
_SPACED_SIGN = re.compile(r"(?<=[\d.]) {1,4}([-+]) {0,4}(?=[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?[ij])")
_LEADING_UNIT = re.compile(r"([-+])[ij]\*?([\d.].*)")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{marks} ']\d{{3}})+([{decimal}]\d*)?")
    for decimal, marks in ((".", ","), (",", "."))
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[-+]?\d+")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str | None = None
    """None if the start of the file does not show it."""

    def split(self, line: str) -> list[str]:
        """Without the empty cells that end the line."""
        if "(" in line and self.decimal != "," and self.separator != ";":
            line = _BRACKETED_PAIR.sub(r"\1+\2j", line)
        if self.separator in (SPACES, ANY):
            line = _SPACED_SIGN.sub(r"\1", line)
            cells = (re.sub("[,;]", " ", line) if self.separator == ANY else line).split()
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> complex | float | None:
        """A float unless it is written with an imaginary part."""
        if len(cell) > _MAX_CELL or "_" in cell:
            return None
        decimal = self.decimal or ("," if cell.rfind(",") > cell.rfind(".") else ".")
        if _GROUPED[decimal].fullmatch(cell):
            cell = re.sub(f"[^-+0-9{decimal}]", "", cell)
        if decimal == ",":
            if "." in cell or re.search(r",(?!\d)", cell):
                return None
            cell = cell.replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            return _unusual_number(cell)


def _unusual_number(cell: str) -> complex | float | None:
    text = re.sub(r" *([-+]) *", r"\1", cell.lower().strip("() ")).replace("+-", "-").replace("d", "e")
    text = _LEADING_UNIT.sub(r"\1\2j", text)
    try:
        if not text.endswith(("i", "j")):
            return None if "(" in cell else float(text)  # accountants' brackets mean a minus sign
        return complex(text[:-1].rstrip("*") + "j") if len(text) > 1 else None
    except ValueError:
        return None


def find_dialect(name: str, lines: Sequence[tuple[int, str]]) -> Dialect:
    """From the first lines of a file. The last of them vote, since the first may be a title."""
    votes = Counter(_separator_of(line[:_VOTING_CHARACTERS]) for _, line in lines[-_VOTING_LINES:])
    separator = max((*_SEPARATORS, ANY), key=lambda candidate: votes[candidate])
    undecided = Dialect(separator)
    rows = [(number, undecided.split(line[:_VOTING_CHARACTERS])) for number, line in lines]
    widths = Counter(len(cells) for _, cells in rows[-_VOTING_LINES:])
    numbers = [
        (number, cell)
        for number, cells in rows
        if 2 * widths[len(cells)] >= max(widths.values())
        for cell in cells
        if undecided.number(cell) is not None
    ]
    return Dialect(separator, _decimal_mark(name, separator, numbers))


def _separator_of(line: str) -> str | None:
    """The separator that splits the line into the most numbers and no text, or else into any numbers."""
    found = {}
    for separator in (*_SEPARATORS, ANY):
        dialect = Dialect(separator)
        cells = [cell for cell in dialect.split(line) if cell]
        if len(line) == _VOTING_CHARACTERS:
            cells = cells[:-1]
        values = [value for value in map(dialect.number, cells) if value is not None]
        parts = sum(2 if isinstance(value, complex) else 1 for value in values)
        found[separator] = (len(values) if len(values) == len(cells) else 0, parts)
    best = max(_SEPARATORS, key=lambda separator: found[separator][0])
    if found[best][0] or found[ANY][0]:
        return best if found[best][0] else ANY
    return next((separator for separator in _SEPARATORS if found[separator][1] > 1), None)


def _decimal_mark(name: str, separator: str, numbers: Sequence[tuple[int, str]]) -> str | None:
    marked = [(number, cell) for number, cell in numbers if "," in cell or "." in cell]
    if not marked:
        return None
    plain = [cell for _, cell in marked if not _EITHER_WAY.fullmatch(cell)]
    if plain:
        readable = {mark: sum(Dialect(separator, mark).number(c) is not None for c in plain) for mark in ".,"}
        return max(readable, key=readable.__getitem__)
    number, cell = marked[0]
    if any(_WHOLE.fullmatch(other) for _, other in numbers) and ("," in cell or separator == ";"):
        raise InputError(
            f"{name}, line {number}: the mark in '{cell}' may be a decimal point or a thousands separator; "
            "save the numbers without thousands separators, or all with a fraction"
        )
    return "," if "," in cell else "."
