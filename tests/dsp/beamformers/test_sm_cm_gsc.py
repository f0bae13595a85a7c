"""The block's interface, in both modes: any cut of the stream, state, and errors."""

import doctest
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream import PDB, PIDB, ULA, FixedBound, SMCMGSCBeamformer
from smstream.dsp.beamformers import sm_cm_gsc
from smstream.errors import InputError, SettingError
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize

LENGTH = 30_000
OPTIONS = {
    "auto": {},
    "auto, PIDB": {"bound": PIDB()},
    "paper, PIDB": {"mode": "paper", "noise_power": 0.03},
    "paper, rare updates": {"mode": "paper", "bound": PDB(lambda_=40), "noise_power": 0.03},
}
SIZES = [3, 5, 16, 18]  # one for each compiled form of the loop
any_beamformer = st.tuples(st.sampled_from(SIZES), st.sampled_from(list(OPTIONS)))


def make(m, name="auto"):
    return SMCMGSCBeamformer(ULA(m), 70, **OPTIONS[name])


@cache
def eventful(m):
    """Passes through every state: a late signal, a jammer that joins, bad samples, a rest and a silence."""
    level = -10 * np.log10(m)
    wanted = Emitter(angle=70, power_db=level, start=2500, stop=26_000)
    jammer = Emitter(angle=130, power_db=level + 20, waveform="fm", start=7000)
    x, signal = synthesize(Scene(channels=m, emitters=(wanted, jammer), noise_db=-15, length=LENGTH))
    x[9000, 1], x[9001, 0], x[9500:9600] = np.nan, np.inf, 0
    return x, signal


@cache
def in_one_call(m, name):
    beamformer = make(m, name)
    return beamformer.process(eventful(m)[0]), beamformer.weights, beamformer.status


def assert_same(pieces, whole):
    for parts, expected in zip(zip(*pieces, strict=True), whole, strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), expected)


@given(any_beamformer, st.lists(st.integers(0, LENGTH), max_size=40))
def test_the_result_does_not_depend_on_how_the_stream_is_cut(kind, cuts):
    beamformer, (whole, weights, status) = make(*kind), in_one_call(*kind)
    assert_same([beamformer.process(piece) for piece in np.split(eventful(kind[0])[0], sorted(cuts))], whole)
    np.testing.assert_array_equal(beamformer.weights, weights)
    assert beamformer.status == status


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("m", [5, 16])
def test_one_snapshot_at_a_time_gives_the_same_output_from_the_weights_before_each_update(m, name):
    beamformer, x = make(m, name), eventful(m)[0]
    weights, pieces = [], []
    for i in range(LENGTH):
        weights.append(beamformer.weights)
        pieces.append(beamformer.process(x[i : i + 1]))
    whole = in_one_call(m, name)[0]
    assert_same(pieces, whole)
    np.testing.assert_allclose(
        whole.y[:9000], np.sum(np.conj(weights) * x, axis=1)[:9000], atol=1e-3, rtol=1e-4
    )
    assert whole.updated.any()
    # Auto mode tests before its level, which it holds within a decibel.
    slack = 0.26 * np.abs(whole.y) ** 2 if name.startswith("auto") else 1e-5
    assert (np.abs(np.abs(whole.y) ** 2 - 1) >= whole.gamma - slack)[whole.updated].all()


def by_state(beamformer, kind):
    twin = make(*kind)
    twin.set_state(beamformer.get_state())
    return twin


COPIES = [lambda b, _: b.copy(), lambda b, _: pickle.loads(pickle.dumps(b)), by_state]


@given(any_beamformer, st.integers(0, LENGTH), st.sampled_from(COPIES))
def test_a_copy_taken_mid_run_continues_identically_and_independently(kind, cut, copy):
    beamformer, x = make(*kind), eventful(kind[0])[0]
    head = beamformer.process(x[:cut])
    twin = copy(beamformer, kind)
    assert twin.status == beamformer.status
    for each in (beamformer, twin):
        assert_same([head, each.process(x[cut:])], in_one_call(*kind)[0])


@pytest.mark.parametrize("name", OPTIONS)
def test_reset_forgets_everything(name):
    beamformer, x = make(5, name), eventful(5)[0]
    beamformer.process(x[::-1])
    beamformer.reset()
    assert_same([beamformer.process(x)], in_one_call(5, name)[0])


@pytest.mark.parametrize("name", OPTIONS)
def test_bad_snapshots_give_zero_and_are_counted(name):
    out, _, status = in_one_call(5, name)
    assert status.bad_samples == 2
    assert not out.y[9000:9002].any()
    assert np.isfinite(out.y).all()


