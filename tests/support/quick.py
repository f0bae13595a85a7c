"""``--quick`` leaves out the tests that start a process, that read ../shared, or that are marked slow.

The first two are found as they try, so no list needs upkeep.
"""

import sys
import threading
import traceback

import pytest

from tests.support.environment import ROOT

_OUR_PACKAGES = ("smstream", "tests", "tools")
_GO_BETWEENS = ("subprocess", __name__)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=__doc__.splitlines()[0])


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
        sys.addaudithook(_skip_what_is_slow)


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
