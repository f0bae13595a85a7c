"""The table that opens docs/quality.md. It repeats medians from the tables below it."""

from tools.pages import Rows, rows_in

_CASES = {
    "A still scene, any of nine signals, an uncalibrated array": ("signals", "All", "Loss"),
    "Two real captures, one over the other": ("pairs", "Random pairs", "Loss"),
    "64 snapshots after a strong jammer starts": ("changes", "64 snapshots", "Auto mode"),
    "FM under a stronger station, both fading at 2.5 Hz": ("fading", "`fm` under `fm` 4 2.5", "Auto mode"),
    "The same with AM": ("fading", "`am` under `fm`", "Auto mode"),
    "The same with OFDM": ("fading", "`ofdm` under `fm`", "Auto mode"),
    "The same with FM, on only two antennas": ("fading", "`fm` under `fm` 2", "Auto mode"),
}
"""The table, the start of the row, and auto mode's column."""


def table(page: str) -> Rows:
    yield ["Median loss in dB", "Auto mode", "Best MVDR"]
    for case, (name, start, column) in _CASES.items():
        header, *rows = rows_in(page, name)
        row = next(row for row in rows if " ".join(row).startswith(start))
        yield [case, *(row[header.index(each)].split()[0] for each in (column, "Best MVDR"))]
