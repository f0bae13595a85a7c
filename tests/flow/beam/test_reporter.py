"""Reports of a stage that is fed by hand, through a real socket."""

from contextlib import ExitStack

import numpy as np
import pytest

from smstream.flow.beam import reporter
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.stage import BeamStage
from smstream.monitor.charts.view import view_of
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.stream.control import Command
from smstream.stream.frame import Frame
from smstream.stream.link.ports import Outlet
from smstream.stream.link.receiver import Receiver
from smstream.stream.telemetry_link import TelemetryListener, TelemetryPublisher
from tests.support.chains import LOOK, jammed
from tests.support.monitoring import beam_after
from tests.support.processes import PATIENCE_S, wait_until
from tools.ports import free_endpoint

X = jammed(1000)


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(reporter, "REPORT_EVERY_S", 1e6)
    with ExitStack() as held:
        publisher = held.enter_context(TelemetryPublisher(free_endpoint()))
        listener = held.enter_context(TelemetryListener(publisher.endpoint))
        wait_until(publisher.has_listeners)
        beam = BeamStage(BeamStageSettings(look=LOOK), "beam")
        inlet = held.enter_context(Receiver(free_endpoint(), "beam"))
        reporter.ReportPublisher(beam, inlet, Outlet(), publisher)
        yield beam, listener


def feed(beam, *starts, **fields):
    return [out for at in starts for out in beam.process(Frame(samples=X, first_sample=at, **fields))]


def test_fast_frames_share_a_report_up_to_a_command_a_gap_or_the_end(watched):
    beam, listener = watched
    feed(beam, 0, 1000, 2000, 3000)
    beam.obey(Command(freeze=True))
    feed(beam, 4000, 5000, 9000, 10_000)
    list(beam.process(Frame(samples=X[:0], first_sample=11_000, end=True)))
    reports = [listener.receive(PATIENCE_S)]
    while not reports[-1].end:
        reports.append(listener.receive(PATIENCE_S))
    assert sum(len(each.gamma) for each in reports) == 8000
    stops = [each.first_sample + len(each.gamma) + beam.beamformer.delay for each in reports]
    assert stops[:2] == [1000, 4000]
    assert [each.frozen for each in reports] == [False, False, True, True, True]
    assert reports[3].first_sample == 9000


def test_a_preview_pairs_each_output_with_its_own_snapshot(watched):
    beam, listener = watched
    y = np.concatenate([out.samples[:, 0] for out in feed(beam, 0)])
    preview = listener.receive(PATIENCE_S).preview
    np.testing.assert_array_equal(preview.output, y)
    np.testing.assert_array_equal(preview.snapshots, X[: len(y)])


def test_the_last_frames_are_reported_although_no_more_come(watched, monkeypatch):
    beam, listener = watched
    monkeypatch.setattr(reporter, "REPORT_EVERY_S", 0.2)
    outputs, reports = feed(beam, 0, 1000, 2000), []

    def all_reported():
        beam.serve()
        reports.extend(filter(None, [listener.receive(0)]))
        return sum(len(each.gamma) for each in reports) == sum(map(len, outputs))

    wait_until(all_reported)


def reports_of(x, **settings):
    beam, reports = BeamStage(BeamStageSettings(**settings), "beam"), []
    with Receiver(free_endpoint(), "beam") as inlet:
        maker = reporter.Reporter(beam, inlet, Outlet(), preview_every_s=0)
        beam.observers.append(lambda step: reports.append(maker.report([step])))
        for at in range(0, len(x), 1000):
            list(beam.process(Frame(samples=x[at : at + 1000], first_sample=at, rate_hz=200e3)))
    return reports


@pytest.mark.parametrize(
    ("settings", "known"),
    [({"look": "any"}, False), ({"look": "any", "spacing": 0.4}, True), ({"look": LOOK}, True)],
)
def test_angles_count_only_if_the_user_gave_a_layout_or_an_angle(settings, known):
    assert reports_of(X, **settings)[-1].has_geometry == known


def test_for_the_whole_band_the_monitor_shows_the_noise_fall_and_the_station_stay():
    station = Emitter(angle=60, waveform="tone", offset=25e3, power_db=10)
    noise = Emitter(angle=130, waveform="noise", power_db=20)
    x = synthesize(Scene(channels=3, rate=200e3, length=200_000, noise_db=-10, emitters=[station, noise])).x
    view = view_of(beam_after(reports_of(x, look="all", spacing=0.5)))
    before, after = view.charts[view.main_chart].series
    assert np.median(before.y - after.y) == pytest.approx(30, abs=3)
    assert after.x[after.y.argmax()] == 25
    assert after.y.max() == pytest.approx(10, abs=6)
