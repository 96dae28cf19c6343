"""Synthetic grids of every kind. Each carries its true longitudes and latitudes apart from it."""

from functools import cache

import numpy as np
import pyproj
import xarray as xr

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
KINDS = ("lonlat", "rotated", "projected", "curvilinear")


def lonlat(lon, lat, values=0.0):
    lon, lat = np.asarray(lon, float), np.asarray(lat, float)
    values = values + np.zeros((lat.size, lon.size))
    return xr.DataArray(values, dims=("lat", "lon"), coords={"lat": lat, "lon": lon}, name="v")


def stations(lon, lat, values=0.0):
    coords = {"lon": ("station", np.array(lon, float)), "lat": ("station", np.array(lat, float))}
    return xr.DataArray(values + np.zeros(len(lon)), dims="station", coords=coords, name="v")


def projected(x, y, epsg=3035, units="m"):
    scale = {"m": 1, "km": 1000}[units]
    coords = {
        "y": ("y", np.asarray(y) / scale, {"units": units}),
        "x": ("x", np.asarray(x) / scale, {"units": units}),
        "crs": ((), 0, pyproj.CRS.from_epsg(epsg).to_cf()),
    }
    grid = xr.DataArray(np.zeros((len(y), len(x))), dims=("y", "x"), coords=coords, name="v")
    return grid, *pyproj.Proj(epsg)(*np.meshgrid(x, y), inverse=True)


def unrotated(rlon, rlat):
    """The rotation of the CORDEX Europe pole, written out."""
    a, b, tilt = np.radians(rlon), np.radians(rlat), np.radians(90 - 39.25)
    x, y, z = np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    return 18 + np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


@cache
def _grid(kind, half, count):
    steps = np.linspace(-half, half, count)
    wide = np.linspace(-half, half, count + 1)
    if kind == "lonlat":
        grid = lonlat(-3 + 1.5 * wide, 50 - steps)
        return grid, *np.meshgrid(grid.lon, grid.lat)
    if kind == "projected":
        return projected(3.392e6 + 111e3 * wide, 3.068e6 + 111e3 * steps, units="km")
    rlon, rlat = -13.3 + wide, 1.1 + steps
    lon, lat = unrotated(*np.meshgrid(rlon, rlat))
    if kind == "rotated":
        dims, coords = ("rlat", "rlon"), {"rlat": rlat, "rlon": rlon, "pole": ((), 0, POLE)}
    else:
        dims = ("row", "column")
        coords = {"XLAT": (dims, lat), "XLONG": (dims, lon)}
    return xr.DataArray(np.zeros(lon.shape), dims=dims, coords=coords, name="v"), lon, lat


def grid_of_kind(kind, half=3.0, count=25):
    """Return a grid that reaches about ``half`` degrees from 3 W, 50 N, with its lon and lat."""
    grid, lon, lat = _grid(kind, half, count)
    return grid.copy(), lon, lat


def weather(grid, steps=6, name="tas", units="K", seed=0, dtype=np.float32):
    level = 280 if units == "K" else 0
    values = level + np.random.default_rng(seed).gamma(2, 2, (steps, *grid.shape))
    series = grid.expand_dims(time=xr.date_range("2000-01-01", periods=steps))
    return series.copy(data=values.astype(dtype)).rename(name).assign_attrs(units=units)


def kilometres(lon, lat, other_lon, other_lat):
    a, b, c, d = (np.radians(each) for each in (lon, lat, other_lon, other_lat))
    haversine = np.sin((d - b) / 2) ** 2 + np.cos(b) * np.cos(d) * np.sin((c - a) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(haversine))
