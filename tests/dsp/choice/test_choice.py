"""From a separation to the signal: bearings, and the choice among them."""

import numpy as np
import pytest

from smstream import UCA, ULA
from smstream.dsp.choice.bearings import Bearing, plane_waves
from smstream.dsp.choice.ranking import Aim, Choice, candidates_in, choose
from smstream.dsp.scene.scene import Scene
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.window import Window
from smstream.sim.scene import Emitter
from smstream.sim.synthesis import synthesize
from tests.support.scenes import scene_of

LINE = plane_waves(ULA(8))


def separated(*emitters, **options):
    return separate_window(Window(synthesize(scene_of(*emitters, channels=8, length=4096, **options)).x))


def bearing_of(*emitters, **options):
    """Of the weakest."""
    separation = separated(*emitters, **options)
    return Bearing(separation.components[len(emitters) - 1], separation, LINE)


def chosen_deg(*windows, look=70, nulls=()):
    """The direction of what is chosen after these windows, each given by its emitters' angles."""
    aim, scene, choice = Aim(LINE, look, nulls), Scene(), Choice({}, {}, {})
    for k, angles in enumerate(windows):
        emitters = (Emitter(angle=angle, power_db=-3 * place) for place, angle in enumerate(angles))
        x = synthesize(scene_of(*emitters, channels=8, length=4096, seed=k)).x
        view = scene.observe(Window(x), 20_000 * k)
        candidates = candidates_in(view, aim)
        choice = choose(choice, candidates, scene, view, aim, None)
    return round(candidates[choice.signal].fit.direction_deg) if choice.signal in candidates else None


def test_a_line_has_no_front_and_back_and_a_circle_wraps():
    assert LINE.apart_deg(-70, 70) == 0
    assert plane_waves(UCA(5)).apart_deg(358, 3) == 5
    assert plane_waves(UCA(5)).apart_deg(-70, 70) == 140


def test_only_a_planar_array_with_no_elevation_given_searches_in_elevation():
    assert len(LINE.elevations) == len(plane_waves(UCA(5), 30.0).elevations) == 1
    assert plane_waves(UCA(5)).elevations.max() > 70


@pytest.mark.parametrize("angle", [20.3, 70.6, 140.1])
def test_a_direction_is_measured_between_grid_points_beside_a_strong_jammer(angle):
    fit = bearing_of(Emitter(angle=angle), Emitter(angle=100, waveform="noise", power_db=40)).anywhere
    assert fit.direction_deg == pytest.approx(angle, abs=0.25)
    assert fit.match > 0.98


def test_the_score_falls_with_the_distance_from_the_angle_until_it_cannot_be_meant():
    scores = [bearing_of(Emitter(angle=70)).near(angle).score for angle in (70, 73, 76, 82)]
    assert scores[0] > scores[1] > scores[2] > scores[3] == -np.inf


def test_a_poor_fit_is_allowed_further_off_than_a_good_one():
    poor = bearing_of(Emitter(angle=70), phase_error_deg=40)
    assert poor.anywhere.match < 0.8
    assert poor.near(poor.anywhere.direction_deg + 10).score > -np.inf
    assert bearing_of(Emitter(angle=70)).near(80).score == -np.inf


@pytest.mark.parametrize(
    ("angles", "null_deg", "expected"),
    [((71, 120), (), 71), ((66, 71), (), 71), ((66, 71), (71,), 66), ((120,), (), None), ((70,), (75,), 70)],
)
def test_the_nearest_emitter_that_is_not_nulled_is_chosen(angles, null_deg, expected):
    assert chosen_deg(angles, nulls=null_deg) == expected


def test_a_known_signal_keeps_its_place_after_it_has_moved_away():
    assert chosen_deg(*((angle,) for angle in range(70, 91, 2)), (70, 90)) == 90
    assert chosen_deg((90,), (70, 90)) == 70


def test_an_emitter_heard_beside_the_signal_does_not_take_over_in_its_silence():
    assert chosen_deg((75,), look=69) == 75
    assert chosen_deg((66, 75), (75,), look=69) is None


@pytest.mark.parametrize(
    ("look", "nulls", "expected"),
    [("emitter-1", (), 120), ("emitter-3", (), 40), ("emitter-4", (), None), ("emitter-1", (120,), 70)],
)
def test_a_number_names_an_emitter_by_its_strength(look, nulls, expected):
    assert chosen_deg((120, 70, 40), look=look, nulls=nulls) == expected


def test_an_emitter_keeps_its_number_when_it_is_no_longer_the_strongest_and_through_a_silence():
    assert chosen_deg((120, 70), (120, 70), (70, 120), look="emitter-1") == 120
    assert chosen_deg((120, 70), (120, 70), (70, 40), look="emitter-1") is None
    assert chosen_deg((120, 70), (120, 70), (70, 40), (40, 70, 120), look="emitter-1") == 120


def test_a_null_may_name_an_emitter_by_its_number():
    assert chosen_deg((71, 66), nulls=("emitter-1",)) == 66


def test_a_jammer_on_the_horizon_is_no_fit_to_the_zenith():
    scene = scene_of(Emitter(angle=0), channels=7, array="uca", length=4096)
    separation = separate_window(Window(synthesize(scene).x))
    bearing = Bearing(separation.components[0], separation, plane_waves(scene.antennas, 90.0))
    assert bearing.near(0).score == -np.inf
