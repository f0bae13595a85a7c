import numpy as np
import pytest
from scipy.io import loadmat

from smstream.dsp.spatial.geometry import ULA
from smstream.errors import InputError
from smstream.sim import scores
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tests.support.environment import shared

JAMMED = Scene(
    channels=4,
    noise_db=-10,
    length=100_000,
    phase_error_deg=10,
    emitters=[Emitter(angle=60), Emitter(angle=110, power_db=20, waveform="noise", start=50_000)],
)


def test_output_sinr_ignores_gain_and_phase():
    signal, error = np.tile([1 + 0j, 1], 50), np.tile([0.1, -0.1], 50)
    assert scores.output_sinr_db(3e-5j * (signal + error), signal) == pytest.approx(20)


def test_silence_and_perfection_score_finitely():
    ones, zeros = np.ones(8, complex), np.zeros(8, complex)
    assert scores.output_sinr_db(zeros, ones) == scores.output_sinr_db(ones, zeros) == -300
    assert scores.output_sinr_db(ones, ones) == 300


def test_unequal_shapes_are_refused():
    with pytest.raises(InputError, match=r"got \(8, 1\) and \(8,\)"):
        scores.output_sinr_db(np.ones((8, 1), complex), np.ones(8, complex))


def test_without_a_jammer_the_optimum_is_the_array_gain():
    assert scores.antenna_sinr_db(JAMMED) == pytest.approx(10)
    assert scores.optimum_sinr_db(JAMMED) == pytest.approx(10 + 10 * np.log10(4))


@pytest.mark.parametrize("at", [0, 50_000])
def test_predicted_scores_match_measured_ones(at):
    x, signal = (samples[at : at + 50_000] for samples in synthesize(JAMMED))
    outputs = {
        scores.antenna_sinr_db: x[:, 0],
        scores.delay_and_sum_sinr_db: x @ ULA(4).steering(60).conj(),
        scores.optimum_sinr_db: x @ np.linalg.lstsq(x, signal, rcond=None)[0],
    }
    for predict, y in outputs.items():
        assert scores.output_sinr_db(y, signal) == pytest.approx(predict(JAMMED, at), abs=0.5)


def test_scores_of_a_real_mixture_are_the_known_ones():
    wanted, other = (loadmat(shared(f"recordings/signal{n}.mat"))["X"] for n in (118, 101))
    x = wanted + other * np.linalg.norm(wanted) / np.linalg.norm(other)
    reference = scores.capture_reference(wanted)
    assert scores.wiener_bound_db(x, reference) == pytest.approx(20.2, abs=0.1)
    assert scores.segment_score_db(x @ ULA(9).steering(60).conj(), reference) == pytest.approx(12.4, abs=0.1)
