"""The tables of simulated scenes."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from tools.pages import Rows

from .cells import RIVALS, noted, rival_cells, spread, within
from .changing import ONSET_DELAYS, bursts_trial, onset_trial
from .faults import FAULTS, fault_trial
from .rivals import Rivals, rivals_in
from .signals import ARRAYS, JAMMERS, SIGNALS, pairing_trials
from .steady import SIZES, SMALL, Kind, steady_trial

_DRAWS_FOR_A_ROUND = 20  # of all pairings, as a row then has many more draws than in the other tables


def steady(kinds: Mapping[str, Kind], seeds: range) -> Rows:
    yield ["Scene", "Auto mode", *RIVALS, "SINR estimate's error"]
    for name, kind in kinds.items():
        runs, rivals = [], []
        for m, seed in product(kind.sizes, seeds):
            trial, outcome = steady_trial(kind, m, seed)
            noted(outcome.loss_db, name, m, seed)
            runs.append(outcome)
            rivals.append(rivals_in(trial))
        errors = [abs(run.status.sinr_db - run.sinr_db) for run in runs if run.status.sinr_db is not None]
        own = spread(run.loss_db for run in runs)
        yield [name, own, *rival_cells(rivals), spread(errors) if errors else "None given"]


def _compared(name: str, runs: list[tuple[float, Rivals]]) -> list[str]:
    """A row from auto mode's loss and its rivals', in each draw."""
    return [name, spread(loss for loss, _ in runs), *rival_cells([rivals for _, rivals in runs])]


class _Pairing(NamedTuple):
    stream_db: float
    file_db: float
    rivals: Rivals


def signals(seeds: range) -> Rows:
    yield ["Draws", "Stream: within 1 dB", "Loss", "File: within 1 dB", "Loss", *RIVALS]
    runs = {}
    for signal, jammer, array, seed in product(SIGNALS, JAMMERS, ARRAYS, seeds[::_DRAWS_FOR_A_ROUND]):
        draw = signal, jammer, *array, seed
        stream, file = pairing_trials(*draw)
        losses = (
            noted(stream.auto_loss_db(), "stream", *draw),
            noted(file.auto_loss_db(learns=True), "file", *draw),
        )
        runs[draw] = _Pairing(*losses, rivals_in(stream))
    groups = {f"`{signal}`": [runs[draw] for draw in runs if draw[0] == signal] for signal in SIGNALS}
    for name, group in {**groups, "All": [*runs.values()]}.items():
        streams, files, rivals = zip(*group, strict=True)
        yield [
            name,
            within(streams, 1),
            spread(streams),
            within(files, 1),
            spread(files),
            *rival_cells(rivals),
        ]


def changes(seeds: range) -> Rows:
    yield ["Event", "Auto mode", *RIVALS]
    onsets = {(m, seed): onset_trial(m, seed) for m, seed in product(SIZES, seeds)}
    for k, delay in enumerate(ONSET_DELAYS):
        name = f"{delay} snapshots after a +30 dB jammer starts"
        runs = [(noted(own[k], name, *draw), rivals.part(k)) for draw, (own, rivals) in onsets.items()]
        yield _compared(name, runs)
    name, runs = "The worst of three bursts", []
    for m, seed in product(SIZES, seeds):
        trial, bursts = bursts_trial(m, seed)
        runs.append((noted(bursts.worst_loss_db, name, m, seed), rivals_in(trial)))
    yield _compared(name, runs)


def faults(seeds: range) -> Rows:
    yield ["Fault", "Auto mode", *RIVALS]
    for name, fault in FAULTS.items():
        trials = (((m, seed), fault_trial(fault, m, seed)) for m, seed in product(SMALL, seeds))
        yield _compared(
            name, [(noted(each.auto_loss_db(), name, *draw), rivals_in(each)) for draw, each in trials]
        )
