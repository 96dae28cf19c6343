"""Giving regridded values the target's coordinates in place of their own."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import xarray as xr

from xbias.cf.axes import Data, find_axes, find_cell_axes
from xbias.space.grid import Places, bounds_name

#: Attributes that were true only of the old cells.
_STALE = ("grid_mapping", "coordinates", "cell_measures", "actual_range")

Same = TypeVar("Same", xr.DataArray, xr.Dataset)


def horizontal_chunks(data: Data, places: Places) -> dict[Hashable, tuple[int, ...]]:
    """Return how the first lazy variable is chunked in space."""
    variables = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    for variable in variables:
        if variable.chunks and set(places.dims) <= set(variable.dims):
            return {dim: variable.variable.chunksizes[dim] for dim in places.dims}
    return {}


def relabelled(
    data: Same,
    results: Mapping[Hashable, xr.Variable],
    source: Places,
    target: Data,
    cells: Places,
) -> Same:
    """Assemble ``results`` into an object like ``data`` at the places of ``target``."""
    old = _horizontal_names(data, source)
    coords = {
        name: each.variable
        for name, each in data.coords.items()
        if name not in old and not set(each.dims) & set(source.dims)
    }
    for name in _horizontal_names(target, cells):
        if isinstance(data, xr.Dataset) or set(target[name].dims) <= set(cells.dims):
            coords[name] = target[name].variable.copy(deep=False)
    for name in _horizontal_names(target, cells):
        if name in coords and bounds_name(target[name]) not in coords:
            coords[name].attrs.pop("bounds", None)
            coords[name].encoding.pop("bounds", None)

    mapping = find_axes(target, "the target").grid_mapping
    for result in results.values():
        result.attrs = {key: value for key, value in result.attrs.items() if key not in _STALE}
        if mapping is not None:
            result.attrs["grid_mapping"] = mapping
    if isinstance(data, xr.DataArray):
        return xr.DataArray(results[data.name], coords=coords, name=data.name)
    variables = {
        name: results.get(name, each.variable)
        for name, each in data.data_vars.items()
        if name not in coords and (name in results or not set(each.dims) & set(source.dims))
    }
    attrs = {k: v for k, v in data.attrs.items() if not str(k).startswith("geospatial_l")}
    return xr.Dataset(variables, coords=coords, attrs=attrs)


def _horizontal_names(data: Data, places: Places) -> list[Hashable]:
    """Name the coordinates that describe the cells, with their bounds and grid mapping."""
    axes = find_cell_axes(data)
    placing = (axes.lat, axes.lon, axes.y, axes.x, axes.grid_mapping, *axes.labels)
    names = [
        name
        for name, each in data.coords.items()
        if name in placing or (each.dims and set(each.dims) <= set(places.dims))
    ]
    bounds = (bounds_name(data[name]) for name in names)
    return names + [name for name in bounds if name in data.coords]
