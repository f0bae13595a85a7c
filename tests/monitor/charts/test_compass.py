from dataclasses import replace

import numpy as np
import pytest
from rich.text import Text

from smstream.dsp.interface import EmitterStatus
from smstream.monitor.charts.view import view_of
from smstream.monitor.model.emitters import Compass
from smstream.monitor.views.screen import screen
from tests.support.monitoring import beam_after, last_report, round_story


@pytest.mark.parametrize(
    ("angles", "heading", "angle", "bearing"),
    [
        ("kraken", 0, 90, 270),
        ("kraken", 100, 10, 90),
        ("broadside", 0, 90, 90),
        ("axis", 30, 90, 30),
    ],
)
def test_bearings_run_clockwise_from_north(angles, heading, angle, bearing):
    assert Compass.of(angles, heading).bearing(angle) == bearing


@pytest.mark.parametrize(("heading", "east", "north"), [(0, -1, 0), (90, 0, 1)])
def test_a_jammer_to_the_arrays_left_is_drawn_where_it_stands(heading, east, north):
    series = {
        s.label: s for s in view_of(beam_after(round_story(), heading_deg=heading)).charts["compass"].series
    }
    spectrum, beam = (series[name].x + 1j * series[name].y for name in ("spatial spectrum", "beam"))
    peak = spectrum[np.abs(spectrum).argmax()]
    assert peak / abs(peak) == pytest.approx(east + 1j * north, abs=0.02)
    assert np.abs(beam).min() < 0.3 < 0.9 < np.abs(beam).max()


def test_a_line_has_no_compass():
    view = view_of(beam_after([last_report()], heading_deg=30))
    assert view.compass is None
    assert "--heading has no effect" in view.problems[-1].text


def test_emitters_are_listed_by_direction_and_listening_lifts_only_their_own_null():
    emitters = EmitterStatus(110.2, 30), EmitterStatus(60, 0, chosen=True), EmitterStatus(20, -3)
    rows = view_of(beam_after([last_report(emitters=emitters, null_deg=(108.0, 170.0))])).emitters
    assert [(row.name, row.role) for row in rows] == [("20°", ""), ("60°", "chosen"), ("110°", "nulled")]
    assert rows[0].listen == {"look": 20}
    assert rows[2].listen == {"look": 110.2, "clear_nulls": True, "null": [170]}


@pytest.mark.parametrize("heading", [None, 100])
def test_the_dial_the_list_and_the_headline_all_give_the_angle_that_look_takes(heading):
    view = view_of(beam_after(round_story(), heading_deg=heading))
    *_, marks = series = view.charts["compass"].series
    assert [row.name for row in view.emitters] == ["90°", "200°"]
    assert [note.split(":")[0] for note in marks.notes] == ["90°", "200°"]
    assert float(view.state.detail.split("found ")[1][:-1]) == pytest.approx(200, abs=0.5)
    rim = next(each for each in series if "90°" in each.notes and each.mark == "labels")
    label = (rim.x + 1j * rim.y)[rim.notes.index("90°")]
    assert np.angle(label / (marks.x[0] + 1j * marks.y[0])) == pytest.approx(0, abs=0.02)
    assert view.emitters[0].detail.endswith("dB" if heading is None else "bearing 010")


def test_without_a_geometry_no_angle_is_shown_and_emitters_go_by_number():
    emitters = EmitterStatus(20, 30, number=2), EmitterStatus(200, 0, chosen=True, number=1)
    unknown = {
        "has_geometry": False,
        "look": "any",
        "emitters": emitters,
        "null_words": ("emitter-2", "steady"),
    }
    view = view_of(beam_after(replace(report, **unknown) for report in round_story()))
    assert (view.compass, view.main_chart) == (None, "spectrum")
    assert [(row.name, row.role) for row in view.emitters] == [
        ("emitter-1", "chosen"),
        ("emitter-2", "nulled"),
    ]
    assert view.emitters[1].listen == {"look": "emitter-2", "clear_nulls": True, "null": ["steady"]}
    assert "°" not in "".join(line.plain for line in screen(view, Text(), 80, 23))
