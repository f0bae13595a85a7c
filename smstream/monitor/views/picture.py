"""Draws a view with matplotlib."""

import contextlib
import io
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from smstream.files import write_atomically
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Chart, Series
from smstream.monitor.charts.view import View
from smstream.monitor.model.advice import Message

_LAYOUT = """
    HHHHHHHHHHHH
    PPPPPPSSSSCC
    BBBBBBLLLMMM
    ssssuuuugggg
"""
_CHART_AT = {
    "S": "spectrum",
    "C": "constellation",
    "B": "bound",
    "L": "levels",
    "s": "sinr",
    "u": "updates",
    "g": "gamma",
}
_BACKING = {"color": palette.PANEL, "alpha": 0.7, "pad": 1}
_STYLE: Any = {
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color", "legend.labelcolor"), palette.MUTED),
    **dict.fromkeys(("axes.edgecolor", "grid.color"), palette.GRID),
    **dict.fromkeys(("axes.grid", "axes.axisbelow"), True),
    "figure.facecolor": palette.BACKGROUND,
    "axes.facecolor": palette.PANEL,
    "text.color": palette.TEXT,
    "text.parse_math": False,  # a file name may hold dollar signs
    "text.usetex": False,
    "font.size": 9,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
    "legend.frameon": False,
}


def save_view(view: View, path: Path) -> None:
    with _picture(path, 16, 10) as figure:
        panels = _panels(figure, _LAYOUT.replace("P", "S") if view.main_chart == "spectrum" else _LAYOUT)
        _headline(panels["H"], view)
        _messages(panels["M"], view)
        for letter, name in (_CHART_AT | {"P": view.main_chart}).items():
            if letter in panels:
                _chart(panels[letter], view.charts[name])


def _panels(figure: Figure, layout: str) -> dict[str, Axes]:
    """A grid for each row: before Matplotlib 3.11, the margins of one shared grid leave no room."""
    panels: dict[str, Axes] = {}
    rows = figure.add_gridspec(4, height_ratios=(1.4, 3.6, 2.2, 2.2))
    for number, letters in enumerate(layout.split()):
        widths = Counter(letters)
        cells = rows[number].subgridspec(1, len(widths), width_ratios=list(widths.values()))
        panels |= {letter: figure.add_subplot(cells[k]) for k, letter in enumerate(widths)}
    return panels


def save_charts(charts: Sequence[Chart], path: Path) -> None:
    """One above the other."""
    with _picture(path, 10, 3.5 * len(charts)) as figure:
        for axes, chart in zip(figure.subplots(len(charts), squeeze=False).flat, charts, strict=True):
            _chart(axes, chart)


@contextlib.contextmanager
def _picture(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    image = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # such a letter of a name shows as a box
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        yield figure
        figure.savefig(image, format=path.suffix.lower().lstrip("."), dpi=100)
    write_atomically(path, image.getvalue())


def _headline(axes: Axes, view: View) -> None:
    axes.set_axis_off()
    axes.text(0, 1, textwrap.shorten(f"smstream · {view.subtitle}", 150), size=13, weight="bold", va="top")
    # Load and latency tell of a live chain, not of a file.
    readings = [view.state, *(r for r in view.readings if r.label not in ("Load", "Latency"))]
    for number, reading in enumerate(readings):
        x = number / len(readings)
        axes.text(x, 0.56, reading.label.upper(), color=palette.MUTED)
        axes.text(x, 0.26, reading.value, color=palette.TONES[reading.tone], size=19, weight="bold")
        axes.text(x, 0.07, reading.detail, color=palette.MUTED)


def _messages(axes: Axes, view: View) -> None:
    axes.set_axis_off()
    axes.set_title("Messages")
    heard = ", ".join(" ".join(filter(None, (row.name, row.detail, row.role))) for row in view.emitters)
    messages = [*view.messages, *([Message("plain", f"Emitters at the end: {heard}.")] if heard else [])]
    lines = [(line, message.tone) for message in messages for line in textwrap.wrap(message.text, 50)]
    for row, (line, tone) in enumerate(lines[:12]):
        axes.text(0, 0.97 - row / 10, line, color=palette.TONES[tone], va="top", in_layout=False)


def _chart(axes: Axes, chart: Chart) -> None:
    axes.set(
        title=chart.title, xlabel=chart.x.label, ylabel=chart.y.label, xlim=chart.x.span, ylim=chart.y.span
    )
    axes.set_yscale("log" if chart.y.log else "linear")
    axes.minorticks_off()
    for drawn, axis in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        if axis.ticks:
            drawn.set_ticks(axis.ticks, [f"{tick:g}" for tick in axis.ticks])
    if chart.bare:
        axes.set_axis_off()
    if chart.square:
        axes.set_aspect("equal", anchor="N")
    if chart.image is not None:
        heat = LinearSegmentedColormap.from_list("heat", palette.HEAT)
        extent = (*chart.x.span, *chart.y.span)
        axes.imshow(chart.image, heat, aspect="auto", origin="lower", extent=extent, vmin=0, vmax=255)
        axes.grid(False)
    for series in chart.series:
        _series(axes, chart, series)
    if any(series.label for series in chart.series):
        place: Any = {"loc": "upper left"} if chart.bare else {"loc": "lower right", "ncols": 5}
        legend = axes.legend(bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=1.2, **place)
        legend.set_in_layout(False)


def _series(axes: Axes, chart: Chart, series: Series) -> None:
    x, y, (floor, top) = series.x, chart.heights(series), chart.y.span
    style: dict[str, Any] = {"color": series.colour, "label": series.label}
    match series.mark:
        case "line":
            axes.plot(x, y, linewidth=1.6, marker="." if len(x) < 50 and not chart.bare else "", **style)
        case "faint":
            axes.plot(x, y, linewidth=1, alpha=0.4, **style)
        case "area":
            axes.fill_between(x, floor, y, color=series.colour, alpha=0.25, linewidth=0)
            axes.plot(x, y, linewidth=0.8, **style)
        case "patch":
            axes.fill(x, y, alpha=0.35, linewidth=0.8, **style)
        case "labels":
            for note, at in zip(series.notes, zip(x, y, strict=True), strict=True):
                axes.annotate(note, at, ha="center", va="center", color=series.colour)
        case "dots":
            axes.scatter(x, y, s=5, alpha=0.5, linewidths=0, **style)
        case "bars":
            axes.fill_between([], [], **style)  # an empty bar chart would lose its colour in the legend
            axes.bar(x, y - floor, bottom=floor, width=0.7, color=series.colour, alpha=0.8)
        case "rules":
            axes.vlines(x, floor, top, linestyles="dashed", linewidth=1.2, **style)
        case "notes":
            axes.scatter(x, y, s=22, zorder=3, clip_on=False, **style)
            for note, at in zip(series.notes, zip(x, y, strict=True), strict=False):
                axes.annotate(note, at, xytext=(0, 6), textcoords="offset points", ha="center", bbox=_BACKING)
