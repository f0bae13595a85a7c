"""Usage, from the top of the checkout: python -m tools.quality [TABLE...] [--captures FOLDER] [--write]"""

import argparse
from pathlib import Path

from tools.pages import DOCS, Rows, fill, markdown_table

from . import fading, made_tables, overview, real_tables
from .steady import KINDS, LIMITS


def _tables(seeds: range, captures: Path | None, writes: bool) -> dict[str, Rows]:
    """By their markers in the page. A table is measured only when its rows are read."""
    tables = {
        "fading": fading.table(seeds, DOCS / "images/fading.png" if writes else None),
        "steady": made_tables.steady(KINDS, seeds),
        "signals": made_tables.signals(seeds),
        "changes": made_tables.changes(seeds),
        "faults": made_tables.faults(seeds),
        "limits": made_tables.steady(LIMITS, seeds),
    }
    if captures:
        tables["alone"] = real_tables.lone(captures)
        tables["pairs"] = real_tables.pairs(captures, seeds.start)
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m tools.quality", description="Measure auto mode and its rivals."
    )
    parser.add_argument("tables", nargs="*", help="names of the tables to measure (default: all)")
    parser.add_argument("--draws", type=int, default=20, help="random scenes in each cell (default: 20)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--captures",
        type=Path,
        help="folder with the real captures, for the tables alone and pairs",
    )
    parser.add_argument("--write", action="store_true", help="put the tables into docs/quality.md")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    tables = _tables(seeds, options.captures, options.write)
    if not seeds or set(options.tables) - set(tables):
        parser.error(f"give at least one draw, and tables from {', '.join(tables)}; others need --captures")
    if options.captures and not options.captures.is_dir():
        parser.error(f"--captures: {options.captures} is not a folder")
    page = DOCS / "quality.md"
    for name in options.tables or tables:
        table = markdown_table(tables[name])
        print(table, flush=True)
        if options.write:
            text = fill(page.read_text("utf-8"), name, table)
            page.write_text(fill(text, "overview", markdown_table(overview.table(text))), "utf-8")


if __name__ == "__main__":
    main()
