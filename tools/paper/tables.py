"""The tables of docs/paper.md. Each replaces what lies between its two markers on the page."""

from collections.abc import Sequence

import numpy as np

from smstream.dsp.decibels import decibels
from smstream.sim.printed_theory import cm_gsc_operations, sm_cm_gsc_operations
from tools.pages import Rows, fill, markdown_table

from .readings import READINGS
from .summary import Study, compare_with_theory, mean_sinr_db
from .trials import BOUNDS, DEFAULT, JAMMER_START, OPTIMUM, RACES, SEPARATED_USERS, dfp, gsc

STATED_RATES: dict[str, dict[str, float]] = {
    "q = 6": dict(
        zip([*gsc(*BOUNDS), *dfp("PDB", "PIDB")], [72.9, 27.6, 14.8, 26.5, 22.4, 25.4, 18.7], strict=True)
    ),
    "q = 9": dict(zip(gsc("PDB", "PIDB"), [27, 23], strict=True)),
    "Users enter": dict(zip(gsc("PDB", "PIDB"), [30, 25], strict=True)),
}
_RIVALS = [*gsc("fixed 0.6"), "CM-GSC", "MV-GSC"]
CLAIMS = [
    ("0.6 is the best fixed bound", "q = 6", gsc("fixed 0.6"), gsc("fixed 0.1", "fixed 0.8")),
    (
        "Dynamic bounds beat fixed ones",
        "q = 6",
        gsc("PDB", "PIDB"),
        gsc("fixed 0.1", "fixed 0.6", "fixed 0.8"),
    ),
    *[("Dynamic bounds beat all rivals", race, gsc("PDB", "PIDB"), _RIVALS) for race in STATED_RATES],
    *[("PIDB beats PDB", race, gsc("PIDB"), gsc("PDB")) for race in ("q = 6", "Users enter")],
    ("Fixed 0.6 beats CM-GSC", "Users enter", gsc("fixed 0.6"), ["CM-GSC"]),
    ("CM-GSC beats MV-GSC", "Users enter", ["CM-GSC"], ["MV-GSC"]),
    *[(f"GSC beats DFP with {bound}", "q = 6", gsc(bound), dfp(bound)) for bound in ("PIDB", "PDB")],
]
"""The paper's rankings: (words, race, the better contenders, the worse ones)."""


def fill_tables(page: str, study: Study) -> str:
    for table in (_stated, _rankings, _final, _readings, _theory, _long_run, _jammer):
        page = fill(page, table.__name__.strip("_"), markdown_table(table(study)))
    return page


def _stated(study: Study) -> Rows:
    yield "Quantity", "Case", "Paper", "smstream"
    for race, rates in STATED_RATES.items():
        for name, stated in rates.items():
            yield f"Update rate, {name}", race, f"{stated}%", f"{study[race][name, 'rate'].mean():.1%}"
    for name, case, stated_counts, counts in (
        ("CM-GSC", "m = 40", "120, 119", cm_gsc_operations(40)),
        ("SM-CM-GSC", "m = 40, 20% updates", "88, 86", sm_cm_gsc_operations(40, 0.2)),
    ):
        yield f"Multiplications and additions, {name}", case, stated_counts, "{:g}, {:g}".format(*counts)


def _rankings(study: Study) -> Rows:
    yield "The paper says", "Scene", "Margin (dB)", "Verdict"
    for words, race, better, worse in CLAIMS:
        final = {name: study[race][name, "sinr"][:, -1] for name in [*better, *worse]}
        ahead = min((final[name] for name in better), key=lambda sinrs: sinrs.mean())
        behind = max((final[name] for name in worse), key=lambda sinrs: sinrs.mean())
        margin = decibels(ahead.mean() / behind.mean())
        # Two standard errors of the paired difference.
        doubt = decibels(1 + 2 * np.std(ahead - behind) / np.sqrt(len(ahead)) / behind.mean())
        verdict = "a tie" if abs(margin) <= doubt else "holds" if margin > 0 else "reversed"
        yield words, race, f"{margin:+.2f} ± {doubt:.2f}", verdict


def _final(study: Study) -> Rows:
    yield "Final SINR (update rate)", *STATED_RATES
    names = sorted(set(RACES["q = 6"].contenders) - {DEFAULT}, key=str.lower, reverse=True)
    for name in [*names, DEFAULT, OPTIMUM]:
        cells = []
        for results in (study[race] for race in STATED_RATES):
            sinr = f"{mean_sinr_db(results, name)[-1]:.1f} dB" if (name, "sinr") in results else ""
            cells.append(
                sinr + (f" ({results[name, 'rate'].mean():.1%})" if (name, "rate") in results else "")
            )
        yield name, *cells


def _readings(study: Study) -> Rows:
    stated = np.array([STATED_RATES["q = 6"][name] for name in gsc(*BOUNDS)])
    yield "Update rate (%)", *BOUNDS, "Largest miss (points)"
    yield "The paper", *map(str, stated), ""
    rates = {
        name: 100 * each.average(study["Readings"][name, "rate"], axis=0) for name, each in READINGS.items()
    }
    misses = {name: np.abs(found - stated).max() for name, found in rates.items()}
    printed, *others = READINGS
    for name in [printed, *sorted(others, key=misses.__getitem__)[:3]]:
        yield name, *(f"{value:.1f}" for value in [*rates[name], misses[name]])


def _theory(study: Study) -> Rows:
    measures = ("MSE (dB)", "Update rate (%)", "Mean γ")
    yield "Case", "SNR (dB)", *measures, "Printed limit on E[μ]"
    for bound, users in SEPARATED_USERS.items():
        for snr_db, simulated, derived, printed in compare_with_theory(study, bound)[::2]:
            excess = printed.excess_mse
            printed_mse = "none" if excess is None else f"{decibels(printed.minimum_mse + excess):.2f}"
            rates = (simulated.update_rate, derived.update_rate, printed.update_probability)
            yield (
                f"{bound}, q = {len(users)}",
                f"{snr_db}",
                f"{decibels(simulated.mse):.2f}, {decibels(derived.mse):.2f}, {printed_mse}",
                ", ".join(f"{100 * rate:.1f}" for rate in rates),
                f"{simulated.gamma:.3f}, {derived.gamma:.3f}, {printed.gamma:.3f}",
                f"{printed.max_step:.0f}",
            )


def _long_run(study: Study) -> Rows:
    return _losses(study, "Long run", 0, (1024, 4096, 16_384, 32_768))


def _jammer(study: Study) -> Rows:
    return _losses(study, "Jammer", JAMMER_START, (16, 64, 256, 2048))


def _losses(study: Study, race: str, origin: int, delays: Sequence[int]) -> Rows:
    results = study[race]
    columns = np.searchsorted(RACES[race].checkpoints, origin + np.array(delays))
    yield "Median loss (dB) after", *(f"{delay:,}" for delay in delays), "Update rate"
    for name in RACES[race].contenders:
        losses = np.median(decibels(results[OPTIMUM, "sinr"] / results[name, "sinr"]), axis=0)
        yield name, *(f"{loss:.1f}" for loss in losses[columns]), f"{results[name, 'rate'].mean():.1%}"
