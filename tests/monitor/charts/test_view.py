import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rich.text import Text

from smstream.dsp.interface import EmitterStatus
from smstream.monitor.charts.view import view_of
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.views.screen import screen
from smstream.monitor.views.web.figures import page_data
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import antenna_sinr_db
from smstream.stream.telemetry import Change, Preview
from smstream.stream.telemetry_link import decode, encode
from tests.support.monitoring import JAMMER, SIGNAL, beam_after, last_report, reports_of, story


def series(view, chart, label):
    return next(each for each in view.charts[chart].series if each.label == label)


def value_at(curve, x):
    return curve.y[np.argmin(np.abs(curve.x - x))]


def texts(messages):
    return " ".join(message.text for message in messages)


def test_the_null_lands_on_the_jammers_peak():
    view = view_of(beam_after(story()))
    spatial, beam = series(view, "pattern", "spatial spectrum"), series(view, "pattern", "beam")
    assert spatial.x[np.argmax(spatial.y)] == pytest.approx(JAMMER.angle, abs=0.2)
    assert value_at(spatial, SIGNAL.angle) == pytest.approx(-JAMMER.power_db, abs=2)
    assert value_at(beam, JAMMER.angle) < -50
    assert value_at(beam, SIGNAL.angle) == pytest.approx(0, abs=0.2)
    assert series(view, "pattern", "look").x == [SIGNAL.angle]


@pytest.mark.parametrize("has_geometry", [True, False])
def test_the_spectra_show_the_jammer_removed_and_the_signal_kept(has_geometry):
    view = view_of(beam_after(replace(report, has_geometry=has_geometry) for report in story()))
    antenna, output = series(view, "spectrum", "antenna 0"), series(view, "spectrum", "output")
    assert view.charts["spectrum"].x.label == "Offset (kHz)"
    assert value_at(antenna, 250) == pytest.approx(JAMMER.power_db, abs=0.5)
    assert value_at(output, 250) < value_at(antenna, 250) - 40
    assert np.mean((antenna.y - output.y)[np.abs(output.x) < 50]) == pytest.approx(0, abs=1)


def test_marks_are_the_updates_and_lie_above_the_bound():
    report = next(report for report in story()[10:] if report.updated[:512].any())
    view = view_of(beam_after([report]))
    marks = series(view, "bound", "update")
    assert marks.x.tolist() == np.flatnonzero(report.updated[:512]).tolist()
    above = marks.y > series(view, "bound", "bound γ(i)").y[marks.x.astype(int)]
    assert above.mean() > 0.9  # the test comes before the output's gain, which is not exactly 1


def test_the_history_shows_the_jammers_arrival():
    antenna = series(view_of(beam_after(story())), "sinr", "one antenna")
    assert value_at(antenna, -1.3) == pytest.approx(10, abs=1)
    assert value_at(antenna, -0.7) == pytest.approx(-30, abs=1)


@pytest.mark.parametrize("jammer_db", [-60, -10, 0, 10, 20, 40])
@pytest.mark.parametrize(("noise_db", "phase_error_deg"), [(-25, 0), (-5, 0), (-15, 10)])
def test_one_antennas_sinr_is_estimated_blind(jammer_db, noise_db, phase_error_deg):
    emitters = [SIGNAL, Emitter(angle=110, power_db=jammer_db, waveform="noise")]
    scene = Scene(channels=5, noise_db=noise_db, phase_error_deg=phase_error_deg, emitters=emitters)
    assert beam_after(reports_of(scene)).antenna_sinr_db == pytest.approx(antenna_sinr_db(scene), abs=1.5)


def test_an_excerpt_from_before_the_lock_stays_out_of_the_spectrum():
    early = last_report(preview=replace(story()[-1].preview, output=story()[-1].preview.snapshots[:, 0]))
    assert series(view_of(beam_after([early, last_report()])), "spectrum", "output").y.max() < -10


