"""Every file that smstream parses is refused by name when it is too large, too deep or damaged."""

import gzip
import json
import struct
import tarfile
import tomllib
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError, SmstreamError
from smstream.files import MAX_NESTING, parse_json, read_toml
from smstream.flow.beam.calibration_file import CalibrationFile
from smstream.flow.beam.state_file import StateFile
from smstream.flow.graph.flowgraph import load_flowgraph as load_blocks
from smstream.formats import gnuradio_meta, kraken
from smstream.formats.base import packets
from smstream.formats.sigmf import folders
from smstream.sim.scene import load_scene
from smstream.stream.link.keys import load_keys
from tests.support.environment import ROOT
from tests.support.recordings import SAVERS, frames_of, noise, save, save_v73

RELEASED = ROOT / "tests/released/1"
HOSTILE_TOML = {
    "dotted key": ("a." * 30_000 + "a = 1", "over 32 deep"),
    "quoted parts": ("\"#\" . '='." * 15_000 + "a = 1", "over 32 deep"),
    "table": ("[" + "a." * 30_000 + "a]", "over 32 deep"),
    "inline key": ('s = """\n#"""\nt = {' + "a." * 30_000 + "a = 1}", "over 32 deep"),
    "lists": ("a = " + "[" * 30_000 + "]" * 30_000, "over 32 deep"),
    "a few lists": ("a = " + "[" * 40 + "]" * 40, "over 32 deep"),
    "digits": ("a = " + "9" * 30_000, "not valid TOML"),
    "hex digits": ("a = 0x" + "f" * 30_000, "not valid TOML"),
    "open strings": ('a = "' + '\\"' * 300_000, "not valid TOML"),
    "size": ("\n" * 2**21, "over 1 MiB"),
}


def load_flowgraph(path):
    return load_blocks(path, path.parent)


@pytest.mark.parametrize("load", [load_scene, load_flowgraph, CalibrationFile])
@pytest.mark.parametrize("kind", HOSTILE_TOML)
def test_toml_has_limits(tmp_path, load, kind):
    text, message = HOSTILE_TOML[kind]
    with pytest.raises(InputError, match=f"x.toml .*{message}"):
        load(save(tmp_path / "x.toml", text.encode()))


@given(
    st.lists(st.sampled_from(['"', "'", '"""', "'''", "\\", "#", "\n", "." * 40]), max_size=6).map("".join)
)
@settings(max_examples=120)
def test_dots_count_in_keys_but_never_in_strings_or_comments(tmp_path, inside):
    for quote in ('"', "'", '"""', "'''", "1 #"):
        text = f"a = {quote}{inside}{quote}\n"
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
        assert read_toml(save(tmp_path / "x.toml", text.encode())) == expected
        with pytest.raises(InputError, match="deep"):  # with no value, tomllib would give another error
            read_toml(save(tmp_path / "x.toml", (text + "b." * 40).encode()))


def test_json_has_limits():
    assert parse_json("[" * MAX_NESTING + "]" * MAX_NESTING, "x")
    for depth in (MAX_NESTING + 1, 100_000):
        with pytest.raises(InputError, match="x nests"):
            parse_json("[" * depth + "]" * depth, "x")
    with pytest.raises(InputError, match="over 8,000,000 values"):
        parse_json("[" + "{}," * 4_000_000 + "{}]", "x")


def many_zip_members(path):
    with zipfile.ZipFile(path := path.with_suffix(".npz"), "w") as archive:
        for number in range(10_001):
            archive.writestr(f"{number}.npy", b"")
    return path


def long_tar_header(path):
    header = tarfile.TarInfo("x")
    header.type, header.size = tarfile.XHDTYPE, 2**32
    return save(path.with_suffix(".sigmf.gz"), gzip.compress(header.tobuf(tarfile.GNU_FORMAT) + bytes(2**20)))


