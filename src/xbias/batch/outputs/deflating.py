"""Filling a NetCDF file with chunks that any worker may have compressed.

HDF5 compresses on one core, and slowly. So the chunks are shuffled and deflated here, just as its
own filters would, and stored as they are.
"""

import itertools
import shutil
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xbias.batch.outputs.files import Field, Region, values_in

try:
    from isal.isal_zlib import compress
except ImportError:  # It has no wheels for some processors.
    from zlib import compress  # type: ignore[assignment, unused-ignore]

#: The first index of a stored chunk along each dimension.
Corner = tuple[int, ...]


class Deflated(NamedTuple):
    """One task's chunks of a variable, end to end in a scratch file."""

    name: str
    path: Path
    sizes: list[tuple[Corner, int]]
    values: int

    def chunks(self) -> Iterator[tuple[Corner, bytes]]:
        with self.path.open("rb") as file:
            for corner, size in self.sizes:
                yield corner, file.read(size)


def deflate(folder: Path, layout: Path, field: Field, regions: Sequence[Region]) -> Deflated:
    """Compress regions of a field for the file that ``create`` has laid out at ``layout``."""
    import h5py

    with h5py.File(layout, "r", locking=False) as file:
        shape = _stored(file, field.name).chunks
    # The name is unique because a task that was given up for lost may still be running.
    path = folder / f"{uuid.uuid4().hex}.partial"
    with path.open("wb") as out:
        sizes = [(corner, out.write(chunk)) for corner, chunk in _chunks(field, regions, shape)]
    return Deflated(field.name, path, sizes, values_in(regions))


def fill_netcdf(
    path: Path, layout: Path, fields: Sequence[Field], deflated: Sequence[Deflated] = ()
) -> int:
    """Write a whole file: the chunks that are ``deflated`` already, and all of ``fields``."""
    import h5py

    # From a copy, for a worker that was lost in this task may have left a damaged file.
    path.unlink(missing_ok=True)
    shutil.copyfile(layout, path)
    try:
        with h5py.File(path, "r+", locking=False) as file:
            sources = [(each.name, each.chunks()) for each in deflated] + [
                (each.name, _chunks(each, list(each.regions()), _stored(file, each.name).chunks))
                for each in fields
            ]
            for name, chunks in sources:
                variable = _stored(file, name)
                for corner, chunk in chunks:
                    variable.id.write_direct_chunk(corner, chunk)
    except RuntimeError as error:
        raise OSError(f"{path.parent} cannot be written to ({error}). Is the disk full?") from None
    return sum(prod(each.sizes.values()) for each in fields)


def _stored(file: Any, name: str) -> Any:
    variable = file[unicodedata.normalize("NFC", name)]
    filters = variable.shuffle, variable.compression, variable.fletcher32
    assert filters == (True, "gzip", False) and variable.dtype.isnative, filters
    return variable


def _chunks(
    field: Field, regions: Sequence[Region], shape: tuple[int, ...]
) -> Iterator[tuple[Corner, bytes]]:
    for region, values in field.values(regions):
        if field.fill_value is not None:
            values[np.isnan(values)] = field.fill_value
        starts = (range(0, size, step) for size, step in zip(values.shape, shape, strict=True))
        for start in itertools.product(*starts):
            part = values[tuple(slice(at, at + n) for at, n in zip(start, shape, strict=True))]
            if part.shape != shape:
                # A chunk at the edge is stored whole.
                part = np.pad(part, [(0, n - k) for n, k in zip(shape, part.shape, strict=True)])
            corner = tuple(each.start + at for each, at in zip(region, start, strict=True))
            yield corner, compress(_shuffled(part), 1)


def _shuffled(values: np.ndarray) -> Any:
    from numcodecs import Shuffle

    return Shuffle(values.itemsize).encode(np.ascontiguousarray(values).reshape(-1))
