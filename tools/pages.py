"""Measured results as Markdown tables, and their places in the pages under docs/."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"

Rows = Iterator[Sequence[str]]
"""The cells of a table, with the header first."""


def markdown_table(rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"{line}\n" for line in _lines(rows))


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """Print each row as soon as it is measured."""
    for line in _lines(rows):
        print(line, flush=True)


def fill(page: str, name: str, text: str) -> str:
    """Replace what lies between the markers ``<!-- name -->`` and ``<!-- end -->``."""
    filled, count = re.subn(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", lambda m: m[1] + text + m[2], page)
    if count != 1:
        raise SystemExit(f"the page needs one '<!-- {name} -->' line, with '<!-- end -->' below it")
    return filled


def rows_in(page: str, name: str) -> list[list[str]]:
    """The cells of the table that `fill` has put there."""
    header, _, *lines = page.split(f"<!-- {name} -->\n")[1].split("<!-- end -->")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (header, *lines)]


def _lines(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    for number, row in enumerate(rows):
        yield f"| {' | '.join(row)} |"
        if number == 0:
            yield "| --- " * len(row) + "|"
