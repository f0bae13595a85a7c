"""Usage, from the top of the checkout: python -m tools.quality [--captures FOLDER] [--write]"""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from smstream.dsp.beamformers.classical import MVDRBeamformer
from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from tools.pages import DOCS, Rows, fill, markdown_table

from .captures import PAIRS, mixture_trial
from .changing import ONSET_DELAYS, bursts_trial, long_run, onset_trial
from .faults import FAULTS, fault_trial
from .steady import KINDS, LIMITS, SIZES, Kind, Outcome, steady_trial


def _spread(losses: Iterable[float]) -> str:
    values = list(losses)
    return f"{np.median(values):z.1f} / {max(values):z.1f}"


def _heading(first: str, sizes: Iterable[int]) -> list[str]:
    return [first, *(f"m = {m}" for m in sizes)]


def _steady(kinds: Mapping[str, Kind], seeds: range) -> Rows:
    sizes = sorted({m for kind in kinds.values() for m in kind.sizes})
    yield [*_heading("Scene", sizes), "Most updates", "SINR estimate's error", "Usual state"]
    for name, kind in kinds.items():
        runs = {m: [steady_trial(kind, m, seed) for seed in seeds] for m in kind.sizes}
        losses = [_spread(run.loss_db for run in runs[m]) if m in runs else "" for m in sizes]
        yield [name, *losses, *_self_knowledge([run for group in runs.values() for run in group])]


def _self_knowledge(runs: list[Outcome]) -> list[str]:
    errors = [abs(run.status.sinr_db - run.sinr_db) for run in runs if run.status.sinr_db is not None]
    states = [run.status.state for run in runs]
    usual = max(sorted(set(states)), key=states.count)
    return [
        f"{max(run.update_rate for run in runs):.1%}",
        _spread(errors) if errors else "",
        f"{usual}, {states.count(usual)} of {len(states)}",
    ]


def _changes(seeds: range) -> Rows:
    yield _heading("Event", SIZES)
    for name, make in ("", SMCMGSCBeamformer), (", block MVDR", MVDRBeamformer):
        losses = np.array([[onset_trial(m, seed, make) for seed in seeds] for m in SIZES])
        for k, delay in enumerate(ONSET_DELAYS):
            yield [f"{delay} snapshots after a +30 dB jammer starts{name}", *map(_spread, losses[:, :, k])]
    bursts = [[bursts_trial(m, seed) for seed in seeds] for m in SIZES]
    yield ["The worst of three bursts", *(_spread(run.worst_loss_db for run in runs) for runs in bursts)]
    shares = [np.mean([run.locked_in_silence for run in runs]) for runs in bursts]
    yield ['Share of their silences reported as "locked"', *(f"{share:.1%}" for share in shares)]


def _long_runs() -> Rows:
    yield ["Run", "m", "Loss", "Loss in the last tenth", "Largest error of the direction"]
    moving = [(m, waveform, 10**6, 10) for waveform in ("qpsk", "shaped-qpsk", "ofdm") for m in (4, 16, 64)]
    for m, waveform, length, speed in [(8, "bpsk", 10**7, 0), (8, "shaped-qpsk", 10**7, 0), *moving]:
        stretches = list(long_run(m, waveform, length, speed))
        losses = [stretch.loss_db for stretch in stretches]
        error = max(abs((s.status.direction_deg or np.inf) - s.true_deg) for s in stretches)
        name = (
            f"{waveform}, {speed}° in a million snapshots" if speed else f"{waveform}, ten million snapshots"
        )
        yield [name, str(m), _spread(losses), _spread(losses[-len(losses) // 10 :]), f"{error:.1f}°"]


def _faults(seeds: range) -> Rows:
    sizes = 4, 8, 16
    yield _heading("Fault", sizes)
    for name, fault in FAULTS.items():
        yield [name, *(_spread(fault_trial(fault, m, seed) for seed in seeds) for m in sizes)]


def _captures(folder: Path) -> Rows:
    yield ["Wanted + interferer", "Interferer's level", "Wiener bound", "smstream", "Delay-and-sum"]
    for wanted, other in PAIRS:
        for excess_db in (0, 10):
            scores = mixture_trial(folder, wanted, other, excess_db)
            yield [f"{wanted} + {other}", f"+{excess_db} dB", *(f"{score:.1f}" for score in scores)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.quality", description="Measure the default mode.")
    parser.add_argument("tables", nargs="*", help="names of the tables to measure (default: all)")
    parser.add_argument("--draws", type=int, default=20, help="random scenes in each cell (default: 20)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--captures", type=Path, help="folder with the real captures, signal118.mat and others"
    )
    parser.add_argument("--write", action="store_true", help="put the tables into docs/quality.md")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    tables = {
        "steady": _steady(KINDS, seeds),
        **({"captures": _captures(options.captures)} if options.captures else {}),
        "changes": _changes(seeds),
        "long": _long_runs(),
        "faults": _faults(seeds),
        "limits": _steady(LIMITS, seeds),
    }
    if not seeds or set(options.tables) - set(tables):
        parser.error(f"give at least one draw, and tables from {', '.join(tables)}")
    page = DOCS / "quality.md"
    for name in options.tables or tables:
        table = markdown_table(tables[name])
        print(table, flush=True)
        if options.write:
            page.write_text(fill(page.read_text("utf-8"), name, table), "utf-8")


if __name__ == "__main__":
    main()
