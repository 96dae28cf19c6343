"""Elevation on a grid, and its slope and aspect."""

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError
from xbias.space.fields import in_metres, on_cells
from xbias.space.frames import unit_vectors
from xbias.space.grid import Grid, places_of
from xbias.space.labels import relabelled

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014
#: Ground that rises less than a millimetre in a kilometre faces nowhere.
_FLAT = 1e-6


def average_elevation(dem: Data, target: Data) -> xr.DataArray:
    """Average ``dem`` by area over each cell of ``target``, or interpolate it to stations.

    The result is in metres. Missing parts of a cell, such as sea, are left out of its mean.

    Parameters
    ----------
    dem : xarray.DataArray or xarray.Dataset
        A digital elevation model, as ``xbias.open_dem`` gives it.
    target : xarray.DataArray or xarray.Dataset
        Anything on the wanted grid or stations.

    Returns
    -------
    xarray.DataArray
        The elevation of each cell.

    Examples
    --------
    >>> coarse = xbias.average_elevation(xbias.example("terrain").elevation, xbias.example("grid"))
    """
    metres, target = in_metres(dem, "the DEM"), tidy(target, "the target")  # type: ignore[type-var]
    cells = places_of(target, "the target")
    values = on_cells(metres, cells, "the DEM")[0].reshape(cells.shape)
    attrs = {"standard_name": "surface_altitude", "units": "m"}
    result = {metres.name: xr.Variable(cells.dims, values, attrs)}
    source = places_of(metres, "the DEM")
    return relabelled(metres, result, source, target, cells).rename("elevation")


def slope_aspect(elevation: Data) -> xr.Dataset:
    """Return ``slope`` and ``aspect`` in degrees, on the grid of ``elevation``.

    With the gradient (e, n) in metres per metre towards true east and north, the slope is
    ``atan(hypot(e, n))``. The aspect, ``atan2(-e, -n)``, is the direction that the ground faces,
    clockwise from true north, and NaN where it is flat. Differences are centred, and one-sided
    beside an edge or a missing cell; distances are those on the WGS 84 ellipsoid.

    Parameters
    ----------
    elevation : xarray.DataArray or xarray.Dataset
        The heights on a grid.

    Returns
    -------
    xarray.Dataset
        ``slope`` and ``aspect``.

    Examples
    --------
    >>> slopes = xbias.slope_aspect(xbias.example("terrain").elevation)
    """
    metres = in_metres(elevation, "the elevation")
    grid = places_of(metres, "the elevation")
    if not isinstance(grid, Grid) or min(grid.shape) < 2:
        raise XbiasError(
            f"Slope and aspect need a grid of at least 2 by 2 cells, not {dict(metres.sizes)}. "
            "For stations, compute them on a DEM and regrid with method='nearest'."
        )
    ascending = np.ix_(grid.y.order, grid.x.order)
    height = metres.transpose(*grid.dims).values[ascending].astype(np.float64)
    lon, lat = (each.reshape(grid.shape)[ascending] for each in grid.lonlat())
    place = unit_vectors(lon, lat)
    place *= _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * place[..., 2:] ** 2)
    place[..., 2] *= 1 - _ECCENTRICITY_SQUARED
    compass = unit_vectors(lon + 90, np.zeros_like(lat)), unit_vectors(lon, lat + 90)
    rise_y, east_y, north_y = _differences(height, place, compass, 0, wraps=False)
    rise_x, east_x, north_x = _differences(height, place, compass, 1, wraps=grid.x.wraps)
    area = east_x * north_y - east_y * north_x
    area[(np.abs(area) < 1e-4) | np.isnan(height)] = np.nan
    east = (rise_x * north_y - rise_y * north_x) / area
    north = (rise_y * east_x - rise_x * east_y) / area
    steepness = np.hypot(east, north)
    aspect = np.round(np.degrees(np.arctan2(-east, -north)), 9) % 360
    results = {
        "slope": (np.degrees(np.arctan(steepness)), "slope of the ground"),
        "aspect": (
            np.where(steepness > _FLAT, aspect, np.nan),
            "direction that the ground faces, clockwise from true north",
        ),
    }
    mapping = {key: value for key, value in metres.attrs.items() if key == "grid_mapping"}
    as_given = np.ix_(grid.y.rank, grid.x.rank)
    variables = {
        name: (grid.dims, values[as_given], {"long_name": meaning, "units": "degree", **mapping})
        for name, (values, meaning) in results.items()
    }
    return xr.Dataset(variables, coords=metres.coords).transpose(*metres.dims)


def _differences(
    height: np.ndarray, place: np.ndarray, compass: tuple[np.ndarray, ...], axis: int, wraps: bool
) -> list[np.ndarray]:
    """Return the rise, and the way east and north, between the neighbours along ``axis``."""
    ends = []
    for step in (1, -1):
        index = np.arange(height.shape[axis]) + step
        index = index % index.size if wraps else np.clip(index, 0, index.size - 1)
        other_height, other_place = height.take(index, axis), place.take(index, axis)
        missing = np.isnan(other_height)
        other_height[missing], other_place[missing] = height[missing], place[missing]
        ends.append((other_height, other_place))
    way = ends[0][1] - ends[1][1]
    return [ends[0][0] - ends[1][0], *(np.einsum("...k,...k", way, each) for each in compass)]
