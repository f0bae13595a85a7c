import numpy as np
import pytest

from smstream.dsp.interface import EmitterStatus
from smstream.monitor.charts.view import view_of
from smstream.monitor.model.emitters import Compass
from tests.support.monitoring import beam_after, last_report, round_story


@pytest.mark.parametrize(
    ("angles", "heading", "angle", "bearing"),
    [
        ("kraken", 0, 90, "270"),
        ("kraken", 100, 10, "090"),
        ("broadside", 0, 90, "090"),
        ("axis", 30, 90, "030"),
    ],
)
def test_bearings_run_clockwise_from_north(angles, heading, angle, bearing):
    assert Compass.of(angles, heading).spelt(angle) == bearing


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
    assert [(row.direction, row.role) for row in rows] == [("20°", ""), ("60°", "chosen"), ("110°", "nulled")]
    assert rows[0].listen == {"look": 20}
    assert rows[2].listen == {"look": 110.2, "clear_nulls": True, "null": [170]}
