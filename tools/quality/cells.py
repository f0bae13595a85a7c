"""Losses as the cells of a table."""

import sys
from collections.abc import Iterable, Sequence

import numpy as np

from .rivals import SETTINGS, Rivals, best_setting

RIVALS = ("Delay-and-sum", "Best MVDR")
_NOTABLE_DB = 3


def spread(losses: Iterable[float], sign: int = 1) -> str:
    """Median / worst. A sign of -1 shows scores whose negatives are the losses."""
    values = list(losses)
    return f"{sign * np.median(values):z.1f} / {sign * max(values):z.1f}"


def within(losses: Iterable[float], mark_db: float) -> str:
    values = list(losses)
    return f"{sum(value <= mark_db for value in values)} of {len(values)}"


def rival_cells(runs: Sequence[Rivals], sign: int = 1) -> list[str]:
    return [spread((run.delay_and_sum for run in runs), sign), mvdr_cell(runs, sign)]


def mvdr_cell(runs: Sequence[Rivals], sign: int = 1) -> str:
    best = best_setting(runs)
    return f"{spread((run.mvdr[best] for run in runs), sign)} {setting_name(best)}"


def setting_name(index: int) -> str:
    block, loading = SETTINGS[index]
    return f"({block}, {loading:g})"


def noted(loss_db: float, *draw: object) -> float:
    """Name a draw with a large loss on standard error, so that it can be run alone."""
    if loss_db > _NOTABLE_DB:
        print(f"{loss_db:.1f} dB lost in {draw}", file=sys.stderr)
    return loss_db
