"""Pickles and `get_state` arrays of version 1 still load. Never write this file's fixture again.

It was made under NumPy 1.24. Each case holds the weights when it was saved, the next 200 snapshots, and
what version 1 made of them. The scene has three antennas, and a jammer 20 dB above the signal.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_name

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from tests.support.captures import power_db
from tests.support.scenes import loss_db, peak_db, scene_of

SAVED = pickle.loads(gzip.decompress((Path(__file__).with_name("1") / "beamformers.pickle.gz").read_bytes()))
CASES = SAVED["cases"]


@pytest.fixture(params=["pickle", "state"])
def load(request):
    def loaded(name):
        beamformer = pickle.loads(CASES[name]["pickle"])
        if request.param == "state":
            beamformer.reset()
            beamformer.set_state(CASES[name]["state"])
        return beamformer

    return loaded


@pytest.mark.parametrize("name", ["paper", "dfp", "cm", "mv", "mvdr", "das"])
def test_paper_mode_and_the_rivals_continue_bit_for_bit(load, name):
    """Another processor rounds its sums otherwise, and so does another LAPACK, which MVDR uses."""
    case, beamformer = CASES[name], load(name)
    np.testing.assert_array_equal(beamformer.weights, case["weights"])
    tolerance = 0 if get_host_cpu_name() == SAVED["cpu"] and name != "mvdr" else 1e-3
    np.testing.assert_allclose(beamformer.process(case["x"]).y, case["y"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("state", ["locked", "fallback", "no signal"])
def test_auto_mode_keeps_its_state_its_weights_and_its_level(load, state):
    case, beamformer = CASES[state], load(state)
    assert beamformer.status.state == state
    np.testing.assert_allclose(beamformer.weights, case["weights"], rtol=1e-5)
    y = beamformer.process(case["x"]).y
    assert power_db(y) == pytest.approx(power_db(case["y"]), abs=0.5)
    assert output_sinr_db(y, case["y"]) > 20


@pytest.mark.parametrize("state", ["locked", "fallback", "no signal", "acquiring"])
def test_auto_mode_goes_on_to_receive_the_signal(load, state):
    jammer = Emitter(angle=30, power_db=20, waveform="fm")
    x, signal = synthesize(scene_of(Emitter(angle=90), jammer, channels=3))
    beamformer = load(state)
    assert beamformer.status.state == state
    y = beamformer.process(x * np.float32(0.01)).y
    assert loss_db(y, x, signal, 20_000) < 0.5
    assert power_db(y[20_000:]) == pytest.approx(0, abs=1)
    assert peak_db(y) < 13


def test_an_old_pickle_takes_the_newer_commands_and_pickles_again():
    beamformer = pickle.loads(CASES["locked"]["pickle"])
    beamformer.set_nulls([30])
    again = pickle.loads(pickle.dumps(beamformer))
    assert (again.null_deg, again.delay) == ((30,), 0)
    assert vars(again).keys() <= vars(SMCMGSCBeamformer(ULA(3), 90)).keys()
    np.testing.assert_allclose(again.weights, CASES["locked"]["weights"], rtol=1e-5)
