"""Standard input and named pipes."""

import os
import re
import signal
import subprocess
import threading
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError, SettingError
from smstream.formats import open_recording, pipes, protect_inputs
from smstream.formats.settings import RecordingSettings
from tests.support.environment import ROOT
from tests.support.processes import COMMAND, PATIENCE_S, smstream, wait_until
from tests.support.recordings import SAVERS, noise, quantised, save

X = noise(3000)


@pytest.fixture
def piped(tmp_path_factory):
    """A named pipe for each content. One thread writes them in turn, in pieces of ``step`` bytes."""

    def make(*contents, step=2**20):
        paths = [tmp_path_factory.mktemp("pipes") / "pipe" for _ in contents]
        for path in paths:
            os.mkfifo(path)

        def write():
            for path, content in zip(paths, contents, strict=True):
                with suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
                    for start in range(0, len(content), step):
                        pipe.write(content[start : start + step])

        threading.Thread(target=write, daemon=True).start()
        return paths

    return make


def opened(paths, **flags):
    return open_recording(paths, RecordingSettings(**flags))


def samples(reader, frame_size=1000):
    frames = list(filter(None, reader.frames(frame_size)))
    assert [f.first_sample for f in frames] == [0, *(f.next_sample for f in frames[:-1])]
    assert max(map(len, frames)) <= frame_size
    return np.vstack([frame.samples for frame in frames])


@settings(max_examples=15)
@given(st.integers(13, 100_000), st.integers(1, 5000))
def test_no_sample_depends_on_how_it_is_written_or_read(piped, step, frame_size):
    with opened(piped(X.tobytes(), step=step), format="cf32", channels=4) as reader:
        assert (reader.live, reader.length, reader.repeatable) == (False, None, False)
        np.testing.assert_array_equal(samples(reader, frame_size), X)


def test_a_pipe_for_each_channel_even_if_they_are_written_in_turn(piped):
    x = noise(40_000, 2)
    paths = piped(*(quantised(x[:, [channel]], "<i2").tobytes() for channel in range(2)))
    with opened(paths, format="ci16", swap_iq=True) as reader:
        np.testing.assert_allclose(samples(reader), x.imag + 1j * x.real, atol=2**-15)


@pytest.mark.parametrize(
    "name", ["npy planar", "wav float", "mat v5", "mat v7.3", "file meta sink", "text", "planar"]
)
def test_other_formats_are_known_by_their_content(piped, tmp_path, name):
    (path,), flags = SAVERS[name](tmp_path / "x", X)
    with opened(piped(path.read_bytes()), **flags) as reader:
        np.testing.assert_array_equal(samples(reader), X)


def test_only_the_start_can_be_read_twice(piped, monkeypatch):
    monkeypatch.setattr(pipes, "KEPT_BYTES", X.nbytes // 2)
    with opened(piped(X.tobytes()), format="cf32", channels=4, rate="2M") as reader:
        assert next(filter(None, reader.frames(700))).rate_hz == 2e6
        np.testing.assert_array_equal(samples(reader, 300), X)
        with pytest.raises(InputError, match="cannot be read twice"):
            samples(reader)


def test_nothing_waits_for_a_writer(tmp_path):
    os.mkfifo(path := tmp_path / "x.cf32")
    with pytest.raises(SettingError, match="channels is needed"):
        opened([path])
    with protect_inputs([path]), opened([path], channels=4) as reader:
        assert next(reader.frames(100)) is None


def test_an_end_inside_a_snapshot_is_reported(piped, caplog):
    with opened(piped(X.tobytes()[:-3]), format="cf32", channels=4) as reader:
        np.testing.assert_array_equal(samples(reader), X[:-1])
    assert "read 2999 whole snapshots, and left 29 bytes" in caplog.text


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (b"", {"format": "cu8", "channels": 2}, "ended without a whole snapshot"),
        (b"", {}, "ended without a byte"),
        (b"1,2,3,4\n" * 99, {"format": "cu8", "channels": 2}, "text or a file with a header"),
        (bytes(999), {}, "format is needed"),
    ],
    ids=["empty", "empty and unknown", "text", "unknown"],
)
def test_what_is_not_samples_is_refused(piped, content, flags, message):
    with pytest.raises((InputError, SettingError), match=message), opened(piped(content), **flags) as reader:
        samples(reader)


def test_standard_input_is_an_input_that_no_output_replaces(tmp_path):
    path, flags = save(tmp_path / "x.cf32", X), ("-", "--format", "cf32", "--channels", 4)
    with path.open("rb") as file:
        assert "Duration   3,000 snapshots" in smstream("info", *flags, stdin=file).stdout
        refused = smstream("process", *flags, "--look", 60, "-o", path, "--force", stdin=file, status=1)
    assert "is the input" in refused.stderr


def test_a_signal_ends_a_run_whose_writer_has_gone_quiet(tmp_path):
    output = tmp_path / "y.cf32"
    flags = [
        "--format",
        "cf32",
        "--channels",
        "4",
        "--look",
        "60",
        "--algorithm",
        "delay-and-sum",
        "-o",
        output,
    ]
    with subprocess.Popen([*COMMAND, "process", "-", *flags], stdin=subprocess.PIPE) as process:
        process.stdin.write(X.tobytes())
        process.stdin.flush()
        wait_until(
            lambda: process.poll() is not None or (output.exists() and output.stat().st_size == 8 * len(X))
        )
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0


def test_a_whole_frame_may_come_before_the_first_bytes_that_are_checked():
    data, (reading, writing) = X.astype("c8").tobytes()[:8000], os.pipe()
    with opened([Path(f"/dev/fd/{reading}")], format="cf32", channels=1) as reader:
        frames = reader.frames(1)
        os.write(writing, data[:16])
        assert next(frames) is None
        os.write(writing, data[16:])
        os.close(writing)
        assert any(frame is not None for frame in islice(frames, 100))
    os.close(reading)


@pytest.mark.parametrize("step", [100, 2**20])
def test_a_header_is_skipped_as_it_comes(piped, step):
    paths = piped(b"a text header\n" * 50 + X.tobytes(), step=step)
    with opened(paths, format="cf32", channels=4, skip_bytes=700) as reader:
        np.testing.assert_array_equal(samples(reader), X)


def test_the_manuals_recipe_for_a_pluto(piped):
    """iio_readdev writes I0 Q0 I1 Q1, with 12 bits in 16, a buffer at a time."""
    recipe = (ROOT / "docs/radios.md").read_text("utf-8").partition("iio_readdev -u")[2].partition("```")[0]
    flags = dict(re.findall(r"--(format|channels|rate|frequency) (\S+)", recipe))
    counts = np.random.default_rng(0).integers(-2048, 2048, (5000, 4)).astype("<i2")
    with opened(piped(counts.tobytes(), step=8192), **flags) as reader:
        np.testing.assert_array_equal(samples(reader).view("f4"), counts / 2048)
        assert reader.full_scale == 2047 / 2048
