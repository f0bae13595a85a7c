"""NumPy and MATLAB files."""

import itertools
import struct
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from smstream.errors import InputError, SettingError, SmstreamError
from smstream.formats.base import storage
from tests.support.environment import shared
from tests.support.recordings import SAVERS, frames_of, noise, samples_of, save, save_v73

X = noise()


@pytest.fixture(params=["npz", "v5", "v7", "v7.3"])
def saved(request, tmp_path):
    def save_variables(**variables):
        if request.param == "npz":
            np.savez(tmp_path / "x.npz", **variables)
            return tmp_path / "x.npz"
        if request.param == "v7.3":
            return save_v73(tmp_path / "x.mat", **variables)
        scipy.io.savemat(tmp_path / "x.mat", variables, do_compression=request.param == "v7")
        return tmp_path / "x.mat"

    return save_variables


def test_the_one_complex_matrix_is_picked(saved):
    path = saved(times=np.zeros((900, 9)), gain=1j, reference=X[:, 0], iq=X)
    np.testing.assert_array_equal(samples_of(path), X)
    np.testing.assert_array_equal(samples_of(path, variable="reference"), X[:, :1])


def test_two_complex_matrices_need_a_name(saved):
    path = saved(first=X, second=2 * X)
    with pytest.raises(SettingError, match=r"variable is needed.*first \(600 x 4 complex.*second"):
        frames_of(path)
    with pytest.raises(SettingError, match="did you mean 'second'"):
        frames_of(path, variable="secnod")
    np.testing.assert_array_equal(samples_of(path, variable="second"), 2 * X)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
def test_a_variable_for_each_channel(saved, shape):
    path = saved(**{f"rx{channel}": X[:, channel].reshape(shape) for channel in range(4)})
    with pytest.raises(SettingError, match="one for each channel"):
        frames_of(path)
    np.testing.assert_array_equal(samples_of(path, variable=["rx2", "rx0"], channels=2), X[:, [2, 0]])
    with pytest.raises(SettingError, match="given twice"):
        frames_of(path, variable=["rx0", "rx0"])


def test_large_variables_that_are_not_read_are_named(saved, caplog):
    frames_of(saved(weights=X[0], i=X.real, q=X.imag))
    assert "reading weights" in caplog.text
    assert "and not i (600 x 4" in caplog.text


def test_a_square_matrix_needs_a_layout(saved):
    path = saved(x=X[:4])
    with pytest.raises(SettingError, match="layout is needed"):
        frames_of(path)
    np.testing.assert_array_equal(samples_of(path, layout="interleaved"), X[:4])
    np.testing.assert_array_equal(samples_of(path, layout="planar"), X[:4].T)


def test_a_short_matrix_is_a_guess_that_channels_settles(saved, caplog):
    path = saved(x=X[:3])
    np.testing.assert_array_equal(samples_of(path, channels=4), X[:3])
    assert not caplog.text
    np.testing.assert_array_equal(samples_of(path), X[:3].T)
    assert "--channels" in caplog.text


@pytest.mark.parametrize("shape", [(1, 4, 600), (4, 600, 1)])
def test_axes_of_one_are_ignored(saved, shape):
    np.testing.assert_array_equal(samples_of(saved(x=X.T.reshape(shape))), X)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (X.real, "real-valued"),
        (X.reshape(30, 10, 2, 4), "30 x 10 x 2 x 4"),
        (np.zeros((300, 301), "c8"), "300 channels"),
        (X[:0], "no whole snapshot"),
    ],
)
def test_other_arrays_are_refused_by_name(saved, value, message):
    with pytest.raises(InputError, match=message):
        frames_of(saved(x=value))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_packets_are_joined_in_any_order_of_axes(saved, order, caplog):
    path = saved(x=np.ascontiguousarray(X.reshape(6, 100, 4).transpose(order)))
    axes = ",".join(("packet", "time", "channel")[axis] for axis in order)
    np.testing.assert_array_equal(samples_of(path, axes=axes, frame_size=70), X)
    assert not caplog.text
    np.testing.assert_array_equal(samples_of(path), X)
    assert (
        f"ambiguous: joining 6 packets of 100 snapshots on 4 channels; confirm with --axes {axes}"
        in caplog.text
    )


