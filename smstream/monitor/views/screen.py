"""Lays a view out for a terminal of any size. Only `Text` objects are made, so nothing is read as markup."""

import textwrap

import numpy as np
from rich.text import Text

from smstream.array_types import Reals
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series
from smstream.monitor.charts.view import View
from smstream.monitor.model.readings import UNKNOWN
from smstream.monitor.views.text_charts import draw_chart, share, sparkline

EMITTER_KEYS = "abcdefgh"

_MARGIN = 8
_VALUE_WIDTH = 22
_MESSAGE_ROWS = 3
_TONES = palette.TONES | {"plain": "default"}  # the terminal's own colour also suits a light theme


def screen(view: View, tabs: Text, width: int, height: int, picked: int | None = None) -> list[Text]:
    """At most ``height`` lines of at most ``width`` cells. ``picked`` numbers an emitter."""
    head = [_title(view, width), *_readings(view, width)]
    foot = [*_emitters(view, width, picked), *_trends(view, width), _levels(view.charts["levels"], width)]
    foot += [*_messages(view, width), tabs]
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
    """The beam pattern or else the spectrum, and the constellation beside it where there is room."""
    if view.main_chart == "spectrum":
        chart, title, unit = view.charts["spectrum"], "Band", ""
        area, *others = named = chart.series
    else:
        chart, title, unit = view.charts["pattern"], "Pattern", "°"
        area, look, beam, emitters, nulls = chart.series
        depths = Series(
            "notes", "default", emitters.x, emitters.y, notes=tuple(f"{y:z.0f}" for y in emitters.y)
        )
        named, others = (area, look, beam), [look, nulls, beam, depths]
    side = 2 * rows if width >= _MARGIN + 5 * rows else 0
    main = width - _MARGIN - side
    legend = [(f"{series.label}   ", series.colour) for series in named]
    legend += [(chart.x.label * (not unit), palette.MUTED)]
    heading = _fitted(Text.assemble((title.ljust(_MARGIN), "bold"), *legend), _MARGIN + main)
    marks = _ticks(chart.y)
    labels = dict(zip(rows - 1 - (share(chart.y, marks) * rows).astype(int), marks, strict=True))
    margins = [f"{labels[row]:4.0f} dB┤" if row in labels else "│" for row in range(rows)]
    plots = draw_chart(chart, main, rows, Series("area", palette.INPUT_DIM, area.x, area.y), *others)
    lines = [Text.assemble((m.rjust(_MARGIN), palette.MUTED), p) for m, p in zip(margins, plots, strict=True)]
    axis = Text(" " * _MARGIN + _tick_labels(chart.x, unit, main), palette.MUTED)
    if side:
        dots = draw_chart(view.charts["constellation"], side, rows)
        lines = [line + beside for line, beside in zip(lines, dots, strict=True)]
        heading.append("output I/Q".center(side), palette.MUTED)
    return [heading, *lines, axis]


def _ticks(axis: Axis) -> Reals:
    return np.array(axis.ticks or np.linspace(*axis.span, 5))


def _tick_labels(axis: Axis, unit: str, width: int) -> str:
    line = ""
    for tick, along in zip(_ticks(axis), share(axis, _ticks(axis)), strict=True):
        label = f"{tick:.4g}{unit}"
        line = line.ljust(min(int(along * width) - len(label) // 2, width - len(label))) + label
    return line


def _emitters(view: View, width: int, picked: int | None) -> list[Text]:
    """As many lines as they need. The chosen one is marked in words too, for a terminal without colour."""
    lines: list[Text] = []
    for number, (key, row) in enumerate(zip(EMITTER_KEYS, view.emitters, strict=False)):
        words = filter(None, (row.name, row.detail, row.role))
        colour = {"chosen": f"bold {palette.GOOD}", "nulled": palette.BAD}.get(row.role, "default")
        entry = Text.assemble((f"{key} ", palette.MUTED), (" ".join(words), colour))
        entry.stylize("reverse" if number == picked else "none")
        if not lines or lines[-1].cell_len + entry.cell_len > width:
            lines.append(Text.assemble((("" if lines else "Emitter").ljust(_MARGIN), "bold")))
        lines[-1] += entry + "   "
    for line in lines:
        line.rstrip()
    return lines


def _trends(view: View, width: int) -> list[Text]:
    length = max(width - _MARGIN - _VALUE_WIDTH, 8)
    sinr, updates, gamma, bound = (view.charts[name] for name in ("sinr", "updates", "gamma", "bound"))
    _, antenna, _, output = sinr.series
    histories = {
        "SINR": (sinr, output, "{:.1f} dB"),
        "Antenna": (sinr, antenna, "{:.1f} dB"),
        "Updates": (updates, updates.series[-1], "{:.2f}%"),
        "Bound γ": (gamma, gamma.series[-1], "{:.3g}"),
    }
    rows = []
    for label, (chart, series, style) in histories.items():
        latest = style.format(series.y[-1]) if np.isfinite(series.y[-1:]).any() else UNKNOWN
        rows.append((label, sparkline(chart, series, length), f"{latest:9} last {-chart.x.span[0]:.0f} s"))
    error, _, marks = bound.series
    rows.append(("Error", draw_chart(bound, length, 1, error, marks)[0], f"{len(error.x)} samples, ● update"))
    return [
        Text.assemble((label.ljust(_MARGIN), "bold"), line, (f" {note}", palette.MUTED))
        for label, line, note in rows
    ]


def _messages(view: View, width: int) -> list[Text]:
    lines = [(line, m.tone) for m in view.messages for line in textwrap.wrap(m.text, width)]
    if sum(len(textwrap.wrap(problem.text, width)) for problem in view.problems) > _MESSAGE_ROWS:
        # Too much to spell out: give each its line, and count them so that none goes unnoticed.
        lines = [(f"{n}/{len(view.problems)} {p.text}", p.tone) for n, p in enumerate(view.problems, 1)]
    return ([Text(line, _TONES[tone]) for line, tone in lines] + [Text()] * _MESSAGE_ROWS)[:_MESSAGE_ROWS]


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
