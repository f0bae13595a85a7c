"""What a batch does, skips and refuses. Its tasks run in a thread here; tests/cli has real workers."""

import contextlib
import csv
import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream.errors import InputError, OutputError, SettingError
from smstream.flow.tasks.batch import cluster
from smstream.flow.tasks.batch.captures import find_captures
from smstream.flow.tasks.batch.folder import OutputFolder
from smstream.flow.tasks.batch.jobs import ProcessJob, SeparateJob
from smstream.flow.tasks.batch.run import for_workers, run_batch
from smstream.flow.tasks.batch.settings import BatchSettings
from smstream.monitor.views.report import Report
from tests.support.recordings import noise, samples_of, save_sigmf

OUT = Path("out")
JOURNAL = OUT / ".smstream-batch/journal"


@pytest.fixture(autouse=True)
def _two_captures_and_no_cluster(tmp_path, monkeypatch):
    def run_each(_, task, items):
        with ThreadPoolExecutor(1) as pool:
            yield from zip(items, pool.map(task, items), strict=True)

    monkeypatch.setattr(cluster, "connected", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(cluster, "run_each", run_each)
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        np.save(name, noise(seed=seed))


def batch(inputs=("a.npy", "b.npy"), looks=(60,), **settings):
    """The error of each capture that was not skipped, by name. Success is an empty one."""
    values = {"output": "out", "algorithm": "delay-and-sum"} | settings
    signals, seen = [BatchSettings(inputs=inputs, look=look, **values) for look in looks], []
    run_batch(
        signals,
        ProcessJob([for_workers(each) for each in signals], Report),
        lambda each, *_: seen.append(each),
    )
    return {result.name: result.error for result in filter(None, seen)}


def table():
    return list(csv.DictReader((OUT / "batch.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    "change",
    [
        lambda: np.save("a.npy", noise(700)),
        (OUT / "a.sigmf-meta").unlink,
        lambda: os.truncate(OUT / "a.sigmf-data", 80),
        lambda: JOURNAL.write_bytes(
            JOURNAL.read_bytes().replace(b'"fingerprint": "', b'"fingerprint": "0', 1)
        ),
    ],
    ids=["input", "deleted", "cut short", "journal"],
)
def test_only_what_has_changed_is_done_again(change):
    assert batch() == {"a": "", "b": ""}
    assert batch() == {}
    change()
    assert batch() == {"a": ""}
    assert len(samples_of([OUT / "a.sigmf-meta"])) == len(np.load("a.npy"))


def test_other_settings_replace_the_results_and_force_repeats_them():
    batch(trace="trace.npy")
    assert batch(looks=(70,)) == {"a": "", "b": ""}
    assert not list(OUT.glob("*trace*"))
    assert batch(looks=(70,), jobs=3) == {}
    assert batch(looks=(70,), force=True) == {"a": "", "b": ""}


def test_annotated_metadata_and_a_moved_archive_are_still_done(tmp_path, monkeypatch):
    batch()
    with (OUT / "a.sigmf-meta").open("a") as metadata:
        metadata.write("\n")
    moved = tmp_path / "moved"
    moved.mkdir()
    for name in ("a.npy", "b.npy", "out"):
        Path(name).rename(moved / name)
    assert batch(("moved/a.npy", "moved/b.npy"), output="moved/out") == {}


def test_a_file_that_is_not_this_captures_result_is_kept():
    batch(["a.npy"])
    Path("other").mkdir()
    np.save("other/a.npy", noise(50))
    (OUT / "b.sigmf-data").write_text("mine")
    errors = batch(("other/a.npy", "b.npy"))
    assert all("already exists; add --force" in errors[name] for name in "ab")
    assert ((OUT / "b.sigmf-data").read_text(), len(samples_of([OUT / "a.sigmf-meta"]))) == ("mine", 600)


def test_a_sigmf_pair_is_one_capture_and_is_never_overwritten():
    save_sigmf(Path("c.sigmf-meta"), noise().tobytes())
    pair = ("c.sigmf-data", "c.sigmf-meta")
    assert batch(pair) == {"c": ""}
    assert batch(pair[::-1]) == {}
    assert "is an input" in batch(pair, output=".", force=True)["c"]
    assert Path("c.sigmf-data").read_bytes() == noise().tobytes()


def test_the_table_keeps_earlier_rows_and_no_name_is_a_formula():
    Path("b.npy").rename("=1+1.npy")
    batch(["a.npy"])
    assert "missing.npy" in batch(["=1+1.npy", "missing.npy"])["missing"]
    assert [(row["input"], row["status"]) for row in table()] == [
        ("a.npy", "done"), ("'=1+1.npy", "done"), ("missing.npy", "failed")
    ]  # fmt: skip


def test_a_warning_stays_with_its_capture():
    os.truncate("b.npy", Path("b.npy").stat().st_size - 1000)
    batch()
    assert ["b.npy" in row["notes"] for row in table()] == [False, True]


@pytest.mark.parametrize(
    ("settings", "outputs"),
    [
        ({"looks": (60, 110)}, "a-110deg.sigmf-meta a-60deg.sigmf-meta"),
        ({"demod": "fm", "rate": 48e3}, "a.wav"),
        ({"plot": "report.svg"}, "a-report.svg a.sigmf-meta"),
    ],
)
def test_the_flags_of_process_name_the_outputs(settings, outputs):
    assert batch(["a.npy"], **settings) == {"a": ""}
    assert table()[0]["output"] == outputs


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"inputs": ("a.npy", "A.cf32")}, "a.npy and A.cf32 would both be written as A"),
        ({"inputs": ("kraken://127.0.0.1:1",)}, "only files"),
        ({"output": "-"}, "only files"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "drop one"),
        ({"loop": True}, "never finish"),
        ({"state": "state.npz"}, "depend on the captures before it"),
        ({"trace": "elsewhere/trace.npy"}, "give only a name"),
    ],
)
def test_refusals_come_before_anything_is_written(settings, complaint):
    with pytest.raises(SettingError, match=complaint):
        batch(**settings)
    assert not OUT.exists()


