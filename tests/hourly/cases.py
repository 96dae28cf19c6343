"""Synthetic hours, and the days that are made of them."""

from functools import cache

import numpy as np
import xarray as xr

import xbias


@cache
def _hours():
    return xbias.example("station_hours")


def hours(*names, station="Valley", years=slice("2001", "2003")):
    data = _hours().sel(time=years, station=station)
    return data[list(names)] if names else data


def days_of(data, statistic="mean", steps=24):
    """The statistic of each run of ``steps``, stamped at its start. A gap makes the day missing."""
    data = data.drop_vars("time_bnds", errors="ignore")
    runs = data.drop_vars("time").coarsen(time=steps).construct(time=("time", "step"))
    daily = getattr(runs, statistic)("step", skipna=False, keep_attrs=True)
    return daily.assign_coords(time=data.time.values[::steps])


def later_days(*names, station="Valley"):
    """The days of a year that ``hours`` does not hold, with the extremes of any temperature."""
    data = hours(*names, station=station, years=slice("2005", "2005"))
    daily = days_of(data)
    if "tas" in data:
        daily = daily.assign(tasmin=days_of(data.tas, "min"), tasmax=days_of(data.tas, "max"))
    return daily


def on_grid(daily, shape=(3, 4)):
    """Spread one station's days over cells round it, which differ by a few tenths."""
    lat, lon = float(daily.lat), float(daily.lon)
    grid = daily.reset_coords(drop=True).expand_dims(
        lat=lat + 0.1 * np.arange(shape[0]), lon=lon + 0.1 * np.arange(shape[1])
    )
    grid = grid.transpose("time", ...).copy(deep=True)
    noise = np.random.default_rng(0).standard_normal((daily.sizes["time"], *shape))
    for name, each in grid.items():
        each.values += 0.3 * noise * (1 if name.startswith("t") else each.values / 5)
    return grid


def cycle(data, steps=24):
    return np.nanmean(data.values.reshape(-1, steps), axis=0)


def restamped(data, hours_later):
    return data.assign_coords(time=data.time + np.timedelta64(int(60 * hours_later), "m"))


def with_bounds(data, before, after):
    ends = data.time.values[:, None] + np.array([-before, after], "m8[h]")
    data = data.assign_coords(time_bnds=(("time", "bnds"), ends))
    return data.assign_coords(time=data.time.assign_attrs(bounds="time_bnds"))


def assert_close(found, wanted, tolerance=2e-5):
    xr.testing.assert_allclose(
        found.reset_coords(drop=True), wanted.reset_coords(drop=True), rtol=2e-5, atol=tolerance
    )
