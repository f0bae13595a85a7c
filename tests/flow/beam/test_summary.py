import logging

import numpy as np
import pytest

from smstream.dsp.interface import Status
from smstream.flow.beam.summary import RunSummary

RATE, TENTH = 1e6, 100_000


def summary_of(statuses):
    """Each status stands for a tenth of a second."""
    summary = RunSummary()
    for status in statuses:
        summary.add(status, TENTH, RATE)
    return summary


def nulling(angle):
    return Status("no signal", advice=(f"the only emitter, at {angle:.1f}°, is nulled",))


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.INFO, "smstream")


def test_the_run_is_summed_up_and_not_its_end():
    locked = [Status("locked", sinr, angle) for sinr, angle in [(19, 359.5), (20, 0.5), (90, 1.0)] * 5]
    summary = summary_of([*locked, *[nulling(110)] * 5])
    assert summary.states == {"locked": 0.75, "no signal": 0.25}
    assert (summary.sinr_db, summary.direction_deg) == (20, 0.5)
    assert summary.advice == {nulling(110).advice[0]: 0.25}


def test_signals_from_all_round_have_no_typical_direction():
    assert summary_of(Status("locked", 20, angle) for angle in range(0, 360, 40)).direction_deg is None


def test_advice_is_logged_once_it_lasts_and_again_only_when_it_changes(caplog):
    jitter = np.random.default_rng(0).uniform(-1, 1, 100)
    summary = summary_of([nulling(70), *(nulling(110 + each) for each in jitter), *[nulling(40)] * 30])
    assert [round(float(text.split()[4][:-2]), -1) for text in caplog.messages] == [110, 40]
    assert len(summary.advice) == 2


def test_advice_that_comes_and_goes_for_ten_minutes_is_no_flood(caplog):
    summary_of(([nulling(110)] * 10 + [Status("locked")] * 10) * 300)
    assert 2 <= len(caplog.messages) <= 10


def test_a_run_too_short_for_advice_to_last_still_tells_it(caplog):
    summary = summary_of([nulling(110)])
    assert not caplog.messages
    summary.log_the_rest()
    assert caplog.messages == list(nulling(110).advice)
