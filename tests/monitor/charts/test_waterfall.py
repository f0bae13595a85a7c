from dataclasses import replace

import numpy as np
import pytest

from smstream.monitor.charts.view import view_of
from tests.support.monitoring import JAMMER, beam_after, last_report, story


def brightest(chart, row):
    return np.linspace(*chart.x.span, chart.image.shape[1], endpoint=False)[chart.image[row].argmax()]


def test_a_jammer_shows_at_its_frequency_from_when_it_starts():
    chart = view_of(beam_after(story()), waterfall=True).charts["waterfall"]
    assert brightest(chart, -1) == pytest.approx(JAMMER.offset / 1e3, abs=2)
    lit_s = (chart.image.max(axis=1) > 200).mean() * np.ptp(chart.y.span)
    assert lit_s == pytest.approx(1.0, abs=0.13)


def test_behind_a_tuner_it_shows_the_whole_input_and_the_channel():
    tone = np.exp(-2j * np.pi * 0.25 * np.arange(2048)).astype(np.complex64)
    tuner = {"input_rate_hz": 2.4e6, "frequency_hz": 100.3e6, "offset_hz": 3e5, "bandwidth_hz": 2e5}
    report = last_report(preview=replace(story()[-1].preview, untuned=tone), **tuner)
    view = view_of(beam_after([report]), waterfall=True)
    chart = view.charts["waterfall"]
    assert brightest(chart, -1) == pytest.approx(99.4, abs=0.01)
    assert chart.series[0].x == pytest.approx([100.2, 100.4])
    assert view.dial == (100, 1e6, 1.1e6)