def test_flags_settle_which_axis_is_which(saved):
    path = saved(x=X.reshape(2, 300, 4))
    np.testing.assert_array_equal(samples_of(path, channels=4), X)
    with pytest.raises(SettingError, match="channels is 5"):
        frames_of(path, channels=5)
    path = saved(x=X.reshape(4, 150, 4))
    with pytest.raises(SettingError, match=r"axes is needed.*ambiguous"):
        frames_of(path, channels=4)
    np.testing.assert_array_equal(samples_of(path, axes="Packets, time, channels"), X)
    np.testing.assert_array_equal(samples_of(saved(x=X[None]), axes="packet,time,channel"), X)
    with pytest.raises(SettingError, match="axes is for three axes"):
        frames_of(saved(x=X), axes="packet,time,channel")


def test_a_cut_off_array_gives_its_whole_packets(tmp_path):
    np.save(path := tmp_path / "x.npy", X.reshape(6, 100, 4))
    np.testing.assert_array_equal(samples_of(save(path, path.read_bytes()[:-1])), X[:500])


def test_packets_written_by_matlab_itself():
    path = shared("recordings/wifi/samples.mat")
    packets = scipy.io.loadmat(path)["samples"].astype("c8")
    np.testing.assert_array_equal(samples_of(path, frame_size=4096), np.vstack(packets.transpose(2, 0, 1)))


def test_nothing_is_unpickled(tmp_path):
    class LeavesAMark:
        def __reduce__(self):
            return open, (str(tmp_path / "mark"), "w")

    pickled = np.array([LeavesAMark()])
    np.save(tmp_path / "x.npy", pickled)
    np.savez(tmp_path / "x.npz", notes=pickled, x=X)
    with pytest.raises(InputError, match="object"):
        frames_of(tmp_path / "x.npy")
    np.testing.assert_array_equal(samples_of(tmp_path / "x.npz"), X)
    assert not (tmp_path / "mark").exists()


def test_a_file_written_by_matlab_itself():
    path = shared("recordings/signal118.mat")
    np.testing.assert_array_equal(samples_of(path, frame_size=4096), scipy.io.loadmat(path)["X"])


def test_big_endian_doubles_that_matlab_stored_as_small_integers(tmp_path):
    def element(kind, body):
        return struct.pack(">II", kind, len(body)) + body + bytes(-len(body) % 8)

    description = (
        element(6, struct.pack(">II", 0x806, 0)) + element(5, struct.pack(">ii", 3, 2)) + element(1, b"x")
    )
    parts = element(2, bytes([1, 2, 3, 4, 5, 200])) + element(3, struct.pack(">6h", -1, 0, 0, 0, 0, 300))
    path = save(tmp_path / "x.mat", b"MATLAB".ljust(124) + b"\1\0MI" + element(14, description + parts))
    expected = [[1 - 1j, 4], [2, 5], [3, 200 + 300j]]
    np.testing.assert_array_equal(scipy.io.loadmat(path)["x"], expected)
    np.testing.assert_array_equal(samples_of(path), expected)


def test_matlab_v4_is_refused_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": X}, format="4")
    with pytest.raises(InputError, match="-v7"):
        frames_of(tmp_path / "x.mat")


def test_hdf5_cannot_lead_to_another_file(tmp_path):
    other, path = save_v73(tmp_path / "other.mat", x=X), save_v73(tmp_path / "x.mat")
    with h5py.File(path, "r+") as file:
        file["linked"] = h5py.ExternalLink(other, "x")
        file.create_dataset("elsewhere", (4, 10), "c8", external=str(other))
    for variable in ("linked", "elsewhere"):
        with pytest.raises(InputError, match="link"):
            frames_of(path, variable=variable)


def test_v73_without_h5py_names_the_extra(tmp_path, monkeypatch):
    path = save_v73(tmp_path / "x.mat", x=X)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(SmstreamError, match="hdf5"):
        frames_of(path)


@pytest.mark.parametrize("name", ["mat v7 transposed", "npz compressed planar", "archive .gz"])
def test_what_must_be_unpacked_whole_has_a_limit(name, tmp_path, monkeypatch):
    paths, _ = SAVERS[name](tmp_path / "x", X)
    monkeypatch.setattr(storage, "MAX_UNPACKED_BYTES", X.nbytes - 1)
    with pytest.raises(InputError, match="must be unpacked whole"):
        frames_of(paths)
