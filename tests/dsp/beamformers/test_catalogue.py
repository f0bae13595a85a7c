import numpy as np
import pytest

import smstream
from smstream.dsp.beamformers.catalogue import make_beamformer
from smstream.dsp.beamformers.settings import ALGORITHMS, BeamSettings
from smstream.errors import SettingError
from smstream.sim.paper_model import paper_scene
from smstream.sim.synthesis import synthesize

ARRAY = smstream.ULA(4)
X = synthesize(paper_scene([70, 120], elements=4, length=2000)).x
CASES = {
    "sm-cm-gsc": ("SMCMGSCBeamformer", {"mode": "paper", "noise_power": 0.1, "v": 0.9}),
    "sm-cm-dfp": ("SMCMDFPBeamformer", {"noise_power": 0.1, "v": 0.9}),
    "cm-gsc": ("CMGSCBeamformer", {"step": 0.01, "v": 0.9}),
    "mv-gsc": ("MVGSCBeamformer", {"step": 0.01, "v": 0.9}),
    "mvdr": ("MVDRBeamformer", {"loading": 0.1}),
    "delay-and-sum": ("DelayAndSumBeamformer", {}),
}


def make(**settings):
    return make_beamformer(BeamSettings(look=70, **settings), ARRAY, 70)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_settings_reach_the_algorithm(algorithm):
    class_name, options = CASES[algorithm]
    expected = getattr(smstream, class_name)(ARRAY, 70, **options).process(X).y
    assert np.array_equal(make(algorithm=algorithm, **options).process(X).y, expected)


def test_the_bound_reaches_the_algorithm():
    assert (make(algorithm="sm-cm-dfp", bound="fixed", gamma=0.25).process(X).gamma == 0.25).all()


@pytest.mark.parametrize(
    ("settings", "bound"),
    [
        ({"rho": 0.5}, "pdb"),
        ({"psi": 0.01}, "pidb"),
        ({"rho": 0.5, "mode": "paper", "noise_power": 0.1}, "pidb"),
        ({"rho": 0.5, "algorithm": "sm-cm-dfp", "noise_power": 0.1}, "pidb"),
    ],
)
def test_a_parameter_alone_tunes_the_default_bound(settings, bound):
    gammas = {name: make(**settings, bound=name).process(X).gamma for name in (None, bound)}
    assert np.array_equal(gammas[None], gammas[bound])


def test_the_default_is_auto_mode():
    assert make().mode == "auto"


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"step": 0.1}, "step"),
        ({"v": 1}, "v"),
        ({"noise_power": 0.1}, "noise_power"),
        ({"mode": "paper", "bound": "fixed", "gamma": 0.6, "noise_power": 0.1}, "noise_power"),
        ({"algorithm": "sm-cm-dfp", "mode": "auto"}, "mode"),
        ({"algorithm": "cm-gsc", "lambda_": 3}, "lambda"),
        ({"algorithm": "mv-gsc", "loading": 0}, "loading"),
        ({"algorithm": "mvdr", "bound": "pdb"}, "bound"),
        ({"algorithm": "delay-and-sum", "v": 2}, "v"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused_by_name(settings, key):
    with pytest.raises(SettingError, match="has no effect") as raised:
        make(**settings)
    assert raised.value.name == key