def huge_hdf5_chunk(path):
    with h5py.File(save_v73(path := path.with_suffix(".mat")), "r+") as file:
        file.create_dataset("x", (4, 2**26), "c8", chunks=(4, 2**26), compression="gzip")
    return path


def many_captures(path):
    meta = {"global": {"core:datatype": "cf32"}, "captures": [{}] * 1_000_001}
    return save(path.with_suffix(".sigmf-meta"), json.dumps(meta).encode())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (many_zip_members, "over 10,000 members"),
        (long_tar_header, "a header of 4294967296 bytes"),
        (huge_hdf5_chunk, "chunks of over 256 MiB"),
        (many_captures, "over 1,000,000 captures"),
        (lambda p: save(p.with_suffix(".sigmf"), tarfile.TarInfo("x").tobuf() * 10_001), "10,000 members"),
        (
            lambda p: save(p, b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 14, 0) * 10_001),
            "10,000 variables",
        ),
        (lambda p: save(p, b"\x93NUMPY\2\0\xff\xff\xff\x7f" + b"(" * 99_999), "damaged"),
    ],
    ids=["zip", "tar header", "hdf5", "sigmf", "tar", "mat", "npy"],
)
def test_recordings_have_limits(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        frames_of(make(tmp_path / "x"))


@pytest.mark.parametrize(
    ("name", "module", "limit", "value", "message"),
    [
        ("iqf", kraken, "MAX_PARTS", 11, "over 11 frames"),
        ("file meta sink", gnuradio_meta, "MAX_PARTS", 2, "over 2 segments"),
        ("sigmf collection", folders, "MAX_METADATA_BYTES", 600, "takes the SigMF metadata over"),
    ],
)
def test_the_parts_of_a_recording_share_a_limit(tmp_path, monkeypatch, name, module, limit, value, message):
    paths, _ = SAVERS[name](tmp_path / "x", noise())
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=message):
        frames_of(paths)


def test_packets_that_must_be_loaded_whole_have_a_limit(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", noise().reshape(100, 4, 6))
    monkeypatch.setattr(packets, "MAX_LOADED_BYTES", 1000)
    with pytest.raises(InputError, match="must be loaded whole"):
        frames_of(tmp_path / "x.npy")


SCRIBBLES = st.binary(max_size=3) | st.sampled_from(
    [b"[", b"]]", b'"', b"\n", b"-", b".", b"=", b"{}", b"[]", b"9" * 30, b"e400", b"\\u0000", b"\xff" * 4]
)


@pytest.mark.parametrize(
    ("name", "intact", "load"),
    [
        ("x.toml", (ROOT / "examples/scenes/narrowband.toml").read_bytes(), load_scene),
        ("x.toml", (ROOT / "examples/flowgraphs/two-beams.toml").read_bytes(), load_flowgraph),
        ("x.toml", (RELEASED / "calibration.toml").read_bytes(), CalibrationFile),
        ("x.npz", (RELEASED / "state.npz").read_bytes(), lambda path: StateFile(path).load({})),
        (
            "x.key_secret",
            b'curve\n  secret-key = "' + b"0" * 40 + b'"\n',
            lambda path: load_keys(path.parent),
        ),
    ],
    ids=["scene", "flowgraph", "calibration", "state", "key"],
)
@pytest.mark.slow
def test_a_damaged_file_is_loaded_or_refused_by_name(tmp_path, name, intact, load):
    places = st.integers(0, len(intact))

    @settings(max_examples=150)
    @given(st.lists(st.tuples(places, st.integers(0, 4), SCRIBBLES), max_size=3), st.none() | places)
    def check(changes, cut):
        damaged = bytearray(intact)
        for place, length, scribble in changes:
            damaged[place : place + length] = scribble
        try:
            load(save(tmp_path / name, bytes(damaged[:cut])))
        except SmstreamError as error:
            assert name in str(error)  # noqa: PT017

    check()
