"""Colours, so that a thing looks the same in the terminal, on the page and in a report."""

BACKGROUND = "#0b1017"
PANEL = "#131a24"
GRID = "#232d3b"
TEXT = "#e6edf5"
MUTED = "#8b9bb0"

OUTPUT = "#38bdf8"
INPUT = "#f59e0b"
INPUT_DIM = "#8a5a0c"
BOUND = "#a78bfa"
UPDATE = "#f472b6"
GOOD = "#34d399"
BAD = "#f87171"

HEAT = (PANEL, "#14305c", "#1d6fb0", OUTPUT, "#fde68a", INPUT, "#fff7ed")
"""From weak to strong."""
TONES = {"good": GOOD, "warning": INPUT, "bad": BAD, "note": MUTED, "plain": TEXT}
