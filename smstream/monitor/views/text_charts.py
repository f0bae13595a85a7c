"""Charts in text. A braille character is 2 x 4 dots, and a block character has eight heights."""

import itertools

import numpy as np
from rich.text import Text

from smstream.array_types import Reals
from smstream.monitor.charts.chart import Axis, Chart, Series

_BLOCKS = " ▁▂▃▄▅▆▇█"
_BRAILLE = 0x2800
_DOT_BITS = ((0x40, 0x80), (0x04, 0x20), (0x02, 0x10), (0x01, 0x08))  # from the bottom row up


class _Canvas:
    def __init__(self, chart: Chart, width: int, height: int) -> None:
        self._chart, self._width, self._height = chart, width, height
        self._cells: dict[tuple[int, int], tuple[str, str]] = {}
        self._filled: dict[tuple[int, int], str] = {}

    def draw(self, series: Series) -> None:
        x, y = share(self._chart.x, series.x), share(self._chart.y, self._chart.heights(series))
        seen = (x >= 0) & (x <= 1) & np.isfinite(y)
        x, y, colour = x[seen], y[seen], series.colour
        match series.mark:
            case "rules":
                for row, column in itertools.product(range(self._height), _steps(x, self._width)):
                    self._put(row, column, "┊", colour)
            case "area":
                self._area(_per_column(x, y, self._width)[1], colour)
            case "line":
                self._line(*_per_column(x, y, 2 * self._width), colour)
            case "dots":
                self._dots(_steps(y, 4 * self._height), _steps(x, 2 * self._width), colour)
            case "notes":
                notes = itertools.chain(itertools.compress(series.notes, seen), itertools.repeat(""))
                for row, column, note in zip(
                    _steps(y, self._height), _steps(x, self._width), notes, strict=False
                ):
                    self._note(row, column, note, colour)

    def rows(self) -> list[Text]:
        """From the top down."""
        return [
            Text.assemble(*(self._cells.get((row, column), " ") for column in range(self._width)))
            for row in reversed(range(self._height))
        ]

    def _put(self, row: int, column: int, text: str, colour: str) -> None:
        """Over an area, the text takes the area's colour as its background."""
        for cell, character in zip(((row, c) for c in itertools.count(column)), text, strict=False):
            behind = self._filled.get(cell)
            self._cells[cell] = (character, f"{colour} on {behind}" if behind else colour)

    def _note(self, row: int, column: int, note: str, colour: str) -> None:
        if column + len(note) < self._width:
            self._put(row, column, f"●{note}", colour)
        else:
            self._put(row, column - len(note), f"{note}●", colour)

    def _area(self, tops: Reals, colour: str) -> None:
        for column in np.flatnonzero(np.isfinite(tops)).tolist():
            eighths = max(1, round(tops[column] * 8 * self._height))
            for row in range(-(-eighths // 8)):
                self._cells[row, column] = (_BLOCKS[min(8, eighths - 8 * row)], colour)
                if eighths - 8 * row > 4 and self._height > 1:
                    self._filled[row, column] = colour

    def _line(self, lows: Reals, highs: Reals, colour: str) -> None:
        rows: list[int] = []
        columns: list[int] = []
        for column in np.flatnonzero(np.isfinite(lows)).tolist():
            low, high = _steps(np.array([lows[column], highs[column]]), 4 * self._height)
            rows += range(low, high + 1)
            columns += [column] * (high + 1 - low)
        self._dots(rows, columns, colour)

    def _dots(self, rows: list[int], columns: list[int], colour: str) -> None:
        bits: dict[tuple[int, int], int] = {}
        for row, column in zip(rows, columns, strict=True):
            cell = (row // 4, column // 2)
            bits[cell] = bits.get(cell, 0) | _DOT_BITS[row % 4][column % 2]
        for cell, dots in bits.items():
            self._put(*cell, chr(_BRAILLE + dots), colour)


def draw_chart(chart: Chart, width: int, height: int, *only: Series) -> list[Text]:
    """The chart without its axes, or only some of its series. Later ones cover earlier ones."""
    drawing = _Canvas(chart, width, height)
    for series in only or chart.series:
        drawing.draw(series)
    return drawing.rows()


def sparkline(chart: Chart, series: Series, width: int) -> Text:
    return draw_chart(chart, width, 1, Series("area", series.colour, series.x, series.y))[0]


def share(axis: Axis, values: Reals) -> Reals:
    """How far along the axis each value lies, from 0 to 1."""
    low, high = np.log10(axis.span) if axis.log else axis.span
    return ((np.log10(values) if axis.log else values) - low) / (high - low)


def _steps(shares: Reals, count: int) -> list[int]:
    return np.minimum(shares * count, count - 1).astype(int).tolist()


def _per_column(x: Reals, y: Reals, columns: int) -> tuple[Reals, Reals]:
    """The lowest and highest y in each column, so that neither a null nor a peak is missed."""
    lows, highs = np.full((2, columns), np.nan)
    if len(x):
        centres = (np.arange(columns) + 0.5) / columns
        lows[:] = highs[:] = np.interp(centres, x, y, left=np.nan, right=np.nan)
        np.fmin.at(lows, _steps(x, columns), y)
        np.fmax.at(highs, _steps(x, columns), y)
    return lows, highs
