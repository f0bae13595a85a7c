"""Auto mode's state outlives a release, and a damaged one does no harm."""

import io
import pickle
import pickletools
import subprocess
import sys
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


@pytest.mark.slow
@pytest.mark.parametrize("look", [70, "any"])
def test_a_pickle_continues_in_a_process_that_has_run_no_other_beamformer(look):
    program = (
        "import pickle, sys; beamformer, x = pickle.load(sys.stdin.buffer); "
        "sys.stdout.buffer.write(beamformer.process(x).y.tobytes())"
    )
    x = stream().x[CUT:]
    output = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps((trained(look), x)))
    assert output == trained(look).copy().process(x).y.tobytes()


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


@pytest.mark.filterwarnings("error")
def test_the_named_quantities_of_a_stream_that_has_given_only_zeros():
    beamformer, (x, signal) = fresh(), stream()
    beamformer.process(np.zeros_like(x))
    beamformer.set_state({name: beamformer.get_state()[name] for name in Learnt._fields})
    assert loss_db(beamformer.process(x).y, x, signal, 8192) < 0.5


def damaged_states(state, value):
    """Each number or array of numbers in turn, overwritten with ``value``."""
    for name, saved in state.items():
        for field in saved.dtype.names or [...]:
            inner = saved[field].dtype.names
            for part in inner or [...]:
                copy = saved.copy()
                target = copy[field][part]
                if target.dtype.kind in "fc" or (target.dtype.kind == "i" and np.isfinite(value)):
                    target[...] = value
                    yield (name, field, part), state | {name: copy}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [0, -1, 10**9, np.nan])
@pytest.mark.parametrize("form", ["whole", "named", "any"])
def test_a_damaged_value_is_refused_or_survived(form, value):
    look, crashes = "any" if form == "any" else 70, {}
    whole = trained(look).get_state()
    state = {name: whole[name] for name in Learnt._fields} if form == "named" else whole
    for place, damaged in damaged_states(state, value):
        beamformer = fresh(look)
        try:
            beamformer.set_state(damaged)
            if not np.isfinite(beamformer.process(stream().x[:3000]).y).all():
                crashes[place] = "the output is not finite"
            repr(beamformer.status)
        except InputError:
            continue
        except Exception as error:
            crashes[place] = repr(error)
    assert not crashes
