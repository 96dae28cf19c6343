"""The writer of large NetCDF files and Zarr stores: all but the values first, then each chunk."""

import threading
import uuid
from collections.abc import Awaitable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.opening import netcdf_lock
from xbias.cf.store import store_zarr, with_fresh_encoding
from xbias.compute import netcdf_chunks
from xbias.compute.cluster.workers import all_of
from xbias.compute.executor import Executor
from xbias.compute.findings import note_all
from xbias.compute.netcdf_chunks import Deflated
from xbias.compute.results import Chunk, by_tile
from xbias.compute.stages import Sink
from xbias.compute.stored import Box, boxes_of, is_missing
from xbias.compute.transposing import in_c_order
from xbias.publish import remove

#: The values that one task writes, the sea's included.
_MOST_IN_TASK, _TASKS_PER_WORKER = 100_000_000, 4
#: zarr's settings are the whole process's. An array keeps those that it was opened with.
_ZARR_SETTINGS = threading.Lock()


@dataclass(frozen=True)
class FileForm:
    #: None for NetCDF.
    zarr_format: int | None = None
    #: What a NetCDF file holds in place of NaN, if anything.
    fill_value: float | None = None


@dataclass(frozen=True)
class _Target:
    """How one variable is stored."""

    chunks: tuple[int, ...]
    dtype: np.dtype
    #: Whether a chunk that is not written reads as missing.
    may_lack_chunks: bool


async def write_file(
    executor: Executor, dataset: xr.Dataset, path: Path, form: FileForm, work: str, cost: float
) -> None:
    """Compute and write a Dataset. The stored chunks follow those that it has in dask."""
    import dask.array

    encoded = with_fresh_encoding(dataset, form.zarr_format)
    skeleton, variables, targets = encoded.copy(), {}, {}
    for name, variable in encoded.data_vars.variables.items():
        chunks = variable.encoding.get("chunksizes", variable.encoding.get("chunks"))
        # A variable that only shares its name with a dimension has another one in HDF5.
        if chunks is None or not variable.size or name in encoded.dims:
            skeleton.variables[name].load()
            continue
        variables[str(name)] = _in_whole_chunks(variable, chunks)
        dtype = variable.dtype if form.zarr_format else variable.dtype.newbyteorder("=")
        targets[str(name)] = _Target(chunks, dtype, "_FillValue" not in variable.attrs)
        skeleton.variables[name].data = dask.array.empty(
            variable.shape, dtype=variable.dtype, chunks=-1
        )

    folder = (await executor.entry(work))[0]
    layout = path if form.zarr_format else folder / f"{uuid.uuid4().hex}.partial"
    arrays = [each.data for each in variables.values()]
    steps: list[Awaitable[Any]] = [executor.workers.run(lay_out, layout, skeleton, form)]
    _, graph = await all_of([*steps, executor.graph_of(arrays, work)])
    write = partial(_to_zarr, path) if form.zarr_format else partial(_to_deflated, folder)
    sinks = [
        Sink(partial(write, form, targets, share), [each.key for each in share], number)
        for number, share in enumerate(_shares(variables, executor.workers.count))
    ]
    parts: dict[Sink, Deflated] = {}
    found = await executor.run(graph, sinks, work, parts.__setitem__, cost)
    note_all([finding for each in found.values() for finding in each])
    if not form.zarr_format:
        await executor.workers.run(netcdf_chunks.fill, path, layout, [parts[s] for s in sinks])
        for each in (layout, *(part.path for part in parts.values())):
            each.unlink()


def _in_whole_chunks(variable: xr.Variable, stored: tuple[int, ...]) -> xr.Variable:
    """Give the values in dask, in blocks that hold whole stored chunks."""
    import dask.array

    if variable.chunks:
        sides = zip(stored, variable.chunks, strict=True)
        array = variable.data.rechunk(tuple(side if own[1:] else -1 for side, own in sides))
    else:
        # dask.array.from_array would copy them all.
        name, chunks = uuid.uuid4().hex, dask.array.core.normalize_chunks(stored, variable.shape)
        views = {(name, *at): variable.values[box] for at, box in boxes_of(chunks).items()}
        array = dask.array.Array(views, name, chunks, variable.dtype)
    return xr.Variable(variable.dims, array)


def _shares(variables: Mapping[str, xr.Variable], workers: int) -> Iterator[list[Chunk]]:
    """Deal the tiles out to tasks."""
    values = sum(each.size for each in variables.values())
    most = min(values // (_TASKS_PER_WORKER * max(workers, 1)), _MOST_IN_TASK)
    share, size = list[Chunk](), 0
    for chunks in by_tile(variables).values():
        share += chunks
        size += sum(prod(part.stop - part.start for part in each.box) for each in chunks)
        if size >= most:
            yield share
            share, size = [], 0
    if share:
        yield share


def lay_out(path: Path, skeleton: xr.Dataset, form: FileForm) -> None:
    """Write the coordinates, attributes and variables in memory, and none of the lazy values."""
    remove(path)  # A worker may have been lost while it did this.
    if form.zarr_format:
        store_zarr(skeleton, path, form.zarr_format, compute=False)
        return
    for each in skeleton.data_vars.variables.values() if form.fill_value is not None else ():
        if each.chunks and each.dtype.kind == "f":
            missing = each.dtype.type(form.fill_value)
            each.encoding |= {"_FillValue": missing, "missing_value": missing}
    # to_netcdf would leave the file open, and locked against the worker that fills it. xarray
    # itself takes the lock to write values, but not to define variables.
    with netcdf_lock(), xr.backends.NetCDF4DataStore.open(path, mode="w", lock=False) as file:
        skeleton.dump_to_store(file)


def _with_data(
    targets: Mapping[str, _Target], share: Sequence[Chunk], blocks: Iterator[Any]
) -> Iterator[tuple[str, Box, np.ndarray]]:
    for name, _, box in share:
        values = np.asarray(next(blocks), targets[name].dtype)
        if not (targets[name].may_lack_chunks and is_missing(values)):
            yield name, box, values


def _to_deflated(
    folder: Path,
    form: FileForm,
    targets: Mapping[str, _Target],
    share: Sequence[Chunk],
    blocks: Iterator[Any],
) -> Deflated:
    def filled(values: np.ndarray) -> np.ndarray:
        if form.fill_value is None or values.dtype.kind != "f":
            return values
        return np.where(np.isnan(values), values.dtype.type(form.fill_value), values)

    found = _with_data(targets, share, blocks)
    return netcdf_chunks.deflate(
        folder, ((name, box, filled(values), targets[name].chunks) for name, box, values in found)
    )


def _to_zarr(
    path: Path,
    form: FileForm,
    targets: Mapping[str, _Target],
    share: Sequence[Chunk],
    blocks: Iterator[Any],
) -> None:
    import zarr

    # Chunks at sea are left out here, for zarr's own search for them is slow.
    with _ZARR_SETTINGS, zarr.config.set({"array.write_empty_chunks": True}):
        arrays: Any = {
            name: zarr.open_array(path / name, mode="r+", zarr_format=form.zarr_format)  # type: ignore[arg-type]
            for name in {each.name for each in share}
        }
    for name, box, values in _with_data(targets, share, blocks):
        arrays[name][box] = in_c_order(values)