@pytest.mark.parametrize("name", OPTIONS)
def test_frozen_weights_hold_until_released(name):
    beamformer, x = make(5, name), eventful(5)[0]
    beamformer.process(x[:6000])
    beamformer.frozen, weights = True, beamformer.weights
    assert not beamformer.process(x[6000:8000]).updated.any()
    np.testing.assert_array_equal(beamformer.weights, weights)
    beamformer.frozen = False
    beamformer.process(x[8000:9000])
    assert not np.allclose(beamformer.weights, weights, atol=0.01)


def test_steering_moves_to_the_other_signal():
    emitters = Emitter(angle=70), Emitter(angle=120, waveform="fm", wanted=True)
    x, second = synthesize(Scene(channels=6, emitters=emitters, length=16_000))
    beamformer = make(6)
    assert output_sinr_db(beamformer.process(x[:8000]).y[4000:], second[4000:8000]) < -20
    beamformer.steer(120)
    assert output_sinr_db(beamformer.process(x[8000:]).y[4000:], second[12_000:]) > 25


def test_a_new_bound_applies_at_once_and_keeps_the_lock():
    beamformer, (x, signal) = make(5), eventful(5)
    beamformer.process(x[:12_000])
    beamformer.set_bound(FixedBound(0.5))
    out = beamformer.process(x[12_000:20_000])
    assert (out.gamma == 0.5).all()
    assert output_sinr_db(out.y, signal[12_000:20_000]) > 12


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.complex128),
        lambda x: x.astype(">c8"),
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=0)[::2],
        lambda x: np.frombuffer(b"\0" + x.tobytes(), np.complex64, offset=1).reshape(x.shape),
        lambda x: np.frombuffer(x.tobytes(), np.complex64).reshape(x.shape),
        lambda x: x.tolist(),
    ],
    ids=["double", "big-endian", "Fortran order", "strided", "misaligned", "read-only", "lists"],
)
def test_any_complex_layout_gives_the_same_output(convert):
    x = eventful(5)[0][:5000]
    assert_same([make(5).process(convert(x))], make(5).process(x))


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.ones((10, 5)), "complex IQ samples, got float64"),
        (np.ones((10, 4), complex), r"shape \(n, 5\) for this array, got \(10, 4\)"),
        (np.ones((5, 100), complex), "pass x.T"),
        (np.ones(5, complex), r"x\[None, :\]"),
        ([[1j] * 5, [1j]], r"shape \(n, 5\)"),
        ("text", "complex IQ samples"),
    ],
)
def test_wrong_snapshots_are_named(x, words):
    with pytest.raises(InputError, match=words):
        make(5).process(x)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: SMCMGSCBeamformer(8, 70), "array must be an antenna array"),
        (
            lambda: SMCMGSCBeamformer(ULA(4), -30),
            "look_deg must be a number at least 0 and at most 180, got -30",
        ),
        (lambda: SMCMGSCBeamformer(ULA(4), np.nan), "got nan"),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, mode="fast"), "'auto' or 'paper', got 'fast'"),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, mode="paper"), "noise_power is needed"),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, mode="paper", noise_power=-1), "at least 0, got -1"),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, noise_power=0.1), "noise_power is measured in auto mode"),
        (
            lambda: SMCMGSCBeamformer(ULA(4), 70, bound=0.6),
            r"FixedBound\(gamma\), PDB\(\) or PIDB\(\), got 0.6",
        ),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, mode="paper", v=0), "v must be a number above 0, got 0"),
        (lambda: SMCMGSCBeamformer(ULA(4), 70, mode="paper", initial_weights=[1, 0]), "4 finite numbers"),
        (lambda: FixedBound(-1), "gamma must be a number at least 0, got -1"),
        (lambda: PDB(rho=1.5), "rho must be a number above 0 and at most 1, got 1.5"),
        (lambda: PIDB(psi="0.1"), "psi must be a number at least 0, got '0.1'"),
    ],
)
def test_wrong_parameters_name_the_value_and_its_range(build, words):
    with pytest.raises(SettingError, match=words):
        build()


@pytest.mark.parametrize("other", [(6, "auto"), (5, "paper, PIDB")])
def test_state_of_another_beamformer_is_refused_and_changes_nothing(other):
    beamformer = make(5)
    with pytest.raises(InputError, match="does not fit"):
        beamformer.set_state(make(*other).get_state())
    assert_same([beamformer.process(eventful(5)[0])], in_one_call(5, "auto")[0])


def test_the_docstring_example_runs():
    assert doctest.testmod(sm_cm_gsc) == (0, 4)
