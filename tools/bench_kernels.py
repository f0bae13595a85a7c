"""Runs benchmarks/ and prints its rates as ratios. Usage: python -m tools.bench_kernels"""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tools.chain_rig import KRAKEN_RATE
from tools.pages import Rows, markdown_table

BENCHMARKS = Path(__file__).resolve().parents[1] / "benchmarks"
NAMES = {
    "fixed_weights": "Fixed weights, `x @ w` (the ceiling)",
    "block_mvdr": "Block MVDR in NumPy",
    "default_mode": "Default mode, locked",
    "paper_mode": "Paper mode, PIDB",
    "noise_only": "Default mode, noise only",
    "acquiring": "Default mode, acquiring a new burst in every frame",
}

Results = dict[tuple[str, int], dict[str, Any]]


def run_suite() -> tuple[str, Results]:
    """The machine, and each contender's result at each m."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        command = [sys.executable, "-m", "pytest", "-q", str(BENCHMARKS), "--benchmark-quiet"]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        subprocess.run(
            [*command, f"--benchmark-json={report}"], env=one_thread, stdout=sys.stderr, check=True
        )
        document = json.loads(report.read_text())
    results = {}
    for benchmark in document["benchmarks"]:
        info = benchmark["extra_info"]
        results[info["contender"], info["m"]] = info | {"rate": info["snapshots"] / benchmark["stats"]["min"]}
    machine = document["machine_info"]
    versions = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba"))
    return f"{machine['cpu'].get('brand_raw')}; Python {machine['python_version']}, {versions}", results


def gnuradio_cma() -> dict[str, Any] | None:
    python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
    try:
        return json.loads(
            subprocess.check_output([python, BENCHMARKS / "gnuradio_cma.py"], stderr=subprocess.PIPE)
        )
    except (OSError, subprocess.CalledProcessError):
        return None


def rates(results: Results) -> Rows:
    sizes = sorted({m for _, m in results})
    yield ["Million snapshots a second (SINR)", *(f"m = {m}" for m in sizes)]
    for contender, name in NAMES.items():
        runs = [results[contender, m] for m in sizes]
        scores = ["" if run["sinr_db"] is None else f" ({run['sinr_db']:.1f} dB)" for run in runs]
        yield [name, *(f"{run['rate'] / 1e6:.3g}{score}" for run, score in zip(runs, scores, strict=True))]


def ratios(results: Results, cma: dict[str, Any] | None) -> Rows:
    def ratio(contender: str, m: int, rate: float) -> str:
        return f"{results[contender, m]['rate'] / rate:.2f}"

    ceiling = results["fixed_weights", 16]["rate"]
    yield ["Measure", "Result", "Target"]
    yield ["Default mode against the ceiling, m = 16", ratio("default_mode", 16, ceiling), "0.3, towards 0.6"]
    for m, target in (16, "5"), (5, "1"):
        mvdr = results["block_mvdr", m]["rate"]
        yield [f"Default mode against block MVDR, m = {m}", ratio("default_mode", m, mvdr), target]
    name = f"GNU Radio {cma['gnuradio_version']}" if cma else "GNU Radio"
    against_cma = ratio("default_mode", 16, cma["samples_per_second"]) if cma else "not installed"
    yield [f"Default mode against the 16-tap CMA equalizer of {name}", against_cma, "10"]
    yield ["Paper mode against the ceiling, m = 16", ratio("paper_mode", 16, ceiling), "0.2"]
    growth = ratio("default_mode", 16, results["default_mode", 64]["rate"])
    yield ["Cost of a snapshot at m = 64 against m = 16", growth, "at most 6"]
    for contender in ("noise_only", "acquiring"):
        yield [f"{NAMES[contender]}, against a KrakenSDR's rate", ratio(contender, 5, KRAKEN_RATE), "1"]


def main() -> None:
    machine, results = run_suite()
    print(
        f"\n{machine}\n",
        markdown_table(rates(results)),
        markdown_table(ratios(results, gnuradio_cma())),
        sep="\n",
    )


if __name__ == "__main__":
    main()
