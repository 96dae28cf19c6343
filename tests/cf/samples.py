"""Small synthetic arrays in their cleanest form."""

import dask
import numpy as np
import xarray as xr

LAT = {"standard_name": "latitude", "units": "degrees_north"}
LON = {"standard_name": "longitude", "units": "degrees_east"}


def days(count, start="2001-01-01", calendar="standard", freq="D"):
    return xr.date_range(start, periods=count, freq=freq, calendar=calendar)


def grid(steps=4):
    values = np.arange(steps * 20.0).reshape(steps, 4, 5)
    coords = {
        "time": days(steps),
        "lat": ("lat", 50.1 + 0.1 * np.arange(4), LAT),
        "lon": ("lon", -0.25 + 0.1 * np.arange(5), LON),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "tas", {"units": "degC"})


def rotated(pole=39.25):
    plain = grid()
    lat, lon = xr.broadcast(plain.lat, plain.lon)
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": pole}
    coords = {
        "time": plain.time,
        "rlat": 0.11 * np.arange(4),
        "rlon": 0.11 * np.arange(5),
        "lat": (("rlat", "rlon"), (lat + 0.1 * lon).values, LAT),
        "lon": (("rlat", "rlon"), (lon + 0.1 * lat).values, LON),
        "rotated_pole": ((), 0, mapping),
    }
    attrs = {"units": "degC", "grid_mapping": "rotated_pole"}
    return xr.DataArray(plain.values, coords, ("time", "rlat", "rlon"), "tas", attrs)


def stations():
    coords = {
        "time": days(4),
        "station_id": ("station", ["000212", "000214", "000229"]),
        "station_name": ("station", ["Moss", "Tromsø", "Bodø"]),
        "lat": ("station", [59.43, 69.65, 67.27], LAT),
        "lon": ("station", [10.67, 18.94, -14.36], LON),
    }
    values = np.arange(12.0).reshape(4, 3)
    return xr.DataArray(values, coords, ("time", "station"), "tas", {"units": "degC"})


def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)
