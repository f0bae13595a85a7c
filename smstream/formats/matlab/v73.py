"""MATLAB v7.3: HDF5 with the axes reversed, and complex numbers as pairs named real and imag."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from smstream.array_types import Samples
from smstream.errors import InputError
from smstream.extras import require_extra
from smstream.formats.base.matrices import Variable, join_parts, kind_of
from smstream.formats.base.snapshots import Snapshots
from smstream.formats.base.storage import MAX_MEMBERS, Files, at_most, reading

MAX_CHUNK_BYTES = 2**28

# Room for the compressed chunks that one frame crosses, so that each is unpacked once.
_CHUNK_CACHE_BYTES = 32 * 2**20
# The index of the chunks would otherwise pile up in memory as they are read.
_INDEX_CACHE_BYTES = 2**16
_DAMAGE = (KeyError, RuntimeError, TypeError, ValueError, OverflowError)


def variables(path: Path, files: Files) -> Iterator[Variable]:
    require_extra("hdf5", f"{path}, a MATLAB v7.3 file,")
    import h5py

    source = files.copies[path].file if path in files.copies else path
    with reading(path, *_DAMAGE):
        file = files.enter_context(h5py.File(source, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES))
        cache = file.id.get_mdc_config()
        cache.min_size = cache.initial_size = cache.max_size = _INDEX_CACHE_BYTES
        file.id.set_mdc_config(cache)
        for name in at_most(MAX_MEMBERS, file, path, "variables"):
            if name.startswith("#"):  # MATLAB's own bookkeeping
                continue
            # A link, or a dataset stored elsewhere, could lead to any file on this machine.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                shape, kind = (item.shape or ())[::-1], _kind(item.dtype)
                yield Variable(name, shape, kind, kind, True, partial(_Dataset, str(path), item))
            else:
                yield Variable(name, (), "other", "struct or link", True, partial(_Dataset, str(path), None))


def _kind(dtype: Any) -> str:
    if dtype.names == ("real", "imag") and all(dtype[part].kind in "fiu" for part in dtype.names):
        return "complex"
    return kind_of(dtype)


class _Dataset(Snapshots):
    def __init__(self, name: str, dataset: Any, length: int, channels: int, planar: bool) -> None:
        if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(
                f"{name} has chunks of over {MAX_CHUNK_BYTES >> 20} MiB; save it with smaller ones"
            )
        self._name, self._dataset, self._planar = name, dataset, planar
        self.length, self.channels = length, channels
        axes = [axis for axis, size in enumerate(dataset.shape) if size == length] or [0]
        self._before_time = (slice(None),) * axes[-1 if planar else 0]

    def read(self, start: int, count: int) -> Samples:
        with reading(self._name, *_DAMAGE):
            if self.channels == 1:
                block = self._flat(start, count)
            else:
                block = self._dataset[(*self._before_time, slice(start, start + count))]
        block = block.reshape(self.channels, count).T if self._planar else block.reshape(count, self.channels)
        return (
            join_parts(block["real"], block["imag"])
            if block.dtype.names
            else join_parts(block.real, block.imag)
        )

    def _flat(self, start: int, count: int, index: tuple[int, ...] = ()) -> Any:
        """A run of cells in the order of storage, from the smallest slab that holds it."""
        inner = math.prod(self._dataset.shape[len(index) + 1 :])
        first, last = start // inner, (start + count - 1) // inner
        if first == last and inner > 1:
            return self._flat(start - first * inner, count, (*index, first))
        return self._dataset[(*index, slice(first, last + 1))].ravel()[start - first * inner :][:count]
