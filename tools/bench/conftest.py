"""Prints the results as a table, and with ``--fill`` writes them into docs/performance.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does; must precede NumPy

import platform
from importlib.metadata import version
from typing import Any

import pytest
from cpuinfo import get_cpu_info

from tools.bench.turns import ROWS, Race
from tools.pages import DOCS, fill, markdown_table


@pytest.fixture
def race(benchmark: Any) -> Race:
    return Race(benchmark)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--fill", action="store_true", help="write the results into docs/performance.md")


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    versions = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba", "pyzmq"))
    cpu = get_cpu_info().get("brand_raw", platform.machine())
    machine = f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}"
    text = f"{machine}, {versions}.\n\n" + markdown_table(
        [("Measure", "Result", "MS/s", "Loss in dB"), *ROWS]
    )
    terminalreporter.write(f"\n{text}")
    if config.getoption("fill"):
        page = DOCS / "performance.md"
        page.write_text(fill(page.read_text("utf-8"), "results", text), "utf-8")
