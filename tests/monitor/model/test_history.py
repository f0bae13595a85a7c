import pickle

import numpy as np
import pytest

from smstream.monitor.model.beam_record import HISTORY_S
from smstream.monitor.model.history import MAX_BINS
from smstream.stream.telemetry import Change
from tests.support.monitoring import FRAME, beam_after, last_report


def steady(count, step_s=0.05, upset=None):
    for number in range(count):
        yield last_report(
            preview=None,
            first_sample=number * FRAME,
            sent_ns=round(number * step_s * 1e9),
            updated=np.arange(FRAME) % (2 if number == upset else 64) == 0,
            sinr_db=-5.0 if number == upset else 20.0,
            changes=(Change(sample=number, description="reset"),),
        )


@pytest.mark.parametrize("whole_run", [False, True])
def test_memory_does_not_grow_with_the_run(whole_run):
    short, long = (len(pickle.dumps(beam_after(steady(n), whole_run=whole_run))) for n in (1500, 12_000))
    assert long < 1.05 * short


def test_a_live_beam_keeps_the_last_minute():
    beam = beam_after(steady(3000))
    assert beam.position - beam.history.trends().position[0] == pytest.approx(HISTORY_S, abs=0.5)


def test_a_whole_run_keeps_its_start_and_a_brief_upset():
    beam = beam_after(steady(5000, upset=1234), whole_run=True)
    trends = beam.history.trends()
    assert MAX_BINS / 2 <= len(trends.position) <= MAX_BINS
    assert trends.position[0] < FRAME
    assert trends.position[np.argmin(trends.worst_sinr_db)] == pytest.approx(1234 * FRAME, rel=0.02)
    assert (trends.worst_sinr_db.min(), trends.peak_update_rate.max()) == (-5, 0.5)
    assert beam.recent().updates == (4999 / 64 + 0.5) * FRAME


def test_a_run_of_one_frame_still_has_a_history():
    trends = beam_after(
        [last_report(first_sample=0, gamma=np.arange(FRAME))], whole_run=True
    ).history.trends()
    assert len(trends.position) == 64
    assert trends.gamma == pytest.approx(trends.position - 32.5)


def test_a_pause_breaks_the_line_and_a_clock_set_back_does_not_rewind_it():
    beam = beam_after(last_report(sent_ns=seconds * 10**9) for seconds in (100, 101, 110, 50, 51))
    trends = beam.history.trends()
    assert trends.position.tolist() == [0, 1, 2, 10, 11]
    assert np.isnan(trends.gamma).tolist() == [False, False, True, False, False]
