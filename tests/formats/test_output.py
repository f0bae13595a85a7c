import contextlib
import json
import os
import resource
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import OutputError
from smstream.formats import create_recording
from smstream.formats.base.output import Draft
from smstream.stream.frame import Frame
from tests.support.processes import wait_until
from tests.support.recordings import SAVERS, frames_of, noise, samples_of, save, save_sigmf

X = noise(3000, 5)
FRAME = Frame(samples=X, rate_hz=2.4e6)


@pytest.fixture(params=[".sigmf-meta", ".npy", ".cf32", ".wav"])
def path(request, tmp_path):
    return tmp_path / f"sortie d'été{request.param}"


def write(path, *frames, force=False):
    with create_recording(path, force=force) as writer:
        for frame in frames:
            writer.write(frame)


def read_both_ways(path, channels=5):
    """The samples as other software reads them, once ours is seen to agree."""
    if path.suffix == ".sigmf-meta":
        recording = sigmf.fromfile(path, skip_checksum=True)
        recording.validate()
        samples = recording.read_samples()
    elif path.suffix == ".wav":
        samples = np.ascontiguousarray(scipy.io.wavfile.read(path)[1]).view("c8").squeeze()
    else:
        samples = (
            np.load(path)
            if path.suffix == ".npy"
            else np.fromfile(path, "c8").reshape(-1, channels).squeeze()
        )
    ours = samples_of(path, channels=channels, frame_size=2**16)
    np.testing.assert_array_equal(ours[: len(samples)].squeeze(), samples)
    return samples


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@contextlib.contextmanager
def disk_that_fills_at(size):
    """A limit on file size cuts a write short and then fails it, just as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channels", [1, 5])
def test_a_recording_opens_after_every_frame(path, channels):
    with create_recording(path, force=False) as writer:
        for start in range(0, 3000, 1000):
            writer.write(replace(FRAME, samples=X[start : start + 1000, :channels], first_sample=start))
            np.testing.assert_array_equal(
                read_both_ways(path, channels), X[: start + 1000, :channels].squeeze()
            )
    writer.close()
    assert read_both_ways(path, channels).shape == ((3000,) if channels == 1 else (3000, 5))
    assert set(path.parent.iterdir()) == set(writer.files)


def test_a_killed_writer_leaves_every_whole_snapshot(path):
    script = """if True:
        import itertools, os, pathlib, signal, sys, numpy as np
        from smstream.formats import create_recording
        from smstream.formats.base.output import Draft
        from smstream.stream.frame import Frame

        def die_halfway(draft, offset, content):
            draft.file.seek(offset)
            draft.file.write(content[: 4096 - offset % 4096])
            os.killpg(0, signal.SIGKILL)

        x = np.frombuffer(sys.stdin.buffer.read(), "c8").reshape(-1, 5)
        writer = create_recording(pathlib.Path(sys.argv[1]), force=False)
        writer.write(Frame(samples=x[:1000], rate_hz=1e6))
        writer.write(Frame(samples=x[1000:2000], rate_hz=1e6, first_sample=1500))
        Draft.write_at = die_halfway
        writer.write(Frame(samples=x[2000:], rate_hz=1e6, first_sample=2500))
    """
    killed = subprocess.run([sys.executable, "-c", script, path], input=X.tobytes(), process_group=0)
    assert killed.returncode == -9
    if path.suffix in (".sigmf-meta", ".cf32"):
        data = path.with_suffix(path.suffix.replace("meta", "data"))
        wait_until(lambda: data.stat().st_size % 40 == 0, "the last fragment to go")
    samples = read_both_ways(path)
    assert len(samples) >= 2000
    np.testing.assert_array_equal(samples, X[: len(samples)])
    if path.suffix == ".sigmf-meta":
        assert [frame.first_sample for frame in frames_of(path) if frame.gap] == [1500]


@pytest.mark.parametrize("room", [50_001, 200_001], ids=["in the first frame", "later"])
def test_a_full_disk_keeps_every_whole_snapshot(path, room):
    with disk_that_fills_at(room), pytest.raises(OutputError, match="keeps the first") as caught:
        write(path, FRAME, replace(FRAME, first_sample=3000))
    samples = read_both_ways(path)
    assert room // 40 - 4 <= len(samples) <= room // 40
    assert f"first {len(samples)} snapshots" in str(caught.value)
    np.testing.assert_array_equal(samples, np.vstack([X, X])[: len(samples)])


def test_nothing_is_destroyed_before_there_is_something_to_write(path):
    write(path, FRAME)
    before = contents(path.parent)
    with pytest.raises(OutputError, match="--force"):
        create_recording(path, force=False)
    write(path, replace(FRAME, samples=X[:0], end=True), force=True)
    for room in (10, 50_000):
        with disk_that_fills_at(room), pytest.raises(OutputError, match="cannot write"):
            write(path, replace(FRAME, samples=2 * X), force=True)
    assert contents(path.parent) == before
    path.chmod(0o600)
    write(path, replace(FRAME, samples=X[:300]), force=True)
    assert path.stat().st_mode & 0o777 == 0o600
    np.testing.assert_array_equal(read_both_ways(path), X[:300])


def test_a_file_that_appears_while_waiting_is_not_overwritten(path):
    with create_recording(path, force=False) as late:
        write(path, FRAME)
        with pytest.raises(OutputError, match="already exists"):
            late.write(replace(FRAME, samples=2 * X))
    np.testing.assert_array_equal(read_both_ways(path), X)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"samples": X[:, :4]}, "4 channels"),
        ({"rate_hz": 1e6}, "1 MS/s"),
        ({"rate_hz": None}, "unknown rate"),
    ],
)
def test_another_stream_is_never_mixed_in(path, change, named):
    with pytest.raises(OutputError, match=f"from 5 channels at 2.4 MS/s to .*{named}"):
        write(path, FRAME, replace(FRAME, **change))
    np.testing.assert_array_equal(read_both_ways(path), X)


@pytest.mark.parametrize("name", ["late.sigmf-meta", "late.wav"])
def test_a_rate_that_is_told_late_is_recorded(name, tmp_path):
    write(tmp_path / name, replace(FRAME, rate_hz=None), replace(FRAME, first_sample=3000))
    assert {(frame.rate_hz, frame.gap) for frame in frames_of(tmp_path / name)} == {(2.4e6, False)}


def test_the_output_may_not_be_the_input_by_any_name(tmp_path):
    (collection,), _ = SAVERS["sigmf collection"](tmp_path / "set", X)
    meta = tmp_path / "ch0.sigmf-meta"
    foreign = save_sigmf(tmp_path / "foreign", b"", dataset=save(tmp_path / "raw.cf32", X).name)
    (tmp_path / "soft.npy").symlink_to(meta.with_suffix(".sigmf-data"))
    (tmp_path / "hard.sigmf-data").hardlink_to(tmp_path / "raw.cf32")
    for output, source in (
        ("ch0.sigmf-meta", meta),
        ("ch0.sigmf-meta", meta.with_suffix(".sigmf-data")),
        ("ch3.sigmf-meta", collection),
        ("raw.cf32", foreign),
        ("soft.npy", meta),
        ("hard.sigmf-meta", tmp_path / "raw.cf32"),
    ):
        with pytest.raises(OutputError, match="is the input"):
            create_recording(tmp_path / output, force=True, inputs=[tmp_path / "absent.npy", source])


def test_an_impossible_output_fails_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe.cf32")
    save(tmp_path / "orphan.sigmf-data", X)
    for name, message in (
        ("x.mp3", r"\.cf32, \.npy, \.sigmf-meta, \.wav"),
        ("no/folder.npy", "No such file"),
        ("pipe.cf32", "a pipe"),
        ("orphan.sigmf-meta", r"orphan\.sigmf-data already exists"),
    ):
        with pytest.raises(OutputError, match=message):
            create_recording(tmp_path / name, force=False)


def test_an_output_is_written_through_a_link(tmp_path):
    (tmp_path / "link.NPY").symlink_to("real.npy")
    write(tmp_path / "link.NPY", FRAME)
    np.testing.assert_array_equal(np.load(tmp_path / "real.npy"), X)


def test_a_format_without_gaps_says_so_once(tmp_path, caplog):
    write(tmp_path / "x.npy", *(replace(FRAME, first_sample=5000 * i) for i in range(3)))
    assert caplog.text.count("cannot mark the gap after snapshot 3000") == caplog.text.count("gap after") == 1


def test_sigmf_keeps_all_that_frames_say(tmp_path):
    def said(frame):
        return len(frame), frame.first_sample, frame.gap, frame.frequency_hz, frame.time_ns, frame.beamformer

    path, positions = tmp_path / "x.sigmf-meta", np.array([[0, 0.1, 0], [0, -0.2, 1 / 3]])
    steps = st.tuples(
        st.integers(0, 10**9), st.sampled_from([1e8, 433.92e6]), st.integers(10**18, 2**62), st.integers(0, 2)
    )

    @given(st.lists(steps, min_size=1, max_size=40))
    def check(steps):
        frames = []
        for lost, frequency_hz, time_ns, look in steps:
            first = frames[-1].next_sample + lost if frames else 0
            frame = replace(
                FRAME, samples=X[:9, :2], first_sample=first, gap=bool(frames), positions_m=positions
            )
            frames.append(
                replace(frame, frequency_hz=frequency_hz, time_ns=time_ns, beamformer={"look": look})
            )
        with create_recording(path, force=True) as writer:
            for frame in frames:
                writer.write(frame)
            assert list(map(said, frames_of(path))) == list(map(said, frames))
        assert all((frame.positions_m == positions).all() for frame in frames_of(path))

    check()
    sigmf.fromfile(path).validate()
    meta = json.loads(path.read_text())
    assert {"name": "smstream", "version": "1.0.0", "optional": True} in meta["global"]["core:extensions"]
    assert "look" in meta["global"]["smstream:beamformer"]


@pytest.mark.parametrize("channels", [2, 256])
def test_gaps_cost_writing_in_proportion_to_their_number(channels, tmp_path, monkeypatch):
    writes, write_at = [], Draft.write_at

    def counted(draft, offset, content):
        writes.append((offset, len(content), isinstance(content, bytes)))
        write_at(draft, offset, content)

    monkeypatch.setattr(Draft, "write_at", counted)
    path, frame = (
        tmp_path / "x.sigmf-meta",
        Frame(samples=noise(1, channels), positions_m=np.ones((channels, 3))),
    )
    write(path, *(replace(frame, first_sample=2 * i) for i in range(2000)))
    assert sum(size for _, size, is_text in writes if is_text) < 12 * path.stat().st_size
    assert all(at % 4096 + size <= 4096 for at, size, is_text in writes if is_text and at), (
        "a kill could cut it"
    )
    assert sum(frame.gap for frame in frames_of(path)) == 1999


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.14.0", reason="this SciPy reads no RF64")
def test_wav_becomes_rf64_when_it_outgrows_riff(tmp_path, monkeypatch):
    monkeypatch.setattr("smstream.formats.wav.writer.MAX_RIFF_BYTES", 200_000)
    with create_recording(path := tmp_path / "x.wav", force=False) as writer:
        for count, magic in ((1, b"RIFF"), (2, b"RF64"), (3, b"RF64")):
            writer.write(replace(FRAME, first_sample=writer.length))
            assert path.read_bytes()[:4] == magic
            np.testing.assert_array_equal(read_both_ways(path), np.vstack([X] * count))


def test_wav_keeps_the_tuning_and_never_invents_a_rate(tmp_path, caplog):
    write(tmp_path / "x.wav", Frame(samples=X, frequency_hz=433.92e6, time_ns=1_700_000_000_250_000_000))
    frame = frames_of(tmp_path / "x.wav")[0]
    assert (frame.rate_hz, frame.frequency_hz, frame.time_ns) == (None, 433.92e6, 1_700_000_000_250_000_000)
    assert "--rate" in caplog.text
    write(tmp_path / "y.wav", replace(FRAME, rate_hz=1e5 / 3))
    assert "says 33333 Hz" in caplog.text


def test_wav_does_not_write_a_radios_own_clock_as_a_date(tmp_path):
    write(tmp_path / "x.wav", replace(FRAME, frequency_hz=1e8, time_ns=5 * 10**9))
    assert (tmp_path / "x.wav").read_bytes().partition(b"auxi")[2][4:20] == bytes(16)
