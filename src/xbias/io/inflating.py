"""Reading the deflated chunks of a NetCDF-4 variable, in under half the time that HDF5 takes.

HDF5 only says where the chunks are. Whatever is unusual, or goes wrong, is left to xarray.
"""

import itertools
import os
from array import array
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import xarray as xr

from xbias.cf.opening import netcdf_lock
from xbias.cf.packing import plain_codes, unpacked

#: Chunks are unshuffled about this many bytes at a time, which stay in the processor's cache.
_BYTES_AT_ONCE = 2**18
#: A variable with fewer values is not worth loading a kernel for.
_FEWEST_FOR_KERNEL = 2**21
#: HDF5's numbers for its filters.
_DEFLATE, _SHUFFLE = 1, 2

FileState = tuple[int, int, int]


def state_of(status: os.stat_result) -> FileState:
    return status.st_mtime_ns, status.st_size, status.st_ino


def inflated(
    variable: xr.Variable, path: Path, name: str, chunks: Mapping[Hashable, int], label: str
) -> xr.Variable:
    """Wrap an unread variable of the file in dask. If it is not packed, it is masked on the way."""
    from dask.array import from_array

    if codes := plain_codes(variable):
        variable = cast(xr.Variable, unpacked(variable, name))
    source = _DeflatedArray(path, state_of(path.stat()), name, variable, codes or ())
    meta = np.empty((0,) * variable.ndim, variable.dtype)
    lazy = from_array(source, tuple(chunks.values()), label, fancy=False, meta=meta)
    return variable.copy(deep=False, data=lazy)


class _ChunkIndex(NamedTuple):
    chunk: tuple[int, ...]
    shuffled: bool
    #: For each chunk its offset and size in the file, or zeros if it is not stored as the rest.
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class _DeflatedArray:
    """What dask reads in place of the lazy variable ``usual``, whose values it gives."""

    path: Path
    state: FileState
    #: With its group, as "model/tas".
    name: str
    usual: xr.Variable
    #: The stored values that ``usual`` gives as NaN.
    codes: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.usual.shape

    @property
    def ndim(self) -> int:
        return self.usual.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.usual.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        # The direct reading is only a short cut. Whatever stops it, HDF5 reads or reports below.
        with suppress(Exception):
            if (values := self._inflated(key)) is not None:
                return values
        return self.usual[key].values

    def _inflated(self, key: Any) -> np.ndarray | None:
        if not (isinstance(key, tuple) and all(isinstance(each, slice) for each in key)):
            return None
        box = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        index = _index_of(self.path, self.state, self.name, self.shape, self.dtype)
        if index is None or not all(each and each.step == 1 for each in box):
            return None
        out = np.empty([*map(len, box)], self.dtype)
        together = max(_BYTES_AT_ONCE // (prod(index.chunk) * out.itemsize), 1)
        along = map(_runs, box, index.chunk, [together] + [1] * (self.ndim - 1))
        is_large = prod(self.shape) >= _FEWEST_FOR_KERNEL
        with self.path.open("rb") as file:
            # xarray may still hold the file that had this name.
            if state_of(os.fstat(file.fileno())) != self.state:
                return None
            for run in itertools.product(*along):
                chunks, within, into = zip(*run, strict=True)
                places = index.places[chunks].reshape(-1, 2)
                if not places.all():
                    return None
                planes = _byte_planes(file, places, index, self.dtype)
                values = _decoded(planes, index, self.dtype, self.codes, is_large=is_large)
                out[into] = values.reshape(-1, *index.chunk[1:])[within]
        return out


def _runs(wanted: range, chunk: int, together: int) -> Iterator[tuple[slice, slice, slice]]:
    """Give runs of chunks along a dimension, the part wanted of each, and where that belongs."""
    end = -(-wanted.stop // chunk)
    for first in range(wanted.start // chunk, end, together):
        last, origin = min(first + together, end), first * chunk
        low, high = max(origin, wanted.start), min(last * chunk, wanted.stop)
        into = slice(low - wanted.start, high - wanted.start)
        yield slice(first, last), slice(low - origin, high - origin), into


def _byte_planes(
    file: BinaryIO, places: np.ndarray, index: _ChunkIndex, dtype: np.dtype
) -> np.ndarray:
    """Inflate chunks into (chunks, bytes of a value, values), which is their order if shuffled."""
    from deflate import zlib_decompress

    values, parts = prod(index.chunk), []
    for offset, size in places.tolist():
        file.seek(offset)
        parts.append(zlib_decompress(file.read(size), values * dtype.itemsize))
    found = np.frombuffer(bytearray().join(parts) if parts[1:] else parts[0], np.uint8)
    return found.reshape(len(places), dtype.itemsize, values)


def _decoded(
    planes: np.ndarray, index: _ChunkIndex, dtype: np.dtype, codes: tuple[Any, ...], is_large: bool
) -> np.ndarray:
    """Give the values of inflated chunks, with NaN for ``codes``."""
    chunks, size, count = planes.shape
    if index.shuffled and dtype == np.float32 and is_large:
        from xbias.kernels.transfer import unshuffle

        values = np.empty((chunks, count), dtype)
        unshuffle(planes, np.array(codes, dtype), values.view(np.uint32), values)
        return values
    joined = planes
    if index.shuffled:
        joined = np.empty((chunks, count, size), np.uint8)
        for byte in range(size):
            joined[..., byte] = planes[:, byte]
    values = joined.reshape(-1).view(dtype)
    for code in codes:
        np.copyto(values, np.nan, where=values == code)
    return values


@lru_cache(maxsize=16)
def _index_of(
    path: Path, state: FileState, name: str, shape: tuple[int, ...], dtype: np.dtype
) -> _ChunkIndex | None:
    import h5py

    # h5py may share its HDF5 with netCDF-C. Read through Python, the file is another one to it.
    with path.open("rb") as raw, netcdf_lock(), h5py.File(raw, "r") as file:
        stored = file[name]
        settings = stored.id.get_create_plist()
        filters = [settings.get_filter(at) for at in range(settings.get_nfilters())]
        shuffled = [each[0] for each in filters] == [_SHUFFLE, _DEFLATE]
        if (
            state_of(os.fstat(raw.fileno())) != state
            or stored.shape != shape
            or stored.id.get_type() != h5py.h5t.py_create(dtype)
            or not (filters[0][2] == (dtype.itemsize,) if shuffled else len(filters) == 1)
            or filters[-1][0] != _DEFLATE
            # For these, some versions of HDF5 list the wrong places.
            or file.userblock_size
            or stored.maxshape[1:] != shape[1:]
        ):
            return None
        chunk = stored.chunks
        places = np.zeros((*-(-np.array(shape) // chunk), 2), np.int64)
        rows = array("q")

        def note(each: Any) -> None:
            if not each.filter_mask:
                rows.extend((*each.chunk_offset, each.byte_offset, each.size))

        stored.id.chunk_iter(note)
    listed = np.frombuffer(rows, np.int64).reshape(-1, len(shape) + 2)
    places[*(listed[:, :-2] // chunk).T] = listed[:, -2:]
    return _ChunkIndex(chunk, shuffled, places)
