"""The tables of real captures."""

from pathlib import Path

from tools.pages import Rows

from .captures import lone_trials, misaimed, mixture_trial, random_pairs
from .cells import RIVALS, noted, rival_cells, spread, within
from .rivals import rivals_in
from .trial import Trial

_CLEAN_DB, _NULLED_DB, _NEAR_BOUND_DB = 20, 0, 1.5
_MISAIM_DEG = 40


def _as_stream_and_file(name: str, trials: list[Trial], mark_db: float, sign: int = 1) -> list[str]:
    streams = [noted(trial.auto_loss_db(), name, "stream", k) for k, trial in enumerate(trials)]
    files = [noted(trial.auto_loss_db(learns=True), name, "file", k) for k, trial in enumerate(trials)]
    own = within(streams, mark_db), spread(streams, sign), within(files, mark_db), spread(files, sign)
    return [name, *own, *rival_cells([rivals_in(trial) for trial in trials], sign)]


def lone(folder: Path) -> Rows:
    yield ["One emitter", "Stream: passes", "Score", "File: passes", "Score", *RIVALS]
    groups = lone_trials(folder)
    for name, trials in groups.items():
        yield _as_stream_and_file(name, trials, -_CLEAN_DB, sign=-1)
    off = [
        misaimed(trial, side * _MISAIM_DEG) for trial in groups["QPSK on nine RTL-SDRs"] for side in (-1, 1)
    ]
    yield _as_stream_and_file(f"The QPSK, {_MISAIM_DEG}° off each way", off, _NULLED_DB)


def pairs(folder: Path, seed: int) -> Rows:
    mark = f"within {_NEAR_BOUND_DB} dB"
    yield ["Two emitters", f"Stream: {mark}", "Loss", f"File: {mark}", "Loss", *RIVALS]
    trials = [mixture_trial(folder, *pair)[0] for pair in random_pairs(60, seed)]
    yield _as_stream_and_file("Random pairs", trials, _NEAR_BOUND_DB)
