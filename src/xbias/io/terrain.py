"""Reading a digital elevation model."""

import os
from pathlib import Path

import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.opening import open_lazily
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError, suggestion
from xbias.io.geotiff import read_geotiff
from xbias.io.stores import format_of
from xbias.remote.fetching import local_copy
from xbias.space.fields import find_elevation, in_metres
from xbias.space.grid import places_of


def open_dem(path: str | os.PathLike[str], *, var: str | None = None) -> xr.DataArray:
    """Load the heights in a NetCDF file, Zarr store or GeoTIFF as ``elevation``, in metres.

    Parameters
    ----------
    path : str or path
        The file. Heights without units are taken as metres.
    var : str, optional
        The variable, where the file has several.

    Returns
    -------
    xarray.DataArray
        The heights, in memory.

    Examples
    --------
    >>> path = xbias.write(xbias.example("terrain"), "terrain.nc")
    >>> dem = xbias.open_dem(path, var="elevation")
    """
    file = local_copy(path)
    if not file.exists():
        raise XbiasError(f"There is no file {file}.")
    if format_of(file) == "geotiff":
        if var is not None:
            raise XbiasError(f"{file} is a GeoTIFF, which has no variables. Drop var={var!r}.")
        elevation = in_metres(read_geotiff(file), str(file))
    else:
        try:
            opened = open_lazily(file, decode_times=False, mask_and_scale=False)
        except XbiasError:
            raise
        except (OSError, ValueError) as error:
            raise XbiasError(f"{file} is not NetCDF, Zarr or GeoTIFF: {error}") from error
        with opened:
            elevation = in_metres(_heights_in(opened, var, file), str(file))
    places_of(elevation, str(file))
    elevation.attrs["standard_name"] = "surface_altitude"
    return elevation.rename("elevation")


def _heights_in(data: xr.Dataset, var: str | None, file: Path) -> xr.DataArray:
    # A DEM's time axis means nothing, and need not even be readable.
    lone = [dim for dim in data.dims if data.sizes[dim] == 1 and "time" in str(dim).lower()]
    data = tidy(data.squeeze(lone, drop=True), str(file))
    dims = set(find_axes(data, str(file)).dims)
    maps = [name for name, each in data.data_vars.items() if each.dims and dims <= set(each.dims)]
    if var is not None:
        if var not in data.variables:
            raise XbiasError(f"{file} has no variable {var!r}, only {maps}.{suggestion(var, maps)}")
        return data[var]
    found = find_elevation(data)
    if found is None and len(maps) != 1:
        raise XbiasError(f"Any of {maps} could be the elevation in {file}. Name one with var.")
    return data[maps[0]] if found is None else found
