"""Auto mode's state outlives a release, and a damaged one does no harm."""

import io
import pickle
import pickletools
from functools import cache

import numpy as np
import pytest

from smstream import ULA, SMCMGSCBeamformer
from smstream.dsp.auto.saved import Learnt
from smstream.errors import InputError
from smstream.sim.scene import Emitter
from smstream.sim.synthesis import synthesize
from tests.support.captures import power_db
from tests.support.scenes import loss_db, scene_of

CUT = 20_500


@cache
def stream():
    return synthesize(scene_of(Emitter(angle=70), Emitter(angle=120, power_db=20), length=30_000))


def fresh(look=70):
    return SMCMGSCBeamformer(ULA(4), look, null_deg=[120])


@cache
def trained(look=70):
    beamformer = fresh(look)
    beamformer.process(stream().x[:CUT])
    return beamformer


@pytest.mark.parametrize("look", [70, "any"])
def test_a_pickle_holds_only_settings_and_state(look):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(trained(look))) if isinstance(word, str)]
    assert {word for word in words if word.startswith("smstream")} == {
        "smstream.dsp.beamformers.sm_cm_gsc",
        "smstream.dsp.bounds",
        "smstream.dsp.spatial.geometry",
    }


def test_a_state_passes_through_a_file_with_no_pickling():
    np.savez(file := io.BytesIO(), **trained().get_state())
    restored, x = fresh(), stream().x[CUT:]
    restored.set_state(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))
    np.testing.assert_array_equal(restored.process(x).y, trained().copy().process(x).y)


@pytest.mark.parametrize("extra", [{}, {"checkpoint": np.zeros((), [("newer", "f8")]), "more": np.ones(3)}])
def test_the_named_quantities_are_enough_to_continue(extra):
    state, restored = trained().get_state(), fresh()
    restored.set_state({name: state[name] for name in Learnt._fields} | extra)
    assert restored.status.state == "locked"
    np.testing.assert_allclose(restored.weights, trained().weights, rtol=1e-5)
    x, signal = (each[CUT:] for each in stream())
    y = restored.process(x).y
    assert loss_db(y, x, signal) < 0.5
    assert power_db(y) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("name", Learnt._fields)
@pytest.mark.parametrize("damaged", [None, np.zeros((2, 7))], ids=["missing", "misshapen"])
def test_a_quantity_that_does_not_fit_is_named_and_nothing_changes(name, damaged):
    beamformer = trained().copy()
    state = {
        key: value for key, value in (beamformer.get_state() | {name: damaged}).items() if value is not None
    }
    with pytest.raises(InputError, match=name):
        beamformer.set_state(state)
    np.testing.assert_array_equal(beamformer.weights, trained().weights)
