"""The yearly and seasonal indices of some series, written a tile of cells at a time."""

import gc
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, time_dim
from xbias.cf.opening import netcdf_lock
from xbias.cf.store import store, with_fresh_encoding
from xbias.climate_indices.compute import indices_of_years
from xbias.correction.plan.sources import series_names
from xbias.io.conventions import as_cf_dataset
from xbias.io.indices.tiles import CellTile, TileReader
from xbias.io.tables.write_undated import write_undated_csv
from xbias.io.trees import flattened

_Computed = Iterator[tuple[CellTile, xr.Dataset]]


def planned_indices(data: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
    """Give the indices of every variable as one Dataset, lazily if ``data`` is lazy."""
    tree: Any = indices_of_years(data, **options)
    found = flattened(tree)
    found.attrs["title"] = f"Climate indices of {data.attrs.get('title') or ', '.join(tree)}"
    return found


def check_indices(data: xr.Dataset, options: Mapping[str, Any]) -> None:
    """Refuse bad options and units, without reading a value or laying out a whole grid."""
    time = time_dim(data)
    corner = {dim: slice(2) for name in series_names(data) for dim in data[name].dims}
    planned_indices(data.isel(corner | {time: slice(None)}).chunk(), options)


def write_indices(
    data: xr.Dataset,
    tiles: list[CellTile],
    read: TileReader,
    path: Path,
    suffix: str,
    options: Mapping[str, Any],
    *,
    threads: int = 1,
    zarr_format: int = 2,
    progress: Callable[[float, float], None] = lambda done, total: None,
) -> None:
    """Write at ``path``, in the format of ``suffix``. ``data`` gives the labels and no values."""
    import dask.array

    if suffix == ".csv":
        placed = {dim for name in find_axes(data).labels for dim in data[name].dims}
        data = data.assign_coords({d: data[d].values for d in tiles[0] if d not in placed})

    def compute(tile: CellTile) -> xr.Dataset | None:
        series = {name: read(name, tile) for name in map(str, series_names(data))}
        # What is not written reads as missing. The first tile gives the layout.
        if tile is not tiles[0] and all(np.isnan(each).all() for each in series.values()):
            return None
        part = data.isel(tile)
        for name, values in series.items():
            # Lazy, so that the units are not judged anew from a few cells.
            lazy = dask.array.from_array(values, chunks=-1, name=False)
            part[name] = part[name].variable.copy(data=lazy)
        return planned_indices(part, options).compute(scheduler="synchronous")

    def computed() -> _Computed:
        with ThreadPoolExecutor(threads) as pool:
            running = deque(pool.submit(compute, tile) for tile in tiles[:threads])
            for number, tile in enumerate(tiles):
                found = running.popleft().result()
                running.extend(pool.submit(compute, t) for t in tiles[number + threads :][:1])
                if found is not None:
                    yield tile, found
                    # dask's graphs refer to themselves, and would keep a tile's series for long.
                    gc.collect()
                progress(number + 1, len(tiles))

    results = computed()
    if suffix == ".csv":
        parts = (as_cf_dataset(found) for _, found in results)
        write_undated_csv(next(parts), path, parts)
        return
    first = next(results)
    hollow, results = _hollow(data, *first), chain([first], results)
    del first
    if suffix == ".zarr":
        _write_zarr(hollow, results, path, zarr_format)
    else:
        _write_netcdf(hollow, results, path)


def _hollow(data: xr.Dataset, tile: CellTile, first: xr.Dataset) -> xr.Dataset:
    """Lay out the whole result without its values, from that of its first tile."""
    import dask.array

    variables = {}
    for name, each in first.data_vars.items():
        shape = [data.sizes[dim] if dim in tile else size for dim, size in each.sizes.items()]
        chunks = [1 if dim == "season" else size for dim, size in each.sizes.items()]
        values = dask.array.empty(shape, chunks=chunks, dtype=each.dtype)
        variables[name] = xr.Variable(each.dims, values, each.attrs)
    places = data.drop_dims([time_dim(data)]).variables
    coords = {
        name: places[name] if set(each.dims) & set(tile) else each.variable
        for name, each in first.coords.items()
    }
    return as_cf_dataset(xr.Dataset(variables, coords, first.attrs))


def _regions(results: _Computed) -> Iterator[tuple[str, tuple[slice, ...], Any]]:
    for tile, found in results:
        for name, each in found.data_vars.items():
            yield str(name), tuple(tile.get(dim, slice(None)) for dim in each.dims), each.values


def _write_zarr(hollow: xr.Dataset, results: _Computed, path: Path, zarr_format: int) -> None:
    import zarr

    store(hollow, path, zarr_format=zarr_format, compute=False)
    group: Any = zarr.open_group(path, mode="r+", use_consolidated=False)
    for name, region, values in _regions(results):
        group[name][region] = values


def _write_netcdf(hollow: xr.Dataset, results: _Computed, path: Path) -> None:
    import netCDF4

    with netcdf_lock(), xr.backends.NetCDF4DataStore.open(path, mode="w", lock=False) as file:
        with_fresh_encoding(hollow, None).dump_to_store(file)
    for result in results:
        # Opened for each tile: the threads that read the input need the lock in between.
        try:
            with netcdf_lock(), netCDF4.Dataset(path, "r+") as target:
                for name, region, values in _regions(iter([result])):
                    target[name].set_auto_maskandscale(False)
                    target[name][region] = values
        except RuntimeError as error:
            message = f"{path.parent} cannot be written to ({error}). Is the disk full?"
            raise OSError(message) from None
