"""The tables of simulated scenes."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from tools.pages import Rows

from .cells import RIVALS, by_size, mvdr_cell, noted, rival_cells, spread, within
from .changing import ONSET_DELAYS, bursts_trial, long_rivals, long_run, long_scene, onset_trial
from .diversity import TRAFFIC, diversity_trial
from .faults import DRIFT_SEGMENT, DRIFTS, FAULTS, drift_trial, fault_trial
from .rivals import Rivals, rivals_in
from .signals import ARRAYS, JAMMERS, SIGNALS, pairing_trials
from .steady import SIZES, SMALL, Kind, Outcome, steady_trial

_MOVING = ("qpsk", "shaped-qpsk", "ofdm")
_DRAWS_FOR_A_ROUND = 20  # of all pairings, as a row then has many more draws than in the other tables


def steady(kinds: Mapping[str, Kind], seeds: range) -> Rows:
    sizes = sorted({m for kind in kinds.values() for m in kind.sizes})
    yield ["Scene", *by_size(sizes), "All", *RIVALS, "Most updates", "SINR estimate's error", "Usual state"]
    for name, kind in kinds.items():
        runs: dict[int, list[Outcome]] = {m: [] for m in sizes}
        rivals = []
        for m, seed in product(kind.sizes, seeds):
            trial, outcome = steady_trial(kind, m, seed)
            noted(outcome.loss_db, name, m, seed)
            runs[m].append(outcome)
            rivals.append(rivals_in(trial))
        pooled = [run for group in runs.values() for run in group]
        losses = [spread(run.loss_db for run in group) if group else "" for group in (*runs.values(), pooled)]
        yield [name, *losses, *rival_cells(rivals), *_self_knowledge(pooled)]


def _self_knowledge(runs: list[Outcome]) -> list[str]:
    errors = [abs(run.status.sinr_db - run.sinr_db) for run in runs if run.status.sinr_db is not None]
    states = [run.status.state for run in runs]
    usual = max(sorted(set(states)), key=states.count)
    return [
        f"{max(run.update_rate for run in runs):.1%}",
        spread(errors) if errors else "",
        f"{usual}, {states.count(usual)} of {len(states)}",
    ]


def _compared(name: str, runs: list[list[tuple[float, Rivals]]]) -> list[str]:
    """A row from auto mode's loss and its rivals', in each draw of each size."""
    pooled = [run for group in runs for run in group]
    losses = [spread(loss for loss, _ in group) for group in (*runs, pooled)]
    return [name, *losses, *rival_cells([rivals for _, rivals in pooled])]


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
    for m, jammers in ARRAYS:
        name = f"m = {m}, {jammers} jammer{'s' * (jammers > 1)}"
        groups[name] = [runs[draw] for draw in runs if draw[2:4] == (m, jammers)]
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
    yield ["Event", *by_size(SIZES), "All", *RIVALS]
    onsets = [[onset_trial(m, seed) for seed in seeds] for m in SIZES]
    for k, delay in enumerate(ONSET_DELAYS):
        name = f"{delay} snapshots after a +30 dB jammer starts"
        runs = [
            [
                (noted(losses[k], name, m, seed), rivals.part(k))
                for seed, (losses, rivals) in zip(seeds, group, strict=True)
            ]
            for m, group in zip(SIZES, onsets, strict=True)
        ]
        yield _compared(name, runs)
        each_size = [mvdr_cell([rivals for _, rivals in group]) for group in runs]
        yield ["The same, best MVDR for each m", *each_size, *[""] * (1 + len(RIVALS))]
    yield from _bursts(seeds)


def _bursts(seeds: range) -> Rows:
    name = "The worst of three bursts"
    runs: dict[int, list[tuple[float, Rivals]]] = {m: [] for m in SIZES}
    shares = []
    for m, seed in product(SIZES, seeds):
        trial, bursts = bursts_trial(m, seed)
        runs[m].append((noted(bursts.worst_loss_db, name, m, seed), rivals_in(trial)))
        shares.append(bursts.locked_in_silence)
    yield _compared(name, [*runs.values()])
    means = *np.reshape(shares, (len(SIZES), -1)).mean(axis=1), np.mean(shares)
    yield [
        'Share of their silences reported as "locked"',
        *(f"{mean:.1%}" for mean in means),
        *[""] * len(RIVALS),
    ]


def long_runs() -> Rows:
    yield ["Run", "m", "Loss", "Loss in the last tenth", "Largest error of the direction", *RIVALS]
    runs = [
        (f"{each}, ten million snapshots", long_scene(8, each, 10**7)) for each in ("bpsk", "shaped-qpsk")
    ]
    for waveform, m in product(_MOVING, (4, 16, 64)):
        runs.append((f"{waveform}, 10° in a million snapshots", long_scene(m, waveform, 10**6, 10)))
    for waveform, (m, speed) in product(_MOVING, ((4, 10), (4, 40), (16, 10))):
        name = f"{waveform}, the jammer moves {speed}°"
        runs.append((name, long_scene(m, waveform, 10**6, jammer_speed=speed)))
    for name, scene in runs:
        stretches = list(long_run(scene))
        losses = [stretch.loss_db for stretch in stretches]
        errors = [
            abs(s.status.direction_deg - s.true_deg) for s in stretches if s.status.direction_deg is not None
        ]
        error = f"{max(errors):.1f}°" if len(errors) == len(stretches) else "none given at times"
        own = spread(losses), spread(losses[-len(losses) // 10 :]), error
        yield [name, str(scene.channels), *own, *rival_cells([*long_rivals(scene)])]


def faults(seeds: range) -> Rows:
    yield ["Fault", *by_size(SMALL), "All", *RIVALS]
    for name, fault in FAULTS.items():
        runs: dict[int, list[tuple[float, Rivals]]] = {m: [] for m in SMALL}
        for m, seed in product(SMALL, seeds):
            trial = fault_trial(fault, m, seed)
            runs[m].append((noted(trial.auto_loss_db(), name, m, seed), rivals_in(trial)))
        yield _compared(name, [*runs.values()])


def drift(seeds: range) -> Rows:
    yield ["Signal and drift", "Score", "Shared rotation alone", "Auto mode", *RIVALS]
    for waveform, drift_hz in DRIFTS:
        trials = (drift_trial(waveform, drift_hz, seed) for seed in seeds)
        least, own, rivals = zip(*((db, t.auto_loss_db(), rivals_in(t)) for t, db in trials), strict=True)
        for k, score in enumerate(("One gain", f"Segments of {DRIFT_SEGMENT}")):
            losses = (spread(each[k] for each in column) for column in (least, own))
            yield [
                f"`{waveform}`, {drift_hz} Hz",
                score,
                *losses,
                *rival_cells([each.part(k) for each in rivals]),
            ]


def any_look(seeds: range) -> Rows:
    sizes = 2, *SMALL
    yield ["Traffic", *by_size(sizes), "All", "One antenna"]
    for name, traffic in TRAFFIC.items():
        losses = np.array([[diversity_trial(traffic, m, seed) for seed in seeds] for m in sizes])
        yield [name, *map(spread, losses[..., 0]), *map(spread, losses.reshape(-1, 2).T)]
