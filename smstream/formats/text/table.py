"""Finds the rows of samples in a text file, between whatever title, header and footer it has."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.formats.text.cells import ANY, SPACES, find_dialect
from smstream.formats.text.columns import Row, find_columns, names_parts

log = logging.getLogger(__name__)

MAX_TITLE_LINES = 100
MAX_FOOTER_LINES = 10

_Line = tuple[int, str]
_BATCH_LINES, _BATCH_CHARACTERS = 4 * MAX_TITLE_LINES, 2**20
_COMMENT = ("#", "%", "//", "!", "```")


class Table:
    """The first batch of lines shows the dialect and the columns, and all later rows must keep to them."""

    def __init__(self, name: str, lines: Iterator[_Line]) -> None:
        self._name, self._lines = name, lines
        self._stray: list[str] = []
        """What is wrong with each line since the last good row. They are a footer if no row follows."""
        start = self._next_batch()
        content = [line for line in start if not line[1].lstrip().startswith(_COMMENT)]
        self._dialect = find_dialect(name, content)
        rows = {number: self._values(self._dialect.split(line)) for number, line in content}
        body = self._usual_rows(rows)
        if self._is_numbered_header(body, dict(start)):
            del body[min(body)]
        first = min(body)
        title = {number: self._title_cells(line) for number, line in start if number < first}
        self._header = self._find_header(title.values(), body[first], dict(start)[first])
        if not self._header:
            self._refuse_text_among_numbers(body[first], rows, content)
        self.columns = find_columns(name, self._header, list(body.values()))
        self._used = [*self.columns.real, *self.columns.imaginary]
        # The first rows may differ from the usual ones in a column that is not used.
        first = min(
            [first, *(n for n in title if n in rows and self._fits(rows[n]) and not _is_index(title[n]))]
        )
        self._first_lines = [line for line in start if line[0] >= first]
        self._title = [cells for number, cells in title.items() if number < first]
        for number, cells in title.items():
            if number < first and not _is_index(cells) and not names_parts(cells):
                self._check_title(number, cells)
        self._refuse_split_fractions([line for line in start if line[0] in body])

    def batches(self) -> Iterator[Samples]:
        """(n, channels) each. Call it once."""
        for lines in itertools.chain([self._first_lines], iter(self._next_batch, [])):
            values = None if self._stray else self._plain_values(lines)
            if values is None:
                values = np.array(list(self._checked_rows(lines)), complex).reshape(-1, self.columns.width)
            yield self.columns.samples(values)
        if self._stray:
            log.warning(f"{self._stray[0]}; ignoring the file from there on")

    def _next_batch(self) -> list[_Line]:
        batch, size = [], 0
        for line in self._lines:
            batch.append(line)
            size += len(line[1])
            if len(batch) == _BATCH_LINES or size > _BATCH_CHARACTERS:
                break
        return batch

    def _values(self, cells: Sequence[str]) -> Row:
        return [self._dialect.number(cell) for cell in cells]

    def _usual_rows(self, rows: dict[int, Row]) -> dict[int, Row]:
        """Those with the pattern of numbers and text that accounts for most numbers."""
        patterns = {number: tuple(value is not None for value in row) for number, row in rows.items()}
        counts = Counter(patterns.values())
        usual = max(counts, key=lambda pattern: counts[pattern] * sum(pattern), default=())
        if not any(usual):
            raise InputError(
                f"{self._name} is text, but has no rows of numbers near its start; smstream needs a row "
                "for each snapshot, with I and Q columns or numbers like 1+2j. For binary samples after a "
                "text header, give --skip-bytes, --format and --channels"
            )
        return {number: rows[number] for number, pattern in patterns.items() if pattern == usual}

    def _is_numbered_header(self, body: dict[int, Row], lines: dict[int, str]) -> bool:
        """A first row of 0, 1, 2... is a header if the other rows are not whole numbers."""
        first, *rest = body
        cells = self._dialect.split(lines[first])
        values = [value for number in rest for value in body[number] if value is not None]
        fractions = len(cells) > 2 and any(value.real % 1 for value in values)
        return _is_index(cells) and (fractions or any(isinstance(value, complex) for value in values))

    def _title_cells(self, line: str) -> list[str]:
        return self._dialect.split(line.lstrip(" ").lstrip("".join(_COMMENT)))

    def _find_header(self, title: Iterable[list[str]], row: Row, line: str) -> list[str] | None:
        """The title line that names the columns of ``row``, whose last cells may be empty."""
        plain, named, separator = None, None, self._dialect.separator
        has_empty_cells = separator not in (SPACES, ANY)
        widths = len(row), line.count(separator) + 1 if has_empty_cells else len(row)
        for cells in title:
            spare = len(cells) - len(row)
            if names_parts(cells) and (spare in (-1, 0) or (spare > 0 and has_empty_cells)):
                named = [""] * -spare + cells  # R gives its row names no title
            elif len(cells) in widths and "and" not in cells and set(self._values(cells)) == {None}:
                plain = cells
        return named or plain

    def _check_title(self, number: int, cells: Sequence[str]) -> None:
        """A line above the rows that is mostly numbers is a damaged row."""
        numbers, width = sum(value is not None for value in self._values(cells)), self.columns.width
        if 2 * numbers > width or numbers == len(cells) > 1:
            raise InputError(f"{self._fault(number, cells)}; correct or delete it")
        if numbers and len(cells) == width:
            log.warning(f"{self._name}, line {number} is not like the rows below it; taking it as a title")

    def _refuse_text_among_numbers(self, usual: Row, rows: dict[int, Row], lines: Sequence[_Line]) -> None:
        """With no header, a column after the first number can be skipped only if it is empty in every row."""
        first = next(column for column, value in enumerate(usual) if value is not None)
        skipped = [column for column in range(first, len(usual)) if usual[column] is None]
        alike = (line for n, line in lines if len(rows[n]) == len(usual) and rows[n][first] is not None)
        if any(self._dialect.split(line)[column] for line in alike for column in skipped):
            problem = "has text or gaps among its numbers; name the columns in a header, as I0,Q0,I1,Q1"
            raise InputError(f"{self._name} {problem}")

    def _refuse_split_fractions(self, lines: Sequence[_Line]) -> None:
        """Decimal commas between commas look like twice as many whole numbers, but for zeros such as 0,05."""
        if self._dialect.separator == "," and self._dialect.decimal is None:
            for number, line in lines:
                if found := re.search(r"(?:^|,)(-?(?:0|[1-9]\d*),0\d+)(?:,|$)", line):
                    raise InputError(
                        f"{self._name}, line {number}: '{found[1]}' looks like a decimal comma, but commas "
                        "separate the columns too; save the file with semicolons or decimal points"
                    )

    def _plain_values(self, lines: Sequence[_Line]) -> NDArray[Any] | None:
        """The quick way, for lines that hold nothing but plain numbers."""
        text, separator = "\n".join(line for _, line in lines), self._dialect.separator
        if self._dialect.decimal == ",":
            if "." in text or separator == ",":
                return None
            text = text.replace(",", ".")
        with suppress(ValueError):
            values = np.loadtxt(
                (text if self.columns.imaginary else text.replace("i", "j")).split("\n"),
                float if self.columns.imaginary else complex,
                comments=None,
                delimiter=None if separator in (SPACES, ANY) else separator,
                ndmin=2,
            )
            if values.shape[1] == self.columns.width:
                return values
        return None

    def _checked_rows(self, lines: Sequence[_Line]) -> Iterator[Row]:
        width = self.columns.width
        for number, line in lines:
            cells = self._dialect.split(line)
            if not cells or line.lstrip().startswith(_COMMENT) or cells in self._title:
                continue
            if not self._fits(row := self._values(cells)):
                self._stray.append(self._fault(number, cells))
                if len(self._stray) <= MAX_FOOTER_LINES:
                    continue
            if self._stray:
                raise InputError(f"{self._stray[0]}; correct or delete that line")
            yield [value or 0 for value in row[:width]] + [0] * (width - len(row))

    def _fits(self, row: Row) -> bool:
        """Whether every column that is used holds a number of the right kind. The others may be empty."""
        if not max(self._used) < len(row) <= max(self.columns.width, len(self._header or ())):
            return False
        wrong_kind = (type(None), complex) if self.columns.imaginary else type(None)
        return not any(isinstance(row[column], wrong_kind) for column in self._used)

    def _fault(self, number: int, cells: Sequence[str]) -> str:
        place = f"{self._name}, line {number}"
        if len(cells) != self.columns.width:
            return f"{place} has {len(cells)} cells, but the other rows have {self.columns.width}"
        values = self._values(cells)
        column = min(self._used, key=lambda c: (values[c] is not None, not isinstance(values[c], complex)))
        return f"{place}, column {column + 1}: '{cells[column]:.40}' is not a number like the others"


def _is_index(cells: Sequence[str]) -> bool:
    """pandas calls unnamed columns 0, 1, 2... and leaves the cell above its row numbers empty."""
    names = list(cells[1:] if cells and not cells[0] else cells)
    return len(names) > 1 and names == [str(number) for number in range(len(names))]
