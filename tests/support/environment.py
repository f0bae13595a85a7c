"""Reference material and system packages that tests may lack."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(relative):
    """A file of the reference material beside the checkout. It cannot ship, so its absence skips."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def require(available, package):
    """Skip for want of a system package, except in CI, which must install them all."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the system package {package}")
