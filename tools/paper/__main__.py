"""Usage, from the top of the checkout: python -m tools.paper [--runs N] [--output FOLDER]"""

import argparse
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from rich.progress import track

from tools.pages import DOCS, fill

from .figures import save_figures
from .readings import update_rates
from .summary import Study
from .tables import fill_tables
from .trials import RACES, SEPARATED_USERS, Results, learning_curves

TRIALS: dict[str, Callable[[int], Results]] = {
    **{name: race.run for name, race in RACES.items()},
    **{bound: partial(learning_curves, bound) for bound in SEPARATED_USERS},
    "Readings": update_rates,
}


def run_once(seed: int) -> Study:
    return {name: trial(seed) for name, trial in TRIALS.items()}


def run_study(runs: int, jobs: int) -> Study:
    """Run k has seed k, so the results do not depend on the number of jobs."""
    with ProcessPoolExecutor(jobs) as pool:
        done = list(track(pool.map(run_once, range(runs)), "Running the experiments", total=runs))
    return {
        name: {key: np.array([run[name][key] for run in done]) for key in done[0][name]} for name in TRIALS
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.paper", description="Redo the paper's experiments.")
    parser.add_argument("--runs", type=int, default=1000, help="runs of each experiment (default: 1000)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (default: one per core)")
    parser.add_argument("--output", type=Path, default=DOCS, help="folder for the page (default: docs)")
    options = parser.parse_args()
    if min(options.runs, options.jobs) < 1:
        parser.error("--runs and --jobs must be at least 1")

    started = time.monotonic()
    study = run_study(options.runs, options.jobs)
    save_figures(study, options.output / "images")
    page = fill_tables((DOCS / "paper.md").read_text("utf-8"), study)
    cost = (
        f"{options.runs} runs of each experiment took {time.monotonic() - started:.0f} s with "
        f"`--jobs {options.jobs}`, and {sum(os.times()[:4]):.0f} s of CPU, on {platform.machine()}."
    )
    (options.output / "paper.md").write_text(fill(page, "cost", cost + "\n"), "utf-8")
    print(f"{cost}\nWrote {options.output / 'paper.md'} and its figures.")


if __name__ == "__main__":
    main()
