import pytest

from tests.support import captures, manual, processes
from tests.support.quick import reaches_outside


@pytest.mark.parametrize("helper", [processes.smstream, processes.start, manual.Reader, captures.mixture])
def test_a_process_or_an_outside_file_is_seen_through_helpers_fixtures_and_classes(helper):
    assert reaches_outside(helper)


@pytest.mark.parametrize("helper", [processes.wait_until, captures.made_capture])
def test_other_helpers_are_quick(helper):
    assert not reaches_outside(helper)
