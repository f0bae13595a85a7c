import itertools
import json

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError, SettingError, SmstreamError
from smstream.formats import create_recording
from smstream.stream.frame import Frame
from tests.support.environment import shared
from tests.support.recordings import (
    frames_of,
    noise,
    quantised,
    samples_of,
    save,
    save_archive,
    save_collection,
    save_sigmf,
)

X = noise()
GEOMETRY = "spatial:element_geometry"
LINE = [[0, y, 0] for y in (0.45, 0.15, -0.15, -0.45)]
POINTS = [{"point": point} for point in LINE]
DATATYPES = {"ci8": "i1", "cu8": "u1"} | {
    f"c{kind}{bits}_{order}": f"{mark}{kind}{bits // 8}"
    for kind, bits in (("f", 32), ("f", 64), ("i", 32), ("u", 32), ("i", 16), ("u", 16))
    for order, mark in (("le", "<"), ("be", ">"))
}


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_agrees_with_the_sigmf_package(datatype, tmp_path):
    path = save_sigmf(tmp_path / "x", quantised(X, DATATYPES[datatype]), datatype=datatype)
    np.testing.assert_allclose(samples_of(path), X, atol=0.006)
    np.testing.assert_allclose(samples_of(path), sigmf.fromfile(path).read_samples(), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        *[(name, 1) for name in ("cf32.sigmf-meta", "cf32.sigmf-data", "set.sigmf-collection")],
        *[
            (name, 2**15)
            for name in ("ci16.sigmf-meta", "archive.sigmf", "archive.sigmf.gz", "archive.sigmf.zip")
        ],
    ],
)
def test_files_written_by_the_sigmf_package(name, scale):
    (frame,) = frames_of(shared(f"samples/ula4_{name}"))
    np.testing.assert_array_equal(frame.samples * scale, np.arange(1, 5) + 1j * np.arange(8)[:, None])
    assert (frame.rate_hz, frame.frequency_hz, frame.positions_m.tolist()) == (2.4e6, 433.92e6, LINE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_the_encoding_of_metadata_makes_no_difference(encoding, tmp_path):
    path = save_sigmf(tmp_path / "x", X)
    save(path, path.read_text().replace(",", ",\r\n").encode(encoding))
    np.testing.assert_array_equal(samples_of(path), X)


def test_quoted_numbers_and_names_as_macos_spells_them(tmp_path):
    save(tmp_path / "e\u0301te\u0301.bin", X)
    path = save_sigmf(tmp_path / "x", b"", channels="4", sample_rate="2.4e6", dataset="\u00e9t\u00e9.bin")
    np.testing.assert_array_equal(samples_of(path), X)
    assert frames_of(path)[0].rate_hz == 2.4e6


def test_captures_become_gaps_retunes_and_times(tmp_path):
    captures = [
        {
            "sample_start": 0,
            "global_index": 7000,
            "frequency": 1e8,
            "datetime": "2023-11-14T22:13:20.123456789Z",
        },
        {"sample_start": 100, "global_index": 7100, "frequency": 1e8},
        {"sample_start": 200, "global_index": 7250, "frequency": 1e8},
        {"sample_start": 300, "frequency": 2e8, "datetime": "2023-11-15T00:13:21+02:00"},
        {"sample_start": 400, "frequency": 2e8, "datetime": "2023-11-14T22:13:21Z"},  # within its last digit
        {"sample_start": 450, "frequency": 2e8, "datetime": "2023-11-14T22:13:29Z"},
        {"sample_start": 500, "global_index": 0},  # the radio restarted
    ]
    frames = frames_of(save_sigmf(tmp_path / "x", X, captures, sample_rate=1000), frame_size=60)
    assert [(f.first_sample, f.frequency_hz) for f in frames if f.gap] == [
        (250, 1e8),
        (350, 2e8),
        (500, 2e8),
        (550, None),
    ]
    assert [f.time_ns for f in frames[:3]] == [1_700_000_000_123_456_789, 1_700_000_000_183_456_789, None]
    assert frames[6].time_ns == 1_700_000_001 * 10**9
    np.testing.assert_array_equal(np.vstack([frame.samples for frame in frames]), X)


@pytest.mark.parametrize("base", [0, 5000])
def test_headers_trailers_and_either_reading_of_offset(base, tmp_path):
    save(tmp_path / "raw.bin", b"abc" + X[:250].tobytes() + b"defgh" + X[250:].tobytes() + b"ij")
    captures = [{"sample_start": base, "header_bytes": 3}, {"sample_start": base + 100}]
    captures.append({"sample_start": base + 250, "header_bytes": 5})
    path = save_sigmf(tmp_path / "x", b"", captures, dataset="raw.bin", trailing_bytes=2, offset=5000)
    np.testing.assert_array_equal(samples_of(path), X)


def test_samples_before_the_first_capture_are_kept(tmp_path):
    frames = frames_of(
        save_sigmf(tmp_path / "x", X, [{"sample_start": 50, "global_index": 950, "frequency": 5}])
    )
    assert [(f.first_sample, f.gap, f.frequency_hz) for f in frames[:2]] == [(0, False, 5), (50, False, 5)]


def test_a_collection_is_ordered_placed_and_phased_by_the_spatial_extension(tmp_path):
    for channel in range(4):
        stored = (X[:, channel] * 1j**channel).astype("c8")
        captures = [{"sample_start": 0, "spatial:phase_offset": 90 * channel}]
        save_sigmf(tmp_path / f"ch{channel}", stored, captures, 1, **{"spatial:channel_index": channel})
    streams = [["ch3", "older form"], {"name": "ch0"}, {"name": "ch1.sigmf-meta"}]
    path = save_collection(tmp_path / "set.sigmf-collection", streams, **{GEOMETRY: POINTS})
    for source in (path, save_archive(tmp_path / "set.sigmf.zip", list(tmp_path.iterdir()))):
        (frame,) = frames_of(source, frame_size=600)
        np.testing.assert_allclose(frame.samples, X[:, [0, 1, 3]], atol=1e-6)
        assert frame.positions_m.tolist() == [LINE[0], LINE[1], LINE[3]]


def test_a_gap_in_one_channel_is_a_gap_in_all_and_is_reported(tmp_path, caplog):
    captures = [{"sample_start": 0}, {"sample_start": 100, "global_index": 110}]
    paths = [save_sigmf(tmp_path / name, X[:, 0], captures[:n], 1) for name, n in (("a", 1), ("b", 2))]
    assert [frame.first_sample for frame in frames_of(paths) if frame.gap] == [110]
    assert "out of step" in caplog.text


@pytest.mark.parametrize("geometry", [POINTS[:3], [*POINTS[:3], {"unknown": True}]])
def test_partial_geometry_is_ignored_with_a_warning(geometry, tmp_path, caplog):
    assert frames_of(save_sigmf(tmp_path / "x", X, [{GEOMETRY: geometry}]))[0].positions_m is None
    assert "does not place all 4 channels" in caplog.text


def test_an_archive_of_two_recordings_needs_a_name(tmp_path):
    (
        save_sigmf(tmp_path / "one", X),
        save_sigmf(tmp_path / "two", 2 * X),
        save(tmp_path / "._two.sigmf-meta", b""),
    )
    path = save_archive(tmp_path / "both.sigmf", sorted(tmp_path.iterdir()))
    with pytest.raises(SettingError, match=r"variable is needed.* one, two$"):
        frames_of(path)
    np.testing.assert_array_equal(samples_of(path, variable="two"), 2 * X)


def test_metadata_cannot_point_outside_its_folder(tmp_path):
    outside = save_sigmf(tmp_path / "outside", X).with_suffix(".sigmf-data")
    (folder := tmp_path / "folder").mkdir()
    (folder / "link").symlink_to(outside)
    (folder / "link.sigmf-meta").symlink_to(outside.with_suffix(".sigmf-meta"))
    for name in ("../outside.sigmf-data", str(outside), "..\\outside.sigmf-data", "link"):
        collection = save_collection(
            folder / "x.sigmf-collection", [{"name": name.removesuffix(".sigmf-data")}]
        )
        for path in (save_sigmf(folder / "x", X, dataset=name), collection):
            with pytest.raises(InputError, match="outside its folder"):
                frames_of(path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "ri16_le"}, r"real-valued \(ri16_le\)"),
        ({"datatype": "cf16_le"}, "core:datatype must be a complex SigMF datatype"),
        ({"channels": 10**6}, "1 to 256"),
        ({"sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"metadata_only": True}, "no samples"),
        ({"extensions": [{"name": "secret", "version": "1", "optional": False}]}, "extension 'secret'"),
        ({"extensions": [{"name": "smstream", "version": "2.0.0", "optional": True}]}, "version 2.0.0"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(fields, message, tmp_path):
    with pytest.raises(InputError, match=message):
        frames_of(save_sigmf(tmp_path / "x", X, **fields))


def test_any_value_under_any_key_is_read_or_refused(tmp_path):
    core = """datatype num_channels sample_rate offset dataset trailing_bytes extensions
        sample_start global_index header_bytes frequency datetime"""
    keys = [f"core:{key}" for key in core.split()]
    keys += [GEOMETRY, "spatial:channel_index", "spatial:phase_offset", "smstream:beamformer"]
    times = st.datetimes().map(lambda moment: f"{moment.isoformat()}Z")
    values = st.recursive(
        st.none() | st.booleans() | st.integers(0, 700) | st.integers() | st.floats() | st.text() | times,
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "name"]), inner)
        ),
        max_leaves=4,
    )
    tables = st.dictionaries(st.sampled_from(keys), values, max_size=2)
    path = save_sigmf(tmp_path / "x", X)

    @settings(max_examples=300)
    @given(tables, st.lists(tables, max_size=3))
    def check(header, captures):
        header = {"core:datatype": "cf32_le", "core:sample_rate": 1e3} | header
        path.write_text(json.dumps({"global": header, "captures": captures}))
        try:
            frames = frames_of(path, frame_size=1000)
        except SmstreamError:
            return
        assert all(b.first_sample >= a.next_sample for a, b in itertools.pairwise(frames))
        assert all(abs(frame.time_ns or 0) < 2**63 for frame in frames)

    check()


