import contextlib
import math
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import InputError, OutputError
from smstream.monitor import feeds
from smstream.monitor.log import LogReader, LogWriter
from smstream.stream.telemetry_link import encode
from tests.support.monitoring import last_report, story

HEADER_BYTES = 27


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """A small log of two beams: its reports, its bytes, and a function that reads bytes as a log."""
    path = tmp_path_factory.mktemp("log") / "run.log"
    short = {"preview": None, "gamma": story()[0].gamma[:8], "updated": story()[0].updated[:8]}
    reports = [(n % 2, last_report(first_sample=n, **short)) for n in range(3)]
    with LogWriter(path, 2) as writer:
        writer.write(reports)

    def read(content):
        path.write_bytes(content)
        with LogReader(path) as reader:
            return [(beam, encode(report)) for beam, report in reader]

    return [(beam, encode(report)) for beam, report in reports], path.read_bytes(), read


def test_a_log_gives_back_its_reports(log, caplog):
    reports, content, read = log
    assert read(content) == reports
    assert not caplog.text


@given(st.data())
def test_a_log_cut_anywhere_gives_its_whole_reports(log, data):
    reports, content, read = log
    size = data.draw(st.integers(0, len(content) - HEADER_BYTES))
    assert read(content[: HEADER_BYTES + size]) == reports[: size // (6 + len(reports[0][1]))]


@given(st.data(), st.binary(min_size=1, max_size=4))
def test_damage_is_an_input_error_or_harmless(log, data, junk):
    reports, content, read = log
    at = data.draw(st.integers(0, len(content) - len(junk)))
    with contextlib.suppress(InputError):
        assert len(read(content[:at] + junk + content[at + len(junk) :])) <= len(reports)


@pytest.mark.parametrize(
    ("at", "written", "words"),
    [(0, b"{", "not a telemetry log"), (23, b"\x02", "version 2 log"), (29, b"\xff" * 4, "damaged after 0")],
)
def test_other_files_are_refused_by_name(log, at, written, words):
    _, content, read = log
    with pytest.raises(InputError, match=words):
        read(content[:at] + written + content[at + len(written) :])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named():
    with pytest.raises(OutputError, match="No space left"):
        LogWriter(Path("/dev/full"), 1)


@pytest.mark.parametrize(("speed", "seconds"), [(1, 5), (10, 0.5), (math.inf, 0)])
def test_replay_keeps_the_pace_across_clocks_and_shortens_pauses(monkeypatch, speed, seconds):
    sleeps = []
    monkeypatch.setattr(time, "sleep", sleeps.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(sleeps))
    times = [(0, 0), (1, 7000), (0, 1), (1, 7001), (0, 2), (1, 7002), (0, 3600)]
    reports = [(beam, last_report(sent_ns=at * 10**9)) for beam, at in times]
    assert [each for batch in feeds.replay(reports, speed) for each in batch] == reports
    assert sum(sleeps) == pytest.approx(seconds, abs=0.02)
