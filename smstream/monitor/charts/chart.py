"""A chart as plain data, which rich, Bokeh and matplotlib each know how to draw."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smstream.array_types import Reals

_ABSURD = 1e12

Span = tuple[float, float]
Mark = Literal["line", "faint", "area", "dots", "bars", "rules", "notes", "patch", "labels"]
"""Areas and bars rise from the chart's floor. Rules are vertical lines. Notes are dots with text.

A patch is a filled outline, and labels are text alone.
"""


class Series:
    """One thing drawn. A series with a label appears in the legend."""

    def __init__(
        self,
        mark: Mark,
        colour: str,
        x: ArrayLike,
        y: ArrayLike = 0.0,
        label: str = "",
        notes: tuple[str, ...] = (),
    ) -> None:
        self.mark, self.colour, self.label, self.notes = mark, colour, label, notes
        self.x: Reals = np.asarray(x, dtype=float)
        self.y: Reals = np.broadcast_to(np.asarray(y, dtype=float), self.x.shape)


@dataclass(frozen=True)
class Axis:
    label: str
    span: Span
    ticks: tuple[float, ...] = ()
    """Empty leaves the choice to the renderer."""
    log: bool = False


@dataclass(frozen=True)
class Chart:
    """Its series are always the same ones in the same order, with or without data."""

    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    square: bool = False
    bare: bool = False
    """It draws its own grid, and has no axes."""
    image: NDArray[np.uint8] | None = None
    """Shades of `palette.HEAT` that fill the chart behind its series, the lowest row first."""

    def heights(self, series: Series) -> Reals:
        """The y values, with those off the chart pinned to its edge."""
        return np.clip(series.y, *self.y.span)


def round_span(values: ArrayLike, step: float, default: Span) -> Span:
    """Multiples of ``step`` around the finite values, so that an axis stays still while they jitter."""
    finite = _finite(values)
    if not finite.size:
        return default
    return step * math.floor(finite.min() / step - 0.1), step * math.ceil(finite.max() / step + 0.1)


def round_top(values: ArrayLike, default: float = 1.0) -> float:
    """The next of 1, 1.5, 2, 3, 5, 10, ... at or above the finite values."""
    top = float(_finite(values).max(initial=0.0))
    if top < 1e-9:
        return default
    decade = 10.0 ** math.floor(math.log10(top))
    return next(decade * step for step in (1, 1.5, 2, 3, 5, 10, 15) if decade * step >= top)


def _finite(values: ArrayLike) -> Reals:
    given = np.asarray(values, dtype=float)
    return given[np.abs(given) < _ABSURD]
