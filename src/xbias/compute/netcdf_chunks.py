"""Storing chunks in a NetCDF-4 file that were compressed on any core.

HDF5 compresses on one core, and slowly. So chunks are shuffled and deflated here, just as its own
filters would, and stored as they are.
"""

import itertools
import shutil
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xbias.cf.opening import netcdf_lock
from xbias.compute.stored import Box
from xbias.compute.transposing import in_c_order

try:
    from isal.isal_zlib import compress
except ImportError:  # It has no wheels for some processors.
    from zlib import compress  # type: ignore[assignment, unused-ignore]

#: The first index of a stored chunk along each dimension.
Corner = tuple[int, ...]


class Deflated(NamedTuple):
    """Compressed chunks, end to end in a scratch file."""

    path: Path
    #: The variable, the corner and the bytes of each.
    chunks: list[tuple[str, Corner, int]]


def deflate(folder: Path, blocks: Iterator[tuple[str, Box, np.ndarray, Corner]]) -> Deflated:
    """Compress blocks, each with its variable, its box and the shape of that one's chunks."""
    # The name is unique because a task that was given up for lost may still be running.
    path = folder / f"{uuid.uuid4().hex}.partial"
    with path.open("wb") as file:
        chunks = [
            (name, corner, file.write(chunk))
            for name, box, values, shape in blocks
            for corner, chunk in _deflated_chunks(box, values, shape)
        ]
    return Deflated(path, chunks)


def _deflated_chunks(box: Box, values: np.ndarray, shape: Corner) -> Iterator[tuple[Corner, bytes]]:
    """Cut a block, which begins at the corner of a chunk, into stored chunks."""
    from numcodecs import Shuffle

    starts = (range(0, size, step) for size, step in zip(values.shape, shape, strict=True))
    for start in itertools.product(*starts):
        part = values[tuple(slice(at, at + n) for at, n in zip(start, shape, strict=True))]
        if part.shape != shape:
            # A chunk at the edge is stored whole.
            part = np.pad(part, [(0, n - k) for n, k in zip(shape, part.shape, strict=True)])
        shuffled = Shuffle(part.itemsize).encode(in_c_order(part).reshape(-1))
        corner = tuple(each.start + at for each, at in zip(box, start, strict=True))
        yield corner, compress(shuffled, 1)


def fill(path: Path, layout: Path, parts: Sequence[Deflated]) -> None:
    """Write a whole file: a ``layout`` that has all but the values, with those of ``parts``."""
    import h5py

    # From a copy, for a worker that was lost in this task may have left a damaged file.
    path.unlink(missing_ok=True)
    shutil.copyfile(layout, path)
    with netcdf_lock():
        file = h5py.File(path, "r+", locking=False)
        try:
            for part in parts:
                with part.path.open("rb") as source:
                    for name, corner, size in part.chunks:
                        _variable(file, name).id.write_direct_chunk(corner, source.read(size))
        finally:
            _close(file, path)


def _variable(file: Any, name: str) -> Any:
    variable = file[unicodedata.normalize("NFC", name)]
    filters = variable.shuffle, variable.compression, variable.fletcher32
    assert filters == (True, "gzip", False) and variable.dtype.isnative, filters
    return variable


def _close(file: Any, path: Path) -> None:
    try:
        file.close()
    except RuntimeError as error:  # A write that fails is an OSError already.
        raise OSError(f"{path.parent} cannot be written to ({error}). Is the disk full?") from None
