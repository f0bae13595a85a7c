"""Runs the paper's experiments, and rewrites the figures and tables of docs/paper.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one core per worker; must precede NumPy
