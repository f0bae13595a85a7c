"""``--quick`` leaves out what takes long: other processes, outside files, property tests and measurements.

A test is known to start a process by its fixtures, or else as it tries, so no list of tests needs upkeep.
Mark any other that takes over a second as ``slow``.
"""

import itertools
import sys
import threading
import traceback

import pytest

from tests.support.environment import ROOT

_PROCESS_FIXTURES = {"start", "flowgraph", "browser"}
_MEASUREMENTS = ("tests/tools/", "tests/dsp/auto/test_quality.py")
_OUR_PACKAGES = ("smstream", "tests", "tools")
_GO_BETWEENS = ("subprocess", __name__)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=__doc__.splitlines()[0])


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=list(filter(_is_slow, items)))
        items[:] = itertools.filterfalse(_is_slow, items)
        sys.addaudithook(_skip_what_is_slow)


def _is_slow(item):
    return (
        any(item.get_closest_marker(name) for name in ("slow", "hypothesis"))
        or not _PROCESS_FIXTURES.isdisjoint(item.fixturenames)
        or item.nodeid.startswith(_MEASUREMENTS)
    )


def _skip_what_is_slow(event, arguments):
    if event == "subprocess.Popen" and _is_our_call():
        pytest.skip("starts a process")
    if event == "open" and str(arguments[0]).startswith(f"{ROOT.parent}/shared/"):
        pytest.skip("reads ../shared")


def _is_our_call():
    """A library may start a process of its own as it loads, and must not be stopped halfway."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    caller = next(name for name in modules if name not in _GO_BETWEENS)
    return caller.partition(".")[0] in _OUR_PACKAGES and threading.current_thread() is threading.main_thread()
