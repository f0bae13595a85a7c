"""What compiling promises: a cache that is never stale and needs no writable install, and a lean loop."""

import logging
import os
import signal
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from numba.core import cpu, event

from smstream.dsp.compiled import fingerprint, jit
from smstream.dsp.compiled.jit import compiled, compiled_on_demand
from tests.support.environment import ROOT

HEAD = "import numpy as np\nfrom smstream.dsp.compiled.jit import compiled, inlined\n"
FILES = {
    "__init__": "",
    "limits": "import numpy as np\nOFFSET = 100\nTABLE = np.zeros(2000)\nUNUSED = 1\n",
    "deep": HEAD + "@inlined\ndef twice(n): return 2 * n\n",
    "helper": HEAD + "from loops.deep import twice\n@inlined\ndef step(n): return twice(n) + 1\n",
    "bystander": HEAD + "@inlined\ndef other(n): return n + 5\n",
    "kernel": HEAD
    + """
from loops import bystander, helper, limits
from loops.limits import OFFSET

@compiled("int64(int64)")
def run(n): return helper.step(n) + OFFSET + int(limits.TABLE[1000])

def times(factor):
    @compiled("int64(int64)")
    def scaled(n): return factor * n
    return scaled
""",
}


class Loops:
    """A package of compiled functions, imported afresh each time as a new process would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        fingerprint._file_digest.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "loops"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        return import_module("loops.kernel")


@pytest.fixture
def loops(tmp_path, monkeypatch):
    package = Loops(tmp_path / "loops")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache misses an edit within a second
    yield package
    package.forget()


def without_a_file(text):
    return eval(text, {"__name__": "smstream.example"})


@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [
        ("helper", "+ 1", "+ 2", 108),
        ("deep", "2 * n", "3 * n", 110),
        ("limits", "OFFSET = 100", "OFFSET = 200", 207),
        ("limits", "np.zeros(2000)", "np.eye(2000)[1000].copy()", 108),
    ],
)
def test_an_edit_to_what_a_function_uses_takes_effect(loops, name, old, new, result):
    assert loops.load().run(3) == 107
    loops.edit(name, old, new)
    assert loops.load().run(3) == result


def test_other_edits_leave_the_cache_in_use(loops):
    assert not loops.load().run.stats.cache_hits
    loops.edit("bystander", "+ 5", "+ 6")
    loops.edit("limits", "UNUSED = 1", "UNUSED = 2")
    assert loops.load().run.stats.cache_hits


def test_each_value_of_a_closure_has_its_own_cache(loops):
    for cached in (False, True):
        double, treble = map(loops.load().times, (2, 3))
        assert (double(5), treble(5)) == (10, 15)
        assert bool(treble.stats.cache_hits) == cached


def test_a_helper_that_the_cache_cannot_follow_is_refused():
    with pytest.raises(NameError, match="define later above"):
        compiled()(without_a_file("lambda n: later(n)"))


@pytest.mark.parametrize("prepared", [False, True])
def test_on_demand_compiles_once_and_not_before_it_is_needed(prepared):
    with event.install_recorder("numba:compile") as compiles:
        first = compiled_on_demand("float64(Array(float64, 1, 'C', True))")(without_a_file("lambda x: x[0]"))
        assert not compiles.buffer
        if prepared:
            first.prepare()
            assert compiles.buffer
        assert first(np.ones(1)) == 1
        compiles.buffer.clear()
        first.prepare()
        assert first(np.zeros(1)) == 0
        assert not compiles.buffer


def test_a_compile_is_announced_once_and_a_long_one_shows_life(monkeypatch):
    lines = []
    monkeypatch.setattr(jit.log, "info", lambda text, *values: lines.append(text % values))
    monkeypatch.setattr(event, "_registered", {**event._registered, "numba:compile": [jit._CompileNotice()]})
    for every_s in (1e9, 1e9, 0):
        monkeypatch.setattr(jit, "_NOTICE_EVERY_S", every_s)
        compiled("int64(int64)")(without_a_file("lambda n: n"))
    assert [line.split()[0] for line in lines] == ["compiling", "still"]


def test_an_option_that_numba_drops_is_left_out_with_a_warning(monkeypatch):
    lines = []
    monkeypatch.setattr(jit.log, "handle", lines.append)
    assert "_nrt" in jit._lean_options()
    monkeypatch.setattr(cpu, "CPUTargetOptions", type("Options", (), {"forceinline": None}))
    assert jit._lean_options() == {"forceinline": True}
    assert [line.levelno for line in lines] == [logging.WARNING]


def python(code, cwd, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {name: str(value) for name, value in variables.items()}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_caches_at_home_or_runs_without(loops, tmp_path, has_home):
    home = tmp_path / "home"
    # Files stand in the folders' way, as root ignores modes.
    for path in [loops.folder / "__pycache__", *([] if has_home else [home])]:
        path.touch()
    code = "from loops.kernel import run; print(run(3), bool(run.stats.cache_hits))"
    runs = [python(code, tmp_path, HOME=home, XDG_CACHE_HOME=home) for _ in range(2)]
    assert runs == ["107 False", f"107 {has_home}"]


LEAN = """
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys
from smstream import ULA, FixedBound, SMCMGSCBeamformer

beamformer = SMCMGSCBeamformer(ULA(4), 70, mode="paper", bound=FixedBound(0.1))

def allocations(n):
    before = rtsys.get_allocation_stats().alloc
    assert beamformer.process(np.random.default_rng(0).normal(size=(n, 8)).view(complex)).updated.any()
    return rtsys.get_allocation_stats().alloc - before

with event.install_recorder("numba:compiler_lock") as compiler:
    print(allocations(10) == allocations(10_000), len(compiler.buffer))
"""


def test_the_loop_is_ready_before_any_sample_and_allocates_for_none():
    assert python(LEAN, ROOT, NUMBA_NRT_STATS=1) == "True 0"


def test_ctrl_c_during_a_compile_is_raised_after_it():
    def press(started):
        signal.raise_signal(signal.SIGINT)
        survived.append(started)

    survived, listener = [], event.RecordingListener()
    listener.on_start = press
    with event.install_listener("numba:compile", listener), pytest.raises(KeyboardInterrupt):
        compiled("int64(int64)")(without_a_file("lambda n: n"))
    assert survived
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_can_be_tested_from_a_background_job():
    test = f"{__file__}::{test_ctrl_c_during_a_compile_is_raised_after_it.__name__}"
    script = '"$0" -m pytest -q -p no:cacheprovider "$1" & wait $!'
    result = subprocess.run(
        ["sh", "-c", script, sys.executable, test], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout
