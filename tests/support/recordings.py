"""Saving samples as other programs do, and reading them back through smstream."""

import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile

from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from tests.support.heimdall import frame_bytes


def noise(length=600, channels=4, seed=0):
    """Complex64 snapshots with I and Q within ±0.9."""
    return np.random.default_rng(seed).uniform(-0.9, 0.9, (length, 2 * channels)).astype("f4").view("c8")


def frames_of(paths, frame_size=250, **settings):
    paths = paths if isinstance(paths, list) else [paths]
    with open_recording(paths, RecordingSettings(**settings)) as reader:
        frames = list(reader.frames(frame_size))
    for frame in frames:
        assert 0 < len(frame) <= frame_size
        assert frame.samples.dtype == np.complex64
        assert frame.samples.flags.c_contiguous
    assert sum(map(len, frames)) == reader.length
    return frames


def samples_of(paths, **settings):
    return np.vstack([frame.samples for frame in frames_of(paths, **settings)])


def quantised(x, dtype, scale=None, zero=None):
    """(n, 2m) numbers, I then Q. Integers span the type's range unless told otherwise."""
    dtype, parts = np.dtype(dtype), np.ascontiguousarray(x).view("f4").astype(float)
    if dtype.kind == "f":
        return parts.astype(dtype)
    scale = scale or 2 ** (8 * dtype.itemsize - 1)
    return np.round(parts * scale + (zero or scale * (dtype.kind == "u"))).astype(dtype)


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.tobytes())
    return path


def save_sigmf(path, data, captures=(), channels=4, datatype="cf32_le", **fields):
    """Keys without a namespace are in SigMF's core."""

    def named(table):
        return {key if ":" in key else f"core:{key}": value for key, value in table.items()}

    header = named({"version": "1.2.0", "datatype": datatype, "num_channels": channels, **fields})
    save(path.with_suffix(".sigmf-data"), data)
    meta = {"global": header, "captures": list(map(named, captures)), "annotations": []}
    return save(path.with_suffix(".sigmf-meta"), json.dumps(meta).encode())


def save_collection(path, streams, **fields):
    collection = {"core:version": "1.2.0", "core:streams": streams, **fields}
    return save(path, json.dumps({"collection": collection}).encode())


def save_archive(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for member in members:
                archive.write(member, f"inner/{member.name}")
    else:
        with tarfile.open(path, "w:" + path.suffix[1:].replace("sigmf", "")) as archive:
            for member in members:
                archive.add(member, f"inner/{member.name}")
    return path


def save_v73(path, options=None, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(stored):
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            file.create_dataset(name, data=stored, **options or {})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def wav_bytes(data, audio_channels, bits=32, encoding=3, before=b"", after=b"", size=None, magic=b"RIFF"):
    block = audio_channels * bits // 8
    fmt = struct.pack("<HHIIHH", encoding, audio_channels, 48_000, 48_000 * block, block, bits)
    if encoding == 0xFFFE:
        fmt += struct.pack("<HHIH14x", 22, bits, 0, 1)
    body = before + chunk(b"fmt ", fmt) + b"data" + struct.pack("<I", len(data) if size is None else size)
    return magic + struct.pack("<I", 4 + len(body + data + after)) + b"WAVE" + body + data + after


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def kiwi_bytes(x):
    """As kiwirecorder writes: a time stamp and a ``data`` chunk for every 512 samples."""
    numbers = quantised(x, "<i2")
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2 * x.shape[1], 12_000, 48_000, 4, 16))
    body += b"".join(
        chunk(b"kiwi", struct.pack("<BBII", 0, 0, *divmod(start * 10**9 // 12_000, 10**9)))
        + chunk(b"data", numbers[start : start + 512].tobytes())
        for start in range(0, len(x), 512)
    )
    return chunk(b"RIFF", body)


def linrad_bytes(x, start=b"\xff" * 4, mode=38, direction=1, seconds=1.7e9 + 0.25, tables=0):
    """By default as rsp-recorder writes. With no ``start``, as the oldest Linrad did."""
    antennas = x.shape[1]
    content = start and start + struct.pack("<ddi", seconds, 7.1, direction)
    content += struct.pack("<4iB", mode, antennas, 2 * antennas, 2_000_000, tables)
    for kind, sizes, floats in (
        (1, (6, 64, 0, 4, 0, 2_000_000, antennas, 16, 0, 0), 16 * (2 * antennas + 1)),
        (2, (4, 0, 0, antennas, 0, 0, 0, 0, 0, 0), 8 * 4 * antennas),
    ):
        if tables & kind:
            content += struct.pack(f"<10i{4 * floats}x10i", *sizes, *sizes)
    if not mode & 1:
        return content + quantised(x, "<i2").tobytes()
    numbers = np.floor(np.ascontiguousarray(x).view("f4").reshape(-1, 4).astype(float) * 2**17).astype(int)
    return content + b"".join(struct.pack("<4hB", *(n >> 2), (n & 3) @ [64, 16, 4, 1]) for n in numbers)


def meta_header(data_bytes, item_bytes=32, seconds=0, fraction=0.0, complex_items=True):
    """A File Meta Sink header for floats at 1 kS/s."""
    fields = {
        "version": struct.pack(">Bi", 3, 0),
        "rx_rate": struct.pack(">Bd", 4, 1000),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, seconds, 4, fraction),
        "size": struct.pack(">Bi", 3, item_bytes),
        "type": struct.pack(">Bi", 3, 5),
        "cplx": bytes([not complex_items]),
        "strt": struct.pack(">BQ", 11, 150),
        "bytes": struct.pack(">BQ", 11, data_bytes),
    }
    entries = (
        b"\x09\x07\x02\x00" + bytes([len(key)]) + key.encode() + value for key, value in fields.items()
    )
    return b"".join(entries) + b"\x06\x06"


def _with(function, suffix, prepare=lambda x: x, **options):
    def saver(stem, x):
        function(path := stem.with_suffix(suffix), prepare(x), **options)
        return [path], {}

    return saver


def _bare(suffix, dtype, **scaling):
    return lambda stem, x: (
        [save(stem.with_suffix(suffix), quantised(x, dtype, **scaling))],
        {"channels": x.shape[1]},
    )


def _sigmf(path, x):
    return save_sigmf(path, x, [{"sample_start": 0, "frequency": 1e8}], x.shape[1], sample_rate=1e6)


def _archived(path, x):
    meta = _sigmf(path.with_name("packed"), x)
    save_archive(path, [meta.with_suffix(".sigmf-data"), meta])


def _collection(path, x):
    streams = [_sigmf(path.with_name(f"ch{c}"), x[:, [c]]) for c in range(x.shape[1])]
    save_collection(path, [{"name": stream.stem, "hash": ""} for stream in streams])


def _mat(path, x, **options):
    scipy.io.savemat(path, {"fs": 1e6, "note": "text", "X": x}, **options)


def _segments(path, x):
    save(
        path,
        b"".join(meta_header(part.nbytes, x[0].nbytes) + part.tobytes() for part in np.array_split(x, 3)),
    )


def _per_channel(stem, x):
    paths = [stem.with_name(f"{stem.name}_ch{c}.dat") for c in range(x.shape[1])]
    return [save(path, quantised(x[:, [c]], "<i2")) for c, path in enumerate(paths)], {"format": "sc16"}


def _iqf(stem, x):
    parts = enumerate(np.array_split(x, 12))
    return sorted(
        save(stem.with_name(f"{stem.name}_{i}.iqf"), frame_bytes(part, index=i) + bytes(64))
        for i, part in parts
    ), {}


def _planar(stem, x):
    return [save(stem.with_suffix(".dat"), x.T)], {
        "format": "cf32",
        "channels": x.shape[1],
        "layout": "planar",
    }


def _wav(path, numbers):
    scipy.io.wavfile.write(path, 48_000, numbers)


# Each takes a path without an extension and (n, m) snapshots, and returns the inputs and their settings.
SAVERS = {
    "sigmf": _with(_sigmf, ".sigmf-meta"),
    "sigmf collection": _with(_collection, ".sigmf-collection"),
    **{f"archive {end}": _with(_archived, f".sigmf{end}") for end in ("", ".gz", ".xz", ".zip")},
    "cf32": _bare(".cf32", "<f4"),
    "cf64": _bare(".cf64", "<f8"),
    "ci16": _bare(".ci16", "<i2"),
    "ci8": _bare(".cs8", "i1"),
    "cu8": _bare(".cu8", "u1", scale=127.5, zero=127.5),
    "bladerf": _bare(".sc16q11", "<i2", scale=2048),
    "planar": _planar,
    "file per channel": _per_channel,
    "file meta sink": _with(_segments, ".dat"),
    "npy": _with(np.save, ".npy"),
    "npy transposed": _with(np.save, ".npy", np.transpose),
    "npy planar": _with(np.save, ".npy", lambda x: np.ascontiguousarray(x.T)),
    "npy fortran big-endian": _with(np.save, ".npy", lambda x: np.asfortranarray(x, ">c16")),
    "npz": _with(np.savez, ".npz", rate=1e6),
    "npz compressed": _with(np.savez_compressed, ".npz"),
    "npz compressed planar": _with(np.savez_compressed, ".npz", lambda x: np.ascontiguousarray(x.T)),
    "mat v5": _with(_mat, ".mat"),
    "mat v7 transposed": _with(_mat, ".mat", lambda x: x.T.astype(complex), do_compression=True),
    "mat v7.3": _with(lambda path, x: save_v73(path, X=x, fs=1e6), ".mat"),
    "mat v7.3 transposed": _with(lambda path, x: save_v73(path, {"compression": "gzip"}, X=x.T), ".mat"),
    "wav float": _with(_wav, ".wav", lambda x: quantised(x, "<f4")),
    "wav 16": _with(_wav, ".wav", lambda x: quantised(x, "<i2")),
    "wav 8": _with(_wav, ".wav", lambda x: quantised(x, "u1")),
    "wav kiwi": _with(save, ".wav", kiwi_bytes),
    "iqf": _iqf,
    "text": _with(np.savetxt, ".csv", lambda x: quantised(x, "<f4"), delimiter=",", fmt="%.9g"),
    "text complex": _with(np.savetxt, ".txt"),
}
