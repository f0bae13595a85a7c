"""pytest-benchmark times smstream. A rival takes a turn before each round, so both meet the same machine."""

import time
from collections.abc import Callable
from typing import Any

from tools.chain_rig import KRAKEN_RATE

ROWS: list[tuple[str, str, str, str]] = []
"""The table of this run."""


def report(measure: str, result: str, rate: float | None = None, loss: str = "") -> None:
    ROWS.append((measure, result, f"{rate / 1e6:.3g}" if rate else "", loss))


class Race:
    """A contender is a function that does one turn's work. One that times itself returns its seconds."""

    def __init__(self, benchmark: Any) -> None:
        self._benchmark = benchmark
        self.seconds = 0.0
        """Of smstream's mean turn. A median would hide work that is rare and slow."""

    def run(
        self, ours: Callable[[], object], rival: Callable[[], object] = lambda: None, rounds: int = 7
    ) -> float:
        """How many times as fast as the rival smstream is, over all rounds."""
        theirs = []

        def rivals_turn() -> None:
            started = time.perf_counter()
            own = rival()
            theirs.append(own if isinstance(own, float) else time.perf_counter() - started)

        self._benchmark.pedantic(ours, setup=rivals_turn, rounds=rounds)
        self.seconds = self._benchmark.stats["mean"]
        ratio = sum(theirs) / rounds / self.seconds
        self._benchmark.extra_info["speed_against_rival"] = ratio
        return ratio

    def against_kraken(self, snapshots: int) -> str:
        """For turns of so many snapshots."""
        return f"{snapshots / self.seconds / KRAKEN_RATE:.1f} times a KrakenSDR's rate"
