"""Lays a view out for a terminal of any size. Only `Text` objects are made, so nothing is read as markup."""

import numpy as np
from rich.text import Text

from smstream.monitor import palette
from smstream.monitor.chart import Axis, Chart, Series
from smstream.monitor.sketch import share, sketch, sparkline
from smstream.monitor.view import View

_MARGIN = 8
_VALUE_WIDTH = 20
_MESSAGE_ROWS = 3
_TONES = palette.TONES | {"plain": "default"}  # the terminal's own colour also suits a light theme


def screen(view: View, tabs: Text, width: int, height: int) -> list[Text]:
    """At most ``height`` lines of at most ``width`` cells."""
    head = [_title(view, width), *_readings(view, width)]
    foot = [*_trends(view, width), _levels(view.charts["levels"], width)]
    messages = [Text(message.text, _TONES[message.tone]) for message in view.messages]
    if len(messages) > _MESSAGE_ROWS and len(view.problems) > _MESSAGE_ROWS:
        messages[_MESSAGE_ROWS - 1] = (
            Text(f"(+{len(view.problems) - _MESSAGE_ROWS}) ") + messages[_MESSAGE_ROWS - 1]
        )
    foot += [*(messages + [Text()] * _MESSAGE_ROWS)[:_MESSAGE_ROWS], tabs]
    rows = min(height - len(head) - len(foot) - 2, 20)
    lines = [*head, *(_plots(view, width, rows) if rows >= 3 and width >= 40 else []), *foot][:height]
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return lines


def _title(view: View, width: int) -> Text:
    state = Text.assemble(
        (f"{view.state.detail} ", palette.MUTED),
        (f" {view.state.value.upper()} ", f"bold reverse {_TONES[view.state.tone]}"),
    )
    names = Text.assemble((view.name, "bold"), (f"  {view.subtitle}", palette.MUTED))
    return _fitted(names, width - state.cell_len - 1) + " " + state


def _readings(view: View, width: int) -> list[Text]:
    each = min(width // len(view.readings), 16)
    labels = [_fitted(Text(r.label, palette.MUTED), each) for r in view.readings]
    values = [_fitted(Text(r.value, f"bold {_TONES[r.tone]}"), each) for r in view.readings]
    return [Text().join(labels), Text().join(values)]


def _plots(view: View, width: int, rows: int) -> list[Text]:
    """The beam pattern, and the constellation beside it where there is room."""
    pattern, constellation = view.charts["pattern"], view.charts["constellation"]
    side = 2 * rows if width >= _MARGIN + 5 * rows else 0
    main = width - _MARGIN - side
    legend = Text.assemble(*((f"{s.label}  ", s.colour) for s in pattern.series[:3]))
    legend.append("  ".join(f"● {note}" for note in pattern.series[3].notes))
    heading = _fitted(Text("Pattern".ljust(_MARGIN), "bold") + legend, width)
    marks = np.array(pattern.y.ticks)
    labels = dict(zip(rows - 1 - (share(pattern.y, marks) * rows).astype(int), marks, strict=True))
    margins = [f"{labels[row]:3.0f} dB┤" if row in labels else "│" for row in range(rows)]
    spatial, *rest = pattern.series
    dimmed = Series("area", palette.INPUT_DIM, spatial.x, spatial.y)
    plots = zip(margins, sketch(pattern, main, rows, dimmed, *rest), strict=True)
    lines = [Text.assemble((margin.rjust(_MARGIN), palette.MUTED), plot) for margin, plot in plots]
    axis = Text(" " * _MARGIN + _angle_labels(pattern.x, main), palette.MUTED)
    if side:
        lines = [line + dots for line, dots in zip(lines, sketch(constellation, side, rows), strict=True)]
        axis.append("output I/Q".center(side))
    return [heading, *lines, axis]


def _angle_labels(axis: Axis, width: int) -> str:
    line = ""
    for tick, along in zip(axis.ticks, share(axis, np.array(axis.ticks)), strict=True):
        label = f"{tick:.0f}°"
        line = line.ljust(min(int(along * width) - len(label) // 2, width - len(label))) + label
    return line


def _trends(view: View, width: int) -> list[Text]:
    length = max(width - _MARGIN - _VALUE_WIDTH, 8)
    sinr, updates, gamma, bound = (view.charts[name] for name in ("sinr", "updates", "gamma", "bound"))
    error, limit, marks = bound.series
    samples = sketch(bound, length, 1, error, marks)[0]
    rows = [
        ("SINR", sparkline(sinr, sinr.series[-1], length), f"{_last(sinr.series[-1], ' dB')}"),
        ("Updates", sparkline(updates, updates.series[-1], length), f"{_last(updates.series[-1], '%')}"),
        ("γ", sparkline(gamma, gamma.series[-1], length), f"{_last(gamma.series[-1], '')}"),
    ]
    span = f"last {-sinr.x.span[0]:.0f} s"
    rows = [(label, line, f"{value:9}{span}") for label, line, value in rows]
    rows.append(("Error", samples, f"● {len(marks.x)} of {len(limit.x)} update"))
    return [
        Text.assemble((label.ljust(_MARGIN), "bold"), line, (f" {note}", palette.MUTED))
        for label, line, note in rows
    ]


def _last(series: Series, unit: str) -> str:
    return f"{series.y[-1]:.3g}{unit}" if len(series.y) and np.isfinite(series.y[-1]) else "-"


def _levels(chart: Chart, width: int) -> Text:
    """Each channel's level in dB where that fits, and else as a bar. Clipping is red, and marked."""
    fine, clipping, _ = chart.series
    channels = sorted(
        (x, y, series) for series in (fine, clipping) for x, y in zip(series.x, series.y, strict=True)
    )
    line = Text.assemble(("Levels".ljust(_MARGIN), "bold"))
    in_figures = 7 * len(channels) + 2 <= width - _MARGIN
    for x, level, series in channels:
        line += sparkline(chart, Series("area", series.colour, [x], [level]), 1)
        if in_figures:
            line.append(f"{level:z.0f}{'!' if series is clipping else ''}".ljust(6), series.colour)
    return line + Text("dB" if in_figures and channels else "", palette.MUTED)


def _fitted(text: Text, width: int) -> Text:
    text.truncate(max(width, 1), overflow="ellipsis", pad=True)
    return text
