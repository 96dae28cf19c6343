"""Writing results from the scratch store: an empty file with its metadata first, then regions."""

import itertools
import threading
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.cf.opening import netcdf_lock
from xbias.cf.store import store, with_fresh_encoding
from xbias.correction.plan.labels import assembled
from xbias.errors import XbiasError
from xbias.io.conventions import as_cf_dataset
from xbias.jobs.outputs import cordex
from xbias.jobs.requests import YEARS, Output, OutputForm
from xbias.jobs.staging.routes import SeriesFrame, series_numbers
from xbias.jobs.staging.scratch import ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.publish import remove

#: A chunk for series holds this many cells; any chunk holds about this many bytes.
_CELLS_IN_CHUNK, _CHUNK_BYTES = 64, 4 * 2**20
#: Values that one task writes, the sea's included.
_LEAST_IN_TASK, _MOST_IN_TASK = 4_000_000, 250_000_000
#: zarr's settings are the whole process's. An array keeps those that it was opened with.
_ZARR_SETTINGS = threading.Lock()

Region = tuple[slice, ...]


def stored_name(name: str, form: OutputForm) -> str:
    return cordex.adjusted_name(name) if form.cordex_adjust else name


def dataset_of(output: Output, corrections: Sequence[StagedPlan]) -> xr.Dataset:
    """Give the output's coordinates and attributes, with the variables under their own names."""
    results = []
    for correction in corrections:
        result = correction.labelled()
        wanted = [n for name in output.variables for n in (name, f"{name}_flag")]
        results.append(result.drop_vars(set(result.data_vars) - set(wanted)))
    sim, (name, *others) = corrections[0].sim.copy(), output.variables
    if not others and len(corrections[0].file_attributes) > 1:
        # It was made from several variables, and must not pass for the first of them.
        own = {"variable_id": name} if "variable_id" in sim.attrs else {}
        sim.attrs = dict(corrections[0].file_attributes.get(name, sim.attrs | own))
    try:
        return as_cf_dataset(assembled(sim, results))
    except xr.AlignmentError:
        raise XbiasError(
            f"{', '.join(output.variables)} differ in their dates or cells, so they cannot share "
            f"{output.path.name}. Put {{variable}} in the output's name."
        ) from None


