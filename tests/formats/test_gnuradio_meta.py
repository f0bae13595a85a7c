import subprocess

import numpy as np
import pytest

from smstream.errors import InputError
from tests.support.environment import require, shared
from tests.support.recordings import frames_of, meta_header, noise, samples_of, save

X = noise(2000)

# A USRP's tags: tuned at the start, an overflow of 250 samples at 700, a retune at 1500.
FLOWGRAPH = """
import pmt
from gnuradio import blocks, gr
import numpy as np

def time(fraction):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(fraction))

tags = [
    gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})
    for offset, key, value in [
        (0, "rx_time", time(0.25)), (0, "rx_rate", pmt.from_double(1e6)),
        (0, "rx_freq", pmt.from_double(1e8)), (400, "burst", pmt.PMT_T),
        (700, "rx_time", time(0.25095)), (1500, "rx_freq", pmt.from_double(2e8)),
    ]
]
top = gr.top_block()
samples = np.fromfile("x.cf32", np.complex64).tolist()
sinks = []
for name, detached in (("inline.dat", False), ("detached.dat", True)):
    options = 1e6, 1, blocks.GR_FILE_FLOAT, True, 300, pmt.make_dict(), detached
    sinks.append(blocks.file_meta_sink(32, name, *options))
    top.connect(blocks.vector_source_c(samples, False, 4, tags), sinks[-1])
top.connect(blocks.vector_source_c(samples, False, 4), plain := blocks.file_sink(32, "plain.dat"))
top.run()
for sink in (*sinks, plain):
    sink.close()
"""


def test_files_from_a_real_flowgraph(tmp_path, caplog):
    python = ["/usr/bin/python3", "-c"]
    require(subprocess.run([*python, "import gnuradio"], capture_output=True).returncode == 0, "gnuradio")
    save(tmp_path / "x.cf32", X)
    subprocess.run([*python, FLOWGRAPH], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(samples_of(tmp_path / "plain.dat", format="cf32", channels=4), X)
    for name in ("inline.dat", "detached.dat", "detached.dat.hdr"):
        frames = frames_of(tmp_path / name)
        np.testing.assert_array_equal(np.vstack([frame.samples for frame in frames]), X)
        assert [(f.first_sample, f.frequency_hz) for f in frames if f.gap] == [(950, 1e8), (1750, 2e8)]
        assert all(f.time_ns == 1_700_000_000_250_000_000 + 1000 * f.first_sample for f in frames)
        assert frames[0].rate_hz == 1e6
    assert not caplog.text


@pytest.mark.parametrize("name", ["gr_meta_inline.dat", "gr_meta_detached.dat"])
def test_a_clock_that_is_set_midway_is_a_gap_but_no_loss(name):
    frames = frames_of(shared(f"samples/{name}"))
    assert [(f.first_sample, f.gap, f.time_ns) for f in frames] == [
        (0, False, None),
        (5, True, 1700000000250000000),
    ]


def test_a_killed_flowgraph_leaves_the_last_size_at_zero(tmp_path):
    headers, parts = (meta_header(X[:500].nbytes), meta_header(0)), (X[:500].tobytes(), X[500:].tobytes())
    inline = save(tmp_path / "inline.dat", headers[0] + parts[0] + headers[1] + parts[1])
    save(tmp_path / "detached.dat.hdr", b"".join(headers))
    for path in (inline, save(tmp_path / "detached.dat", X)):
        np.testing.assert_array_equal(samples_of(path), X)


def test_a_cut_off_header_ends_the_recording(tmp_path, caplog):
    path = save(tmp_path / "x.dat", meta_header(X.nbytes) + X.tobytes() + meta_header(0)[:70])
    np.testing.assert_array_equal(samples_of(path), X)
    assert "the last 70 bytes" in caplog.text


def test_real_items_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"real-valued.*float32"):
        frames_of(save(tmp_path / "x.dat", meta_header(X.nbytes, complex_items=False) + X.tobytes()))
