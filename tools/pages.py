"""Writing measured results into the pages under docs/."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def markdown_table(rows: Iterable[Sequence[str]]) -> str:
    """The first row is the header."""
    header, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *body])


def fill(page: str, name: str, text: str) -> str:
    """Replace what lies between the markers ``<!-- name -->`` and ``<!-- end -->``."""
    filled, count = re.subn(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", lambda m: m[1] + text + m[2], page)
    if count != 1:
        raise SystemExit(f"the page needs one '<!-- {name} -->' line, with '<!-- end -->' below it")
    return filled