def test_a_folder_that_is_busy_or_from_a_later_release_is_refused():
    with OutputFolder(OUT, [], force=False), pytest.raises(OutputError, match="another batch"):
        batch()
    JOURNAL.write_text('{"version": 2}')
    with pytest.raises(OutputError, match="version 2; upgrade"):
        batch()


def test_a_damaged_journal_costs_only_its_own_line():
    batch()
    _, first, second = JOURNAL.read_text().split("\n")
    values = st.sampled_from([None, -1, "x", [], [1], {}, {"../a.npy": 1}, {"/a": 1}, {"\0": 1}])

    @given(st.sampled_from(sorted(json.loads(first))), values, st.integers(1, 2 * len(first)))
    def check(key, value, kept):
        JOURNAL.write_text(json.dumps(json.loads(first) | {key: value})[:kept] + "\n" + second)
        assert "b" not in batch()
        assert Path("a.npy").exists()

    check()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "look is needed"),
        ({"separate": True, "look": 60}, "look is for process"),
        ({"separate": True, "demod": "fm"}, "demod is for process"),
    ],
)
def test_each_kind_of_job_takes_only_its_own_flags(settings, words):
    with pytest.raises(SettingError, match=words):
        BatchSettings(inputs=("a.npy",), output="out", **settings)


def test_a_capture_of_nan_fails_and_a_few_are_noted():
    x = noise()
    np.save("a", x * np.nan)
    x[100:103] = np.nan
    np.save("b", x)
    assert batch() == {"a": "every sample is NaN or Inf; record it again", "b": ""}
    assert not list(OUT.glob("a*"))
    assert "3 snapshots held NaN" in table()[1]["notes"]


def test_a_full_disk_keeps_nothing_and_says_so(monkeypatch):
    def write_some(file, content):
        if file.write(content[:4000]) < len(content):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("smstream.formats.base.output.write_all", write_some)
    (error,) = batch(["a.npy"]).values()
    assert error == "cannot write out/a.sigmf-meta: No space left on device; nothing was kept"
    assert not list(OUT.glob("a*"))


@pytest.mark.slow
def test_a_separation_that_breaks_off_is_not_said_to_be_kept():
    def break_off(done, total):
        if done > 40_000:
            raise InputError("the disk went away")

    np.save("a", noise(60_000))
    settings = BatchSettings(inputs="a.npy", output="out", separate=True, no_align=True)
    with pytest.raises(InputError, match=r"^the disk went away$"):
        SeparateJob(for_workers(settings), print).run(*find_captures(["a.npy"]), Path(), break_off)
