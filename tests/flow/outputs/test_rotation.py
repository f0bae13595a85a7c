import json
import time
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import OutputError
from tests.support.backend import framed, record
from tests.support.captures import gaussian
from tests.support.recordings import samples_of

X = gaussian(np.random.default_rng(0), 10_000, 3) / 10
MIDNIGHT_NS = 1_704_067_200 * 10**9  # as 2024 began


def dated(x, size=3000, start_ns=MIDNIGHT_NS - 10**9):
    return [f.but(time_ns=start_ns + f.first_sample * 250_000) for f in framed(x, size, rate_hz=4000)]


def test_files_are_named_by_the_time_of_their_first_sample(tmp_path):
    recorder = record(tmp_path / "été.v2.sigmf-meta", dated(X), rotate_seconds=0.75)
    files = sorted(tmp_path.glob("*-meta"))
    times = "20231231T235959.000", "20231231T235959.750", "20240101T000000.500", "20240101T000001.250"
    assert [file.name for file in files] == [f"été.v2-{time}Z.sigmf-meta" for time in times]
    starts = [json.loads(file.read_text())["captures"][0]["core:global_index"] for file in files]
    assert starts == [0, 3000, 6000, 9000]
    assert recorder.destination == f"4 files, {files[0]} to {files[-1].name}"
    with pytest.raises(OutputError, match="already exists"):
        record(tmp_path / "été.v2.sigmf-meta", dated(X), rotate_seconds=0.75)


@settings(max_examples=25)
@given(
    st.sampled_from([".npy", ".wav", ".cf32", ".sigmf-meta"]),
    st.integers(50, 12_000),
    st.integers(40_000, 200_000),
    st.none() | st.floats(0.3, 3),
)
def test_no_sample_is_lost_between_files(tmp_path_factory, suffix, frame_size, size, seconds):
    folder, x = tmp_path_factory.mktemp("files"), X[:, :2]
    frames = framed(x, frame_size, rate_hz=4000, frequency_hz=1e8, full_scale=1.0)
    record(folder / f"x{suffix}", frames, rotate_bytes=size, rotate_seconds=seconds)
    parts = [samples_of(file, channels=2) for file in sorted(folder.glob(f"*{suffix}"))]
    np.testing.assert_array_equal(np.concatenate(parts), x)
    assert all(file.stat().st_size <= size for file in folder.iterdir())
    fullest = min((size - 512) // 16, round((seconds or 99) * 4000))
    assert all(fullest <= len(part) <= round((seconds or 99) * 4000) for part in parts[:-1])


def test_the_resampler_and_the_level_run_on_across_files(tmp_path):
    record(tmp_path / "whole.cu8", dated(X[:, 0]), output_rate=22050)
    record(tmp_path / "part.cu8", dated(X[:, 0]), output_rate=22050, rotate_seconds=1)
    parts = [file.read_bytes() for file in sorted(tmp_path.glob("part*"))]
    assert list(map(len, parts)) == [44100, 44100, 22050]
    assert b"".join(parts) == (tmp_path / "whole.cu8").read_bytes()


def test_a_radios_own_clock_gives_way_to_the_computers(tmp_path):
    before = time.time()
    record(tmp_path / "x.npy", dated(X, start_ns=5 * 10**9), rotate_seconds=1)
    times = [datetime.fromisoformat(file.stem[2:]).timestamp() for file in sorted(tmp_path.iterdir())]
    assert before - 0.001 <= times[0] <= time.time()
    assert np.diff(times) == pytest.approx([1, 1], abs=1e-3)


def test_a_restarted_source_with_another_shape_and_an_older_clock_gets_the_next_file(tmp_path):
    record(tmp_path / "x.npy", dated(X) + dated(X[:, :2], start_ns=MIDNIGHT_NS - 10**12), rotate_seconds=60)
    assert [np.load(file).shape for file in sorted(tmp_path.iterdir())] == [(10_000, 3), (10_000, 2)]


@pytest.mark.parametrize("force", [False, True])
def test_a_sink_that_takes_over_keeps_its_predecessors_files(tmp_path, force):
    record(tmp_path / "x.npy", dated(X)[:2], rotate_seconds=0.75)
    record(tmp_path / "x.npy", dated(2 * X)[1:2], rotate_seconds=0.75, force=force)
    parts = [np.load(file) for file in sorted(tmp_path.iterdir())]
    np.testing.assert_array_equal(np.concatenate(parts), np.vstack([X[:6000], 2 * X[3000:6000]]))
