"""What the tests of real captures check, on made captures with the same faults."""

import numpy as np
import pytest

from smstream import ULA
from smstream.dsp.frontend.calibration import measure_errors
from smstream.dsp.frontend.offsets import LONG_WINDOW, find_offsets
from smstream.dsp.scan.directions import METHODS, find_emitters
from smstream.sim import scores
from tests.support.captures import LAGS_OF_59, made_capture, power_db
from tools.quality.captures import mix

PAIRS = [(60, 105), (120, 65)]


def assert_found(x, method, powers_db):
    emitters = sorted(find_emitters(x, ULA(9), method), key=lambda emitter: emitter.angle_deg)
    assert [each.angle_deg for each in emitters] == pytest.approx(sorted(powers_db), abs=3)
    assert [each.power_db for each in emitters] == pytest.approx(
        [*map(powers_db.get, sorted(powers_db))], abs=1
    )


def test_channels_that_are_out_of_step_are_noticed_and_measured():
    x = made_capture(90, out_of_step=True)
    late = find_offsets(x[:LONG_WINDOW]).late
    assert late - late.min() == pytest.approx(LAGS_OF_59, abs=1)
    assert [round(error.delay) for error in measure_errors(x, np.ones(9), range(9))] == LAGS_OF_59


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("angle", [60, 105])
def test_a_capture_has_one_emitter_and_is_in_step(angle, method):
    x = made_capture(angle)
    assert_found(x, method, {angle: power_db(x)})
    assert not find_offsets(x[:LONG_WINDOW]).late.any()


@pytest.mark.parametrize("excess_db", [0, 10])
@pytest.mark.parametrize(("wanted", "other"), PAIRS)
def test_a_mixture_has_two_and_is_in_step(wanted, other, excess_db):
    x, level_db = mix(made_capture(wanted), made_capture(other), excess_db), power_db(made_capture(wanted))
    for method in METHODS:
        assert_found(x, method, {wanted: level_db, other: level_db + excess_db})
    assert not find_offsets(x[:LONG_WINDOW]).late.any()


def test_scores_of_a_mixture_are_those_that_its_parts_give():
    wanted, other = made_capture(60), made_capture(105)
    reference, beam = scores.capture_reference(wanted), ULA(9).steering(60).conj()
    ratio_db = power_db(wanted @ beam) - power_db(other @ beam)
    assert scores.segment_score_db((wanted + other) @ beam, reference) == pytest.approx(ratio_db, abs=0.3)
    # With the other emitter nulled, what remains is its capture's noise: 26 dB down, less the array gain.
    assert scores.wiener_bound_db(wanted + other, reference) == pytest.approx(26 + 10 * np.log10(9), abs=1)