def files_of(output: Output, dataset: xr.Dataset) -> dict[Path, range]:
    """Give each file of the output, and its steps."""
    years, every = dates_of(dataset).year, output.form.years_per_file
    if every is None:
        return {output.path: range(len(years))}
    if (np.diff(years) < 0).any():
        raise XbiasError("years_per_file needs time steps in date order. Sort the input.")
    edges = [0, *(np.flatnonzero(np.diff((years - years[0]) // every)) + 1).tolist(), len(years)]
    files = {}
    for start, stop in itertools.pairwise(edges):
        label = f"{years[start]:04d}" + (f"-{years[stop - 1]:04d}" if every > 1 else "")
        files[output.path.with_name(output.path.name.replace(YEARS, label))] = range(start, stop)
    return files


def dressed(dataset: xr.Dataset, output: Output, ref_attributes: Mapping[Any, Any]) -> xr.Dataset:
    """Add the names and attributes that the output's form asks for."""
    dataset, form = dataset.copy(), output.form
    for each in dataset.values() if form.keep_bits else ():
        if "bc_method" in each.attrs:
            each.attrs["bc_keep_bits"] = form.keep_bits
    if not form.cordex_adjust:
        return dataset
    read = [
        each
        for name, request in output.variables.items()
        for each in [e for e in request.inputs["sim"] if e.name == name] or request.inputs["sim"]
    ]
    files = (path for each in read for path in each.files())
    return cordex.as_cordex(dataset, form, ref_attributes, files)


@dataclass(frozen=True)
class Field:
    """One variable of one file, and where its values are."""

    name: str
    table: ScratchTable
    dims: tuple[Hashable, ...]
    time: Hashable
    frame: SeriesFrame
    steps: range
    form: OutputForm

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = {**self.frame.cells, **self.frame.others, self.time: len(self.steps)}
        return {dim: sizes[dim] for dim in self.dims}

    @property
    def fill_value(self) -> Any:
        """What a NetCDF file holds in place of NaN, if anything."""
        wanted = self.form.cordex_adjust and self.table.dtype.kind == "f"
        return self.table.dtype.type(cordex.FILL_VALUE) if wanted else None

    @property
    def chunks(self) -> dict[Hashable, int]:
        """Give the size of a region, which is one stored chunk or several along time."""
        chunks, frame = dict.fromkeys(self.dims, 1), self.frame
        if self.form.chunks == "maps":
            steps = max(_CHUNK_BYTES // (frame.size * self.table.dtype.itemsize), 1)
            chunks |= {**frame.cells, self.time: steps}
        else:
            side = round(_CELLS_IN_CHUNK ** (1 / max(len(frame.cells), 1)))
            # Chunks of a short file are wider, or there would be a great many tiny ones.
            side *= 4 if len(self.steps) <= 1000 else 2 if len(self.steps) <= 4000 else 1
            chunks |= {**dict.fromkeys(frame.cells, side), self.time: len(self.steps)}
        return {dim: min(size, self.sizes[dim]) for dim, size in chunks.items()}

    def regions(self) -> Iterator[Region]:
        along = [
            [slice(at, min(at + self.chunks[dim], size)) for at in range(0, size, self.chunks[dim])]
            for dim, size in self.sizes.items()
        ]
        return itertools.product(*along)

    def values(self, regions: Sequence[Region]) -> Iterator[tuple[Region, np.ndarray]]:
        """Give the values of each region, but for regions all at sea."""
        series = series_numbers({**self.frame.cells, **self.frame.others})
        numbers = series.transpose(*(dim for dim in self.dims if dim != self.time)).values
        held, axis, dtype = (
            self.table.holds(numbers.size),
            self.dims.index(self.time),
            self.table.dtype,
        )
        for region in regions:
            ids = numbers[region[:axis] + region[axis + 1 :]]
            present, steps = held[ids], self.steps[region[axis]]
            # Unwritten flags would read as the format's fill value, and not as 0.
            if dtype.kind == "f" and not present.any():
                continue
            values = np.full((len(steps), *ids.shape), np.nan if dtype.kind == "f" else 0, dtype)
            if present.any():
                found = _rounded(self.table.read(ids[present], steps), self.form.keep_bits)
                _spread(found, np.flatnonzero(present), values.reshape(len(steps), -1))
            yield region, np.moveaxis(values, 0, axis)


def _spread(series: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    where = slice(None) if len(columns) == out.shape[1] else columns
    for at in range(0, len(out), 512):
        out[at : at + 512, where] = series[:, at : at + 512].T


def _rounded(values: np.ndarray, keep_bits: int | None) -> np.ndarray:
    if keep_bits is None or values.dtype.kind != "f" or keep_bits >= np.finfo(values.dtype).nmant:
        return values
    from numcodecs import BitRound

    return BitRound(keep_bits).encode(values).view(values.dtype).reshape(values.shape)


def create(path: Path, as_zarr: bool, dataset: xr.Dataset, fields: Sequence[Field]) -> None:
    """Write the coordinates and attributes of one file, and none of its values."""
    import dask.array

    remove(path)  # A worker may have been lost while it did this.
    for each in fields:
        shape, chunks = tuple(each.sizes.values()), tuple(each.chunks.values())
        template = dask.array.empty(shape, chunks=chunks, dtype=each.table.dtype)
        dataset[each.name] = dataset[each.name].variable.copy(data=template)
    if fields[0].form.cordex_adjust:
        dataset = cordex.as_new_file(dataset)
    if as_zarr:
        store(dataset, path, zarr_format=fields[0].form.zarr_format, compute=False)
        return
    dataset = with_fresh_encoding(dataset, None)
    for each in fields:
        if each.fill_value is not None:
            missing = dict.fromkeys(("_FillValue", "missing_value"), each.fill_value)
            dataset.variables[each.name].encoding |= missing
    # to_netcdf would leave the file open, and locked against the worker that fills it. xarray
    # itself takes the lock to write values, but not to define variables.
    with netcdf_lock(), xr.backends.NetCDF4DataStore.open(path, mode="w", lock=False) as file:
        dataset.dump_to_store(file)


def shares(field: Field, workers: int) -> Iterator[list[Region]]:
    """Deal a field's regions out to tasks."""
    size = prod(field.sizes.values()) // (4 * max(workers, 1))
    size = int(np.clip(size, _LEAST_IN_TASK, _MOST_IN_TASK))
    count = max(size // prod(field.chunks.values()), 1)
    regions = field.regions()
    while share := list(itertools.islice(regions, count)):
        yield share


def fill_zarr(path: Path, field: Field, regions: Sequence[Region]) -> int:
    import zarr

    # Regions at sea are left out already, and zarr's own search for them is slow.
    with _ZARR_SETTINGS, zarr.config.set({"array.write_empty_chunks": True}):
        array = zarr.open_array(path / field.name, mode="r+", zarr_format=field.form.zarr_format)  # type: ignore[arg-type]
    for region, values in field.values(regions):
        array[region] = values
    return values_in(regions)


def values_in(regions: Sequence[Region]) -> int:
    return sum(prod(part.stop - part.start for part in region) for region in regions)


def write_table(path: Path, dataset: xr.Dataset, fields: Sequence[Field]) -> int:
    from xbias.io.tables.write import write_csv

    for each in fields:
        whole = np.full(tuple(each.sizes.values()), np.nan if each.table.dtype.kind == "f" else 0)
        for region, values in each.values(list(each.regions())):
            whole[region] = values
        dataset[each.name] = dataset[each.name].variable.copy(data=whole.astype(each.table.dtype))
    write_csv(dataset, path)
    return sum(prod(each.sizes.values()) for each in fields)
