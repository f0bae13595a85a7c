"""``--quick`` leaves out what takes long: processes, outside files, property tests, measurements, servers.

The first three show in a test's code, helpers and fixtures, so no list of tests needs upkeep. Mark any other
test that takes over a second as ``slow``.
"""

import inspect
import subprocess
from functools import cache
from types import CodeType

import pytest

from tests.support.environment import shared

_MEASUREMENTS = (
    "tests/tools/",
    "tests/dsp/auto/test_quality.py",
    "tests/dsp/auto/test_hard_scenes.py",
    "tests/dsp/spacetime/test_taps.py",
    "tests/dsp/unmixing/test_unmixer.py",
)
_SERVERS = (
    "tests/radios/kraken/",
    "tests/radios/test_gnuradio_output.py",
    "tests/monitor/views/web/",
    "tests/flow/outputs/test_rtl_tcp.py",
    "tests/flow/tasks/batch/test_cluster.py",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=__doc__.splitlines()[0])


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        slow = set(filter(is_slow, items))
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


def is_slow(item: pytest.Function):
    fixtures = [each.func for found in item._fixtureinfo.name2fixturedefs.values() for each in found]
    return bool(
        item.get_closest_marker("slow")
        or item.nodeid.startswith(_MEASUREMENTS + _SERVERS)
        or hasattr(item.function, "is_hypothesis_test")
        or any(map(reaches_outside, [item.function, *fixtures]))
    )


@cache
def reaches_outside(function):
    """Whether it names `subprocess` or `shared`, itself or through the helpers and classes of the tests."""
    waiting, seen = [function], set()
    while waiting:
        value = waiting.pop()
        if value is subprocess or value is shared:
            return True
        if id(value) in seen or not str(getattr(value, "__module__", "")).startswith("tests."):
            continue
        seen.add(id(value))
        if inspect.isclass(value):
            waiting += vars(value).values()
        elif inspect.isfunction(value := inspect.unwrap(value)):
            waiting += map(value.__globals__.get, _names(value.__code__))
    return False


def _names(code):
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
