"""Charts for the browser: empty Bokeh figures once, then only their data."""

import base64
from functools import cache
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, FixedTicker, LinearColorMapper, PrintfTickFormatter, Range1d
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from smstream.array_types import Reals
from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Chart, Series
from smstream.monitor.charts.view import View, view_of
from smstream.monitor.model.beam_record import BeamRecord

_BELOW_ANY_FLOOR = -2000
_FONT, _FONT_SIZE = "system-ui, sans-serif", "0.88em"
_AXIS_LETTERING = {"color": palette.MUTED, "font": _FONT, "font_size": _FONT_SIZE}


@cache
def empty_figures() -> dict[str, Any]:
    charts = view_of(BeamRecord(), waterfall=True).charts
    return {name: json_item(_figure(chart)) for name, chart in charts.items()}


def page_data(view: View) -> dict[str, Any]:
    """``view`` as strict JSON."""
    unused = {"pattern", "compass"} - {view.main_chart}
    return {
        "name": view.name,
        "subtitle": view.subtitle,
        "link": view.link,
        "readings": [reading._asdict() for reading in (view.state, *view.readings)],
        "messages": [message._asdict() for message in view.messages],
        "emitters": [row._asdict() for row in view.emitters],
        "nulls": view.nulls,
        "main_chart": view.main_chart,
        "compass": view.compass and view.compass._asdict(),
        "dial": view.dial and view.dial._asdict(),
        "field_deg": view.charts["pattern"].x.span,
        "charts": {name: _chart_data(chart) for name, chart in view.charts.items() if name not in unused},
    }


def _chart_data(chart: Chart) -> dict[str, Any]:
    series = [vars(each) | {"x": _packed(each.x), "y": _packed(chart.heights(each))} for each in chart.series]
    image = None if chart.image is None else base64.b64encode(chart.image.tobytes()).decode()
    return {"title": chart.title, "x": vars(chart.x), "y": vars(chart.y), "series": series, "image": image}


def _packed(values: Reals) -> str:
    """Unlike JSON numbers, float32 can carry the NaN that breaks a line."""
    return base64.b64encode(values.clip(-1e30, 1e30).astype("<f4").tobytes()).decode()


def _figure(chart: Chart) -> Any:
    plot: Any = figure(
        x_range=Range1d(start=chart.x.span[0], end=chart.x.span[1]),
        y_range=Range1d(start=chart.y.span[0], end=chart.y.span[1]),
        y_axis_type="log" if chart.y.log else "linear",
        tools="",
        toolbar_location=None,
    )
    plot.update(sizing_mode="stretch_both", background_fill_color=None, border_fill_color=None)
    plot.update(outline_line_color=None, min_border_top=6, min_border_right=14)
    plot.update(min_border_left=44 if chart.square else 54, min_border_bottom=40)
    plot.grid.grid_line_color = palette.GRID
    for drawn, grid, axis in ((plot.xaxis[0], plot.xgrid, chart.x), (plot.yaxis[0], plot.ygrid, chart.y)):
        drawn.update(axis_label=axis.label, axis_label_standoff=3, axis_label_text_font_style="normal")
        drawn.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        drawn.update(major_label_standoff=4, major_tick_out=0, minor_tick_out=0)
        for text in ("axis_label", "major_label"):
            drawn.update(**{f"{text}_text_{key}": style for key, style in _AXIS_LETTERING.items()})
        if axis.ticks:
            drawn.ticker = grid.ticker = FixedTicker(ticks=list(axis.ticks))
        elif axis is chart.y:
            drawn.ticker.desired_num_ticks = 4
        if axis.log:
            drawn.formatter = PrintfTickFormatter(format="%f")
    if chart.bare:
        plot.axis.visible = plot.grid.visible = False
        plot.update(**{f"min_border_{side}": 0 for side in ("left", "right", "top", "bottom")})
    if chart.image is not None:
        place = {"x": [0], "y": [0], "dw": [1], "dh": [1]}
        source = ColumnDataSource({"image": [np.zeros_like(chart.image)], **place}, name="image")
        shades = LinearColorMapper(palette=interp_palette(palette.HEAT, 256), low=0, high=255)
        plot.image("image", *place, source=source, color_mapper=shades)
        plot.grid.visible = False
        plot.xaxis[0].ticker.desired_num_ticks = 4  # a frequency has many digits
    for number, series in enumerate(chart.series):
        _add_glyphs(
            plot, series, ColumnDataSource({"x": [], "y": [], "note": [], "note_x": []}, name=str(number))
        )
    return plot


def _add_glyphs(plot: Any, series: Series, source: ColumnDataSource) -> None:
    style = {"source": source, "color": series.colour}
    match series.mark:
        case "line":
            plot.line("x", "y", line_width=2, line_join="round", **style)
        case "faint":
            plot.line("x", "y", alpha=0.4, **style)
        case "area":
            plot.varea("x", _BELOW_ANY_FLOOR, "y", alpha=0.2, **style)
            plot.line("x", "y", alpha=0.85, **style)
        case "patch":
            plot.patch("x", "y", fill_alpha=0.25, line_alpha=0.85, **style)
        case "labels":
            text = plot.text("x", "y", "note", anchor="center", **style).glyph
            text.update(text_font=value(_FONT), text_font_size=_FONT_SIZE)
        case "dots":
            plot.scatter("x", "y", size=3, alpha=0.55, line_color=None, **style)
        case "bars":
            plot.vbar("x", 0.66, top="y", bottom=_BELOW_ANY_FLOOR, alpha=0.75, line_color=None, **style)
        case "rules":
            plot.vspan("x", line_width=1.5, line_dash="dashed", **style)
        case "notes":
            plot.scatter("x", "y", size=7, line_color=palette.PANEL, level="overlay", **style)
            text = plot.text(
                "note_x", "y", "note", anchor="bottom_center", y_offset=-5, padding=2, **style
            ).glyph
            text.update(text_font=value(_FONT), text_font_size=_FONT_SIZE)
            text.update(background_fill_color=palette.PANEL, background_fill_alpha=0.7)
