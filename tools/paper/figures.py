"""The paper's seven figures, and one of longer runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from smstream.dsp.decibels import decibels

from .summary import Study, compare_with_theory, mean_sinr_db
from .trials import (
    BOUNDS,
    COMPARED,
    DEFAULT,
    JAMMER_START,
    MSE_POINTS,
    MVDR,
    OPTIMUM,
    RACES,
    SEPARATED_USERS,
    SNRS_DB,
    dfp,
    gsc,
    theory_scene,
)

_COLOURS = {
    "PIDB": "C0",
    "PDB": "C9",
    "fixed 0.6": "C2",
    "fixed 0.1": "C8",
    "fixed 0.8": "C5",
    "CM-GSC": "C1",
    "MV-GSC": "C4",
    MVDR: "C7",
    DEFAULT: "C3",
    OPTIMUM: "black",
}
_CURVE_SNR_DB = 20


def save_figures(study: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in _figures(study):
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # A palette makes the file a third of the size.
        image.quantize(128, Image.Quantize.FASTOCTREE).save(folder / f"paper-{name}.png", optimize=True)


def _figures(study: Study) -> Iterator[tuple[str, Figure]]:
    bounds = ("PIDB", "PDB", "fixed 0.6")
    for name, race, title, contenders in (
        ("bounds", "q = 6", "Fixed against dynamic bounds, q = 6", [*gsc(*reversed(BOUNDS)), DEFAULT]),
        ("six-users", "q = 6", "Six users", COMPARED),
        ("nine-users", "q = 9", "Nine users", COMPARED),
        ("users-enter", "Users enter", "Three users join four at snapshot 1000", COMPARED),
        ("direct-form", "q = 6", "GSC against direct form, q = 6", [*gsc(*bounds), *dfp(*bounds), DEFAULT]),
    ):
        figure, (axes,) = _panels(title)
        _plot_race(axes, study, race, contenders)
        axes.set(ylim=(2, 15))
        yield name, figure
    for bound in SEPARATED_USERS:
        yield f"theory-{bound.lower()}", _theory(study, bound)
    yield "long-run", _long_runs(study)


def _panels(*titles: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.2 + 3.2 * len(titles), 4), dpi=100, layout="constrained")
    panels = figure.subplots(1, len(titles), squeeze=False)[0]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, fontsize=11)
        axes.grid(alpha=0.3)
    return figure, panels


def _plot_race(axes: Any, study: Study, race: str, contenders: Sequence[str], origin: int = 0) -> None:
    snapshots = RACES[race].checkpoints - origin
    for name in [OPTIMUM, *contenders]:
        style = ":" if name == OPTIMUM else "--" if "DFP" in name else "-"
        colour = _COLOURS[name.rpartition(", ")[2]]
        width = 3 if "PIDB" in name else 1.3  # PDB runs almost on top of it
        axes.plot(snapshots, mean_sinr_db(study[race], name), style, color=colour, lw=width, label=name)
    axes.set(xlabel="Snapshots", ylabel="SINR (dB)")
    axes.margins(x=0)
    axes.legend(loc="lower right", fontsize=8)


def _long_runs(study: Study) -> Figure:
    figure, (steady, jammed) = _panels("Six users, a longer run", "A jammer 30 dB stronger switches on")
    for axes, race, origin in ((steady, "Long run", 0), (jammed, "Jammer", JAMMER_START)):
        _plot_race(axes, study, race, RACES[race].contenders, origin)
        axes.set_xscale("log", nonpositive="mask")
    steady.set(ylim=(0, 14))
    jammed.set(xlabel="Snapshots since the jammer began")
    jammed.legend(loc="center left", bbox_to_anchor=(0, 0.25), fontsize=8)
    return figure


def _theory(study: Study, bound: str) -> Figure:
    case = f"{bound}, q = {len(SEPARATED_USERS[bound])}"
    figure, (learning, settled) = _panels(f"{case}, SNR {_CURVE_SNR_DB} dB", f"{case}, steady state")
    rows = compare_with_theory(study, bound)
    k = SNRS_DB.index(_CURVE_SNR_DB)
    snapshots = (np.arange(MSE_POINTS) + 0.5) * (theory_scene(bound, _CURVE_SNR_DB).length or 0) / MSE_POINTS
    learning.plot(snapshots, decibels(study[bound][bound, "mse"][:, k].mean(axis=0)), label="Simulated")
    settled.plot(SNRS_DB, decibels([row.simulated.mse for row in rows]), "o", label="Simulated")
    for label, style, values in (
        ("Derived prediction", "C3--", [row.derived.mse for row in rows]),
        ("Minimum MSE", "k:", [row.printed.minimum_mse for row in rows]),
    ):
        learning.plot(snapshots[[0, -1]], decibels([values[k]] * 2), style, label=label)
        settled.plot(SNRS_DB, decibels(values), style, label=label)
    for axes, label in ((learning, "Snapshots"), (settled, "SNR (dB)")):
        axes.set(xlabel=label, ylabel="MSE (dB)")
        axes.legend(fontsize=8)
    return figure
