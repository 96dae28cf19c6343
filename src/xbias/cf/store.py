"""Storing a Dataset as NetCDF or Zarr, with encoding that is built afresh.

Inherited packing would wrap corrected values round, and inherited chunks would break the write.
"""

import re
from collections.abc import Hashable, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import holds_dates
from xbias.cf.calendars import dates_from
from xbias.cf.references import grid_mappings
from xbias.cf.stamps import TIME_ZONE
from xbias.errors import XbiasError
from xbias.publish import PathLike

_CHUNK_BYTES = 4 * 2**20
#: The most cells in a stored chunk of a variable that is not lazy.
_CELLS_IN_CHUNK = 4096
_REFERENCES = ("bounds", "climatology", "grid_mapping")
#: Names that a format refuses, or takes for a path or for its own metadata.
_BAD_NETCDF_NAME = re.compile(r"[/\x00-\x1f\x7f]|^(?![\w\x80-\U0010ffff])| $")
_BAD_ZARR_NAME = re.compile(r"[/\\\x00]|^(\.*|\.z(array|attrs|group|metadata)|zarr\.json)$")


def is_zarr(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def store(dataset: xr.Dataset, path: Path, *, zarr_format: int | None, compute: bool = True) -> Any:
    """Write NetCDF-4, or Zarr if ``zarr_format`` is given. Without ``compute``, return the task."""
    dataset = with_fresh_encoding(dataset, zarr_format)
    if zarr_format is None:
        return dataset.to_netcdf(path, engine="netcdf4", compute=compute)
    return store_zarr(dataset, path, zarr_format, compute=compute)


def store_zarr(encoded: xr.Dataset, path: Path, zarr_format: int, *, compute: bool) -> Any:
    return encoded.to_zarr(  # type: ignore[call-overload]
        path,
        mode="w-",
        zarr_format=zarr_format,
        # Format 3 has no agreed form of consolidated metadata.
        consolidated=zarr_format == 2,
        # zarr leaves out chunks of zeros, which format 2 does not define without a fill value.
        write_empty_chunks=True,
        compute=compute,
    )


def with_fresh_encoding(dataset: xr.Dataset, zarr_format: int | None) -> xr.Dataset:
    """Copy ``dataset`` without its data, replacing all encoding."""
    stacked = [
        dim for dim in dataset.dims if len(dataset.xindexes.get_all_coords(dim, "ignore")) > 1
    ]
    dataset = dataset.reset_index(stacked).copy()
    _check_names(dataset, zarr_format)
    dataset.encoding = {}
    time_dims = {d for d in dataset.dims if d in dataset.coords and holds_dates(dataset[d])}
    attached = set()
    for name, variable in dataset.variables.items():
        inherited, variable.encoding = variable.encoding, {}
        variable.attrs = {key: _storable(value) for key, value in variable.attrs.items()}
        for key in _REFERENCES:
            # In the encoding, xarray knows not to list the named variable as a coordinate.
            named = variable.attrs.pop(key, inherited.get(key))
            names = [each for each, _ in grid_mappings(named)] if key == "grid_mapping" else [named]
            if isinstance(named, str) and all(each in dataset.variables for each in names):
                variable.encoding[key] = named
                attached.update(names)
        if name in dataset.coords:
            variable.load()
            has_gaps = variable.dtype.kind == "f" and bool(np.isnan(variable.values).any())
            variable.encoding["_FillValue"] = np.nan if has_gaps else None
        if holds_dates(dataset[name]):
            variable.encoding |= _time_encoding(variable, inherited)
    for variable in dataset.variables.values():
        if "units" in variable.encoding and (bounds := variable.encoding.get("bounds")):
            dataset[bounds].encoding |= {
                key: variable.encoding[key] for key in ("units", "calendar")
            }
    dataset.attrs = {key: _storable(value) for key, value in dataset.attrs.items()}
    auxiliary = sorted(set(dataset.coords) - set(dataset.dims) - attached, key=str)
    for name in list(dataset.data_vars):
        # xarray would leave out "lat" for being a part of the name "lat_bnds".
        own = set(dataset.variables[name].dims)
        listed = [str(c) for c in auxiliary if set(dataset[c].dims) <= own and " " not in str(c)]
        if listed and name not in attached and "coordinates" not in dataset[name].attrs:
            dataset.variables[name].encoding["coordinates"] = " ".join(listed)
        if dataset[name].ndim and dataset[name].dtype.kind in "fiu" and name not in attached:
            dataset[name] = _compressed(dataset[name].variable, time_dims, zarr_format)
    return dataset


def _check_names(dataset: xr.Dataset, zarr_format: int | None) -> None:
    form, bad = ("NetCDF", _BAD_NETCDF_NAME) if zarr_format is None else ("Zarr", _BAD_ZARR_NAME)
    for name in (*dataset.variables, *(dataset.dims if zarr_format is None else ())):
        if not isinstance(name, str) or bad.search(name):
            plain = re.sub(r"\W+", "_", str(name)).strip("_") or "value"
            raise XbiasError(
                f"{form} cannot hold the name {name!r}. Rename it, as with "
                f".rename({{{name!r}: {plain!r}}}), or choose a name with var= (--var)."
            )


def _time_encoding(variable: xr.Variable, inherited: Mapping[Hashable, Any]) -> dict[str, Any]:
    dates = dates_from(variable.values.ravel()[:1])
    calendar = inherited.get("calendar", dates.calendar)
    if variable.dtype.kind == "O":
        calendar = dates.calendar
    elif calendar not in ("standard", "proleptic_gregorian"):
        calendar = "standard"
    # Months and years have no fixed length, and a fraction of a day may not round-trip.
    units = str(inherited.get("units", ""))
    is_fixed = units.startswith(("days since", "hours since", "minutes since", "seconds since"))
    # Readers differ on an offset from UTC.
    if not is_fixed or TIME_ZONE.search(units):
        units = f"days since {dates.year[0]:04d}-01-01"
    return {"units": units, "calendar": calendar, "dtype": "float64"}


def _compressed(
    variable: xr.Variable, time_dims: set[Hashable], zarr_format: int | None
) -> xr.Variable:
    sizes = dict(variable.sizes)
    if variable.chunks is not None:
        sizes = {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
        if zarr_format is not None:
            variable = variable.chunk(sizes)
    else:
        cells = [dim for dim in sizes if dim not in time_dims]
        while prod(sizes[dim] for dim in cells) > _CELLS_IN_CHUNK * (1 if time_dims else 256):
            largest = (
                max(cells, key=sizes.__getitem__)
                if time_dims
                else next(d for d in cells if sizes[d] > 1)
            )
            sizes[largest] = -(-sizes[largest] // 2)
    for dim in time_dims & set(sizes):
        if sizes[dim] == variable.sizes[dim]:
            across = prod(sizes.values()) // sizes[dim] * variable.dtype.itemsize
            parts = -(-sizes[dim] * across // _CHUNK_BYTES)
            sizes[dim] = -(-sizes[dim] // parts)
    shape = tuple(max(size, 1) for size in sizes.values())
    if variable.dtype.kind != "f":
        variable.encoding["_FillValue"] = None
    if zarr_format is None:
        variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": shape}
    else:
        variable.encoding["chunks"] = shape
    return variable


def _storable(value: Any) -> Any:
    """Turn an attribute that the formats cannot hold into text."""
    plain = isinstance(value, str | int | float | np.number | np.ndarray | list | tuple)
    return value if plain and not isinstance(value, bool) else str(value)
