"""The plain loops equal the vector code, and take over when Numba breaks it."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from smstream.dsp.compiled import simd
from smstream.dsp.compiled.simd import llvm, plain, probe
from tests.support.environment import ROOT

FUNCTIONS = {name for name, value in vars(llvm).items() if isinstance(value, type(llvm.load))}

# Numba loads its own parts first, as a real change would break only ours.
LOADED = "import numba.extending, llvmlite.ir as ir; numba.njit(lambda: 0)()\n"
BREAKAGES = {
    "import": LOADED + "del numba.extending.register_model",
    "compile": LOADED + "del ir.IRBuilder.shuffle_vector",
    "result": LOADED + "ir.IRBuilder.fcmp_ordered = lambda self, _, x, y: self.fcmp_unordered('>', x, y)",
}
BEAMFORM = """
import sys, numpy as np
from smstream import ULA, FixedBound, SMCMGSCBeamformer

rng, array = np.random.default_rng(0), ULA(5)
signals = np.exp(2j * np.pi * rng.random((4000, 2)))
x = signals @ [array.steering(70), array.steering(120)] + 0.01 * rng.normal(size=(4000, 10)).view(complex)

def output(frames):
    beamformer = SMCMGSCBeamformer(array, 70, mode="paper", bound=FixedBound(0.1))
    return np.concatenate([beamformer.process(frame).y for frame in np.array_split(x, frames)])

assert np.array_equal(output(1), output(37))
np.save(sys.argv[1], output(1))
"""


def python(code, *arguments, **variables):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def test_this_numba_runs_the_vector_code():
    assert {name: getattr(simd, name) for name in FUNCTIONS} == {name: vars(llvm)[name] for name in FUNCTIONS}


@pytest.mark.slow
def test_every_function_has_a_plain_twin_that_passes_the_probe():
    (trial,) = (each for each in probe.check.__code__.co_consts if hasattr(each, "co_names"))
    assert set(trial.co_names) >= FUNCTIONS
    probe.check(plain)


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.slow
def test_both_round_sums_alike_and_treat_nan_and_short_loads_alike(dtype):
    def results(module):
        load, load_some, store = module.load, module.load_some, module.store
        gather_sums, lane_sum, all_within = module.gather_sums, module.lane_sum, module.all_within

        @numba.njit
        def run(x, count, out):
            u, r = load(x, 1), load_some(x, 9, count)
            store(out, 0, gather_sums((u, r), (r, u), (u, u), (r, r)))
            return lane_sum(r), all_within(r, 9.0)

        x = np.random.default_rng(0).normal(size=(2, 20)).astype(np.float32).view(dtype)
        x.flat[12 if dtype is np.complex64 else 16] = np.nan  # in the last value of the second load
        outs = np.zeros((7, 8), np.float32)
        return np.c_[[run(x, count, out.view(dtype)) for count, out in enumerate(outs, -1)], outs]

    np.testing.assert_array_equal(results(plain), results(llvm))


@pytest.mark.parametrize("stage", BREAKAGES)
def test_a_change_in_numba_gives_a_warning_and_plain_loops(stage, tmp_path):
    code = f"{BREAKAGES[stage]}\nfrom smstream.dsp.compiled import simd; print(simd.load.__module__)"
    result = python(code, NUMBA_CACHE_DIR=str(tmp_path))  # as another release of Numba finds no cache
    assert result.stdout.strip() == plain.__name__
    assert result.stderr.count("slower plain loops") == 1


def test_plain_loops_beamform_as_the_vectors_do(tmp_path):
    assert "plain loops" in python(f"{BREAKAGES['import']}\n{BEAMFORM}", tmp_path / "plain").stderr
    assert "plain loops" not in python(BEAMFORM, tmp_path / "vectors").stderr
    np.testing.assert_allclose(np.load(tmp_path / "plain.npy"), np.load(tmp_path / "vectors.npy"), atol=1e-3)
