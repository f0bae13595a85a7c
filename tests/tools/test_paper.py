"""The paper's rankings that reproduce, and the command that draws its figures."""

import subprocess
import sys

import numpy as np
import pytest

from smstream.dsp.decibels import decibels
from tests.support.environment import ROOT
from tools.paper.trials import DEFAULT, OPTIMUM, RACES, dfp, gsc

DYNAMIC = gsc("PDB", "PIDB")


def means(race, runs, measure, contenders=None):
    """Of each contender at the end of the race."""
    full = RACES[race]
    names = contenders or [name for name in full.contenders if name != DEFAULT]
    quick = full._replace(contenders=names, checkpoints=full.checkpoints[[0, -1]])
    results = [quick.run(seed) for seed in range(runs)]
    keys = [key for key in results[0] if key[1] == measure]
    return {key[0]: np.mean([run[key].flat[-1] for run in results]) for key in keys}


@pytest.mark.parametrize("race", ["q = 6", "q = 9", "Users enter"])
def test_dynamic_bounds_beat_fixed_bounds_and_gradient_algorithms(race):
    sinr = means(race, 250, "sinr")
    rivals = [name for name in sinr if name not in [*DYNAMIC, OPTIMUM] and "DFP" not in name]
    assert max(sinr[name] for name in rivals) < min(sinr[name] for name in DYNAMIC) < sinr[OPTIMUM]


def test_the_middle_fixed_bound_is_best():
    low, middle, high, _ = means("q = 6", 250, "sinr", gsc("fixed 0.1", "fixed 0.6", "fixed 0.8")).values()
    assert middle > max(low, high)


def test_wider_bounds_update_less_and_pidb_less_than_pdb():
    names = gsc("fixed 0.8", "fixed 0.6", "PIDB", "PDB", "fixed 0.1")
    rates = means("q = 6", 30, "rate", names)
    assert sorted(rates, key=rates.get) == names


def test_the_direct_form_ends_close_to_the_gsc():
    canceller, direct, _ = means("q = 6", 100, "sinr", [*gsc("PIDB"), *dfp("PIDB")]).values()
    assert decibels(direct / canceller) == pytest.approx(0, abs=0.4)


def test_the_default_mode_beats_paper_mode_over_a_long_run():
    paper, default, _ = means("Long run", 20, "sinr", [*gsc("PIDB"), DEFAULT]).values()
    assert decibels(default / paper) > 1


def test_the_command_redraws_the_page(tmp_path):
    command = [sys.executable, "-m", "tools.paper", "--runs", "2", "--jobs", "2", "--output", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    page, published = ((folder / "paper.md").read_text("utf-8") for folder in (tmp_path, ROOT / "docs"))
    assert "\n2 runs of each experiment" in page
    assert page.count("\n") == published.count("\n")
    images = list(tmp_path.glob("images/*.png"))
    assert len(images) == 8
    assert all(f"(images/{image.name})" in page for image in images)