def test_a_dead_first_antenna_is_not_the_one_compared():
    view = view_of(beam_after([last_report(levels_db=np.array([-90.0] + 7 * [30.0]))]))
    assert series(view, "spectrum", "antenna 1").y.max() > 25


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "No warnings"),
        ({"clipping": np.array([0, 0.02, 0, 0.5, 0, 0, 0, 0])}, "Channels 1, 3 are clipping"),
        ({"levels_db": np.array([0, 0, -np.inf, 0, 0, 0, 0, 0])}, "Channel 2 is far weaker"),
        ({"lost_samples": 12_288}, "12,288 samples were lost"),
        ({"bad_samples": 3}, "3 snapshots held NaN"),
        ({"bad_messages": 2}, "2 bad messages"),
        ({"load": 0.97}, "no time to spare"),
        ({"frozen": True}, "frozen"),
        ({"state": "no signal"}, "No signal"),
        ({"state": "fallback"}, "minimum variance"),
        ({"look_deg": 52.0}, "at 60°, not 52°"),
        ({"state": "no signal", "advice": ("the only emitter is nulled",)}, "The only emitter is nulled."),
        ({"state": "no signal", "look": "any"}, "No warnings"),
        ({"warnings": ("channels are out of step",)}, "Channels are out of step."),
    ],
)
def test_each_problem_gets_one_message(changes, words):
    (message,) = view_of(beam_after([last_report(**changes)])).messages
    assert words in message.text


def test_a_jammer_in_the_main_lobe_is_named():
    scene = Scene(channels=8, emitters=[SIGNAL, Emitter(angle=65, power_db=10, waveform="noise")])
    assert "60° and 65° share the main lobe" in texts(view_of(beam_after(reports_of(scene))).problems)


def test_waiting_then_live_then_stale_then_restarted_then_ended(monkeypatch):
    beam = BeamRecord("tcp://127.0.0.1:5552")
    assert "Waiting for telemetry from tcp://127.0.0.1:5552" in texts(view_of(beam).problems)
    now = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now)
    beam.add(last_report())
    assert view_of(beam).state.value == "locked"
    now += 5
    assert view_of(beam).state.value == "stale"
    assert "No telemetry for 5 s" in texts(view_of(beam).problems)
    smaller = next(reports_of(Scene(channels=3, emitters=[SIGNAL]), 1))
    beam.add(replace(smaller, stream_id="two"))
    assert (view_of(beam).link, texts(view_of(beam).events)) == ("live", "The stream restarted.")
    beam.add(replace(smaller, stream_id="two", end=True))
    assert view_of(beam).state.value == "ended"


def test_a_change_that_reports_repeat_is_listed_once():
    steer, freeze = Change(sample=8192, description="look 70"), Change(sample=9000, description="freeze")
    beam = beam_after(last_report(changes=changes) for changes in [(), (steer,), (steer,), (steer, freeze)])
    assert texts(view_of(beam).events) == "From sample 9,000: freeze From sample 8,192: look 70"


@st.composite
def odd_reports(draw):
    """Anything that the decoder lets through."""
    m, n, k = draw(st.integers(1, 3)), draw(st.integers(0, 5)), draw(st.integers(0, 5))
    finite = st.floats(-1e18, 1e18)
    numbers = dict.fromkeys(("update_rate", "look_deg", "load", "latency_s", "direction_deg"), finite)
    preview = Preview(
        snapshots=draw(arrays(np.complex64, (k, m))),
        output=draw(arrays(np.complex64, k)),
        positions=draw(arrays(float, (m, 3)) | st.just(np.arange(3.0 * m).reshape(m, 3))),
    )
    report = last_report(
        **draw(st.fixed_dictionaries({}, optional=numbers | {"state": st.text(), "beam": st.text()})),
        **{name: draw(arrays(np.float32, m)) for name in ("levels_db", "clipping")},
        sinr_db=draw(st.none() | st.floats()),
        rate_hz=draw(st.none() | st.floats(1e-9, 1e18)),
        sent_ns=draw(st.integers(-(2**63), 2**63 - 1)),
        emitters=draw(st.lists(st.builds(EmitterStatus, finite, st.floats(), st.booleans()), max_size=2)),
        has_geometry=draw(st.booleans()),
        look=draw(st.sampled_from(["", "any", "all"])),
        null_words=draw(st.lists(st.text(), max_size=2)),
        null_deg=draw(st.lists(finite, max_size=2)),
        frequency_hz=draw(st.none() | finite),
        offset_hz=draw(finite),
        weights=draw(arrays(np.complex64, m)),
        gamma=draw(arrays(np.float32, n)),
        updated=draw(arrays(bool, n)),
        preview=preview,
    )
    return decode(encode(report))


@pytest.mark.filterwarnings("error")
@given(st.lists(odd_reports(), max_size=3), st.booleans())
def test_no_report_breaks_a_view(reports, whole_run):
    view = view_of(beam_after(reports, whole_run=whole_run), waterfall=True)
    json.dumps(page_data(view), allow_nan=False)
    assert all(chart.y.span[0] < chart.y.span[1] for chart in view.charts.values())
    if not whole_run:
        assert all(line.cell_len <= 80 and line.plain.isprintable() for line in screen(view, Text(), 80, 23))