def test_calibration_captures_are_not_signal(tmp_path, caplog):
    x, marked = noise(), {"spatial:calibration": {"caltype": "xcorr"}}
    captures = [
        {"sample_start": start, **(marked if start in (0, 300) else {})} for start in (0, 100, 300, 350)
    ]
    path = save_sigmf(tmp_path / "x", x, captures)
    frames = frames_of(path)
    assert [(f.first_sample, len(f), f.gap) for f in frames] == [(0, 200, False), (200, 250, True)]
    np.testing.assert_array_equal(samples_of(path), np.vstack([x[100:300], x[350:]]))
    assert "skipping 150 of the 600 snapshots" in caplog.text
    np.testing.assert_array_equal(samples_of(path, captures="calibration"), np.vstack([x[:100], x[300:350]]))
    np.testing.assert_array_equal(samples_of(path, captures="all"), x)
    with pytest.raises(InputError, match=r"only calibration.*--captures calibration"):
        frames_of(save_sigmf(tmp_path / "x", x, captures[:1]))


def test_a_radios_own_clock_is_not_written_as_a_date(tmp_path):
    with create_recording(tmp_path / "x.sigmf-meta", force=False) as writer:
        writer.write(Frame(samples=noise(), time_ns=5_500_000_000))
    assert "core:datetime" not in (tmp_path / "x.sigmf-meta").read_text()
