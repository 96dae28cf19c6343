"""Storing chunks in a NetCDF-4 file that were compressed on any core.

HDF5 compresses on one core, and slowly. So chunks are shuffled and deflated here, just as its own
filters would, and stored as they are.
"""

import itertools
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.opening import netcdf_lock
from xbias.cf.store import with_fresh_encoding

try:
    from isal.isal_zlib import compress
except ImportError:  # It has no wheels for some processors.
    from zlib import compress  # type: ignore[assignment, unused-ignore]

#: The first index of a stored chunk along each dimension.
Corner = tuple[int, ...]
#: Smaller variables are not worth the threads.
_LEAST_BYTES = 2**22


def stored_variable(file: Any, name: str) -> Any:
    variable = file[unicodedata.normalize("NFC", name)]
    filters = variable.shuffle, variable.compression, variable.fletcher32
    assert filters == (True, "gzip", False) and variable.dtype.isnative, filters
    return variable


def deflated_chunks(
    region: tuple[slice, ...], values: np.ndarray, shape: tuple[int, ...]
) -> Iterator[tuple[Corner, bytes]]:
    """Cut the values of a region, which begins at the corner of a chunk, into stored chunks."""
    from numcodecs import Shuffle

    starts = (range(0, size, step) for size, step in zip(values.shape, shape, strict=True))
    for start in itertools.product(*starts):
        part = values[tuple(slice(at, at + n) for at, n in zip(start, shape, strict=True))]
        if part.shape != shape:
            # A chunk at the edge is stored whole.
            part = np.pad(part, [(0, n - k) for n, k in zip(shape, part.shape, strict=True)])
        shuffled = Shuffle(part.itemsize).encode(np.ascontiguousarray(part).reshape(-1))
        corner = tuple(each.start + at for each, at in zip(region, start, strict=True))
        yield corner, compress(shuffled, 1)


@contextmanager
def for_filling(path: Path) -> Iterator[Any]:
    """Open with h5py a file that is laid out."""
    import h5py

    with netcdf_lock():
        file = h5py.File(path, "r+", locking=False)
    try:
        yield file
    finally:
        # A write that fails is an OSError already.
        try:
            with netcdf_lock():
                file.close()
        except RuntimeError as error:
            message = f"{path.parent} cannot be written to ({error}). Is the disk full?"
            raise OSError(message) from None


@dataclass(frozen=True)
class _ChunkSink:
    """What dask stores a variable's blocks in."""

    variable: Any
    chunk: tuple[int, ...]
    dtype: np.dtype

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        for corner, chunk in deflated_chunks(region, np.asarray(values, self.dtype), self.chunk):
            with netcdf_lock():
                self.variable.id.write_direct_chunk(corner, chunk)


def suits_threads(dataset: xr.Dataset) -> bool:
    """Tell whether much is to be compressed, and whether this process would do it."""
    from dask import local, threaded
    from dask.base import get_scheduler

    return (
        get_scheduler() in (None, threaded.get, local.get_sync)
        and any(each.nbytes >= _LEAST_BYTES for each in dataset.values())
        and all(each.chunks is None or _is_plain(dataset, name) for name, each in dataset.items())
    )


def _is_plain(dataset: xr.Dataset, name: Any) -> bool:
    held = dataset.variables[name]
    # A variable that only shares its name with a dimension has another one in HDF5.
    return bool(name not in dataset.dims and held.ndim and held.size and held.dtype.kind in "fiu")


@contextmanager
def storing_on_threads(dataset: xr.Dataset, path: Path) -> Iterator[Any]:
    """Lay out a NetCDF file, and give the dask collection that fills it when computed inside."""
    import dask.array
    from xarray.backends.common import ArrayWriter

    dataset = with_fresh_encoding(dataset, None)
    for name, each in dataset.variables.items():
        if each.encoding.get("zlib") and _is_plain(dataset, name):
            each.data = _in_blocks(each, each.encoding["chunksizes"])
        else:
            each.load()
    # The writer keeps back the lazy variables, as xarray has encoded them.
    writer = ArrayWriter()
    with netcdf_lock(), xr.backends.NetCDF4DataStore.open(path, mode="w", lock=False) as layout:
        dataset.dump_to_store(layout, writer=writer)
    with for_filling(path) as file:
        with netcdf_lock():
            stored = [stored_variable(file, each.variable_name) for each in writer.targets]
            sinks: Any = [_ChunkSink(each, each.chunks, each.dtype) for each in stored]
        yield dask.array.store(writer.sources, sinks, lock=False, compute=False)


def _in_blocks(variable: xr.Variable, stored: tuple[int, ...]) -> Any:
    """Give the values in dask, with blocks that hold whole stored chunks."""
    import dask.array

    if variable.chunks:
        sides = zip(stored, variable.chunks, strict=True)
        return variable.data.rechunk(tuple(side if own[1:] else -1 for side, own in sides))
    values = variable.values

    # dask.array.from_array would copy them all.
    def block(block_info: Any) -> np.ndarray:
        return values[tuple(slice(*ends) for ends in block_info[None]["array-location"])]

    chunks = dask.array.core.normalize_chunks(stored, values.shape)
    meta = np.empty((0,) * values.ndim, values.dtype)
    return dask.array.map_blocks(block, chunks=chunks, meta=meta, name=uuid.uuid4().hex)
