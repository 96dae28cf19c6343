"""The tasks that fill a NetCDF file with chunks that any worker may have compressed."""

import shutil
import uuid
from collections.abc import Iterator, Sequence
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xbias.io.netcdf_chunks import Corner, deflated_chunks, for_filling, stored_variable
from xbias.jobs.outputs.files import Field, Region, values_in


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
        shape = stored_variable(file, field.name).chunks
    # The name is unique because a task that was given up for lost may still be running.
    path = folder / f"{uuid.uuid4().hex}.partial"
    with path.open("wb") as out:
        sizes = [(corner, out.write(chunk)) for corner, chunk in _chunks(field, regions, shape)]
    return Deflated(field.name, path, sizes, values_in(regions))


def fill_netcdf(
    path: Path, layout: Path, fields: Sequence[Field], deflated: Sequence[Deflated] = ()
) -> int:
    """Write a whole file: the chunks that are ``deflated`` already, and all of ``fields``."""
    # From a copy, for a worker that was lost in this task may have left a damaged file.
    path.unlink(missing_ok=True)
    shutil.copyfile(layout, path)
    with for_filling(path) as file:
        sources = [(each.name, each.chunks()) for each in deflated] + [
            (each.name, _chunks(each, [*each.regions()], stored_variable(file, each.name).chunks))
            for each in fields
        ]
        for name, chunks in sources:
            variable = stored_variable(file, name)
            for corner, chunk in chunks:
                variable.id.write_direct_chunk(corner, chunk)
    return sum(prod(each.sizes.values()) for each in fields)


def _chunks(
    field: Field, regions: Sequence[Region], shape: tuple[int, ...]
) -> Iterator[tuple[Corner, bytes]]:
    for region, values in field.values(regions):
        if field.fill_value is not None:
            values[np.isnan(values)] = field.fill_value
        yield from deflated_chunks(region, values, shape)
