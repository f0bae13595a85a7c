"""What the tests of sample files check, on files that the same programs write here and now."""

import numpy as np
import pytest
import sigmf

from smstream.dsp.spatial.settings import ArraySettings
from smstream.protocols.heimdall import HEADER_BYTES, parse_header
from tests.support.heimdall import CALIBRATION, DUMMY, frame_bytes
from tests.support.radios import flowgraph, pattern, result_of  # noqa: F401
from tests.support.recordings import frames_of, save

X = pattern(8)
LINE = [[0, y, 0] for y in (0.45, 0.15, -0.15, -0.45)]


def by_the_sigmf_package(stem, data, datatype="cf32_le", points=LINE):
    fields = {
        "core:datatype": datatype,
        "core:num_channels": len(points),
        "core:sample_rate": 2.4e6,
        "core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": True}],
        "spatial:num_elements": len(LINE),
        "spatial:channel_index": LINE.index(points[0]),
    }
    recording = sigmf.SigMFFile(data_file=save(stem.with_suffix(".sigmf-data"), data), global_info=fields)
    geometry = [{"point": point} for point in points]
    recording.add_capture(0, {"core:frequency": 433.92e6, "spatial:element_geometry": geometry})
    recording.tofile(stem.with_suffix(".sigmf-meta"))
    return recording


def assert_is_the_line(path, scale=1):
    (frame,) = frames_of(path)
    np.testing.assert_array_equal(frame.samples * scale, X)
    assert (frame.rate_hz, frame.frequency_hz, frame.positions_m.tolist()) == (2.4e6, 433.92e6, LINE)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.zip"])
def test_recordings_and_archives_of_the_sigmf_package(tmp_path, suffix):
    recording = by_the_sigmf_package(tmp_path / "x", X.view("f4").astype("<i2"), "ci16_le")
    if not (path := tmp_path / f"x{suffix}").exists():
        recording.tofile(path)
    assert_is_the_line(path, 2**15)


def test_a_collection_of_the_sigmf_package(tmp_path):
    for c, point in enumerate(LINE):
        by_the_sigmf_package(tmp_path / f"ch{c}", X[:, c], points=[point])
    collection = sigmf.SigMFCollection([f"ch{c}.sigmf-meta" for c in range(4)], base_path=tmp_path)
    collection.set_collection_field("spatial:element_geometry", [{"point": point} for point in LINE])
    collection.tofile(tmp_path / "set.sigmf-collection")
    assert_is_the_line(tmp_path / "set.sigmf-collection")


def test_broadside_angles_are_the_azimuth_of_sigmf(tmp_path):
    """An azimuth of 30 is towards -y."""
    by_the_sigmf_package(tmp_path / "x", X)
    (frame,) = frames_of(tmp_path / "x.sigmf-meta")
    a = ArraySettings(angles="broadside").build_array(4, frame.frequency_hz, frame.positions_m).steering(30)
    np.testing.assert_allclose(np.angle(a[1:] / a[:-1], deg=True), 360 * 0.3 * 0.5 / 0.69089, atol=0.01)


def test_a_kraken_stream_that_starts_with_a_dummy_and_a_calibration_frame(tmp_path):
    shared = {"rate": 2_400_000, "frequency": 433_920_000}
    frames = [
        frame_bytes(X[:0], frame_type=DUMMY, index=0, **shared),
        frame_bytes(-X, frame_type=CALIBRATION, index=1, **shared),
        frame_bytes(X, index=2, **shared),
    ]
    headers = [parse_header(frame[:HEADER_BYTES]) for frame in frames]
    assert [(each.usable, each.payload_bytes) for each in headers] == [(False, 0), (False, 256), (True, 256)]
    (frame,) = frames_of(save(tmp_path / "stream.bin", b"".join(frames)))
    np.testing.assert_array_equal(frame.samples, X)
    assert (frame.rate_hz, frame.frequency_hz) == (2.4e6, 433.92e6)


def test_a_clock_that_gnu_radio_sets_midway_is_a_gap_but_no_loss(flowgraph, tmp_path):  # noqa: F811
    script = """
        tags = [tag(5, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.25)))]
        options = 2.4e6, 1, blocks.GR_FILE_FLOAT, True, 1000, pmt.make_dict()
        sinks = [blocks.file_meta_sink(32, f"{apart}.dat", *options, apart) for apart in (False, True)]
        for sink in sinks:
            top.connect(blocks.vector_source_c(pattern(8, 4).ravel(), False, 4, tags), sink)
        top.run()
        print([sink.close() for sink in sinks])
    """
    result_of(flowgraph(script))
    for name in ("False.dat", "True.dat"):
        found = [(frame.first_sample, frame.gap, frame.time_ns) for frame in frames_of(tmp_path / name)]
        assert found == [(0, False, None), (5, True, 1_700_000_000_250_000_000)]
