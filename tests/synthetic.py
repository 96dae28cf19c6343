"""Synthetic weather for tests."""

from functools import cache

import numpy as np
import xarray as xr


@cache
def _calendar(first, last, calendar):
    """Give the dates, and each one's year and day of the year. cftime makes all three slowly."""
    end = f"{last}-12-{30 if calendar == '360_day' else 31}"
    time = xr.date_range(f"{first}-01-01", end, calendar=calendar)
    return time, np.asarray(time.year), np.asarray(time.dayofyear)


def days(first, last, calendar="noleap"):
    return _calendar(first, last, calendar)[0].copy(deep=True)


def on_grid(values, time, name, units):
    _, rows, columns = values.shape
    coords = {"time": time, "lat": 45 + 0.5 * np.arange(rows), "lon": 7 + 0.5 * np.arange(columns)}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name, {"units": units})


def temperature(
    first, last, *, seed, mean=283.0, spread=3.0, trend=0.0, shape=(2, 3), calendar="noleap"
):
    time, year, day = _calendar(first, last, calendar)
    cycle = -8 * np.cos(2 * np.pi * day / 365)
    level = mean + cycle + trend * (year - first)
    noise = np.random.default_rng(seed).normal(0, spread, (len(time), *shape))
    return on_grid(level[:, None, None] + noise, time, "tas", "K")


def rain(first, last, *, seed, wet=0.5, scale=6.0, shape=(2, 3), calendar="noleap"):
    (time, _, day), random = _calendar(first, last, calendar), np.random.default_rng(seed)
    size = (len(time), *shape)
    cycle = 1 + 0.3 * np.cos(2 * np.pi * day / 365)[:, None, None]
    amounts = random.gamma(0.8, scale, size) * cycle * (random.random(size) < wet)
    return on_grid(amounts, time, "pr", "mm/day")


def trio(variable, **common):
    """ref, hist and sim: a biased model in a changing climate."""
    if variable == "tas":
        return (
            temperature(1991, 2000, seed=1, **common),
            temperature(1991, 2000, seed=2, mean=280, spread=2, **common),
            temperature(2051, 2062, seed=3, mean=283, spread=2.4, trend=0.05, **common),
        )
    return (
        rain(1991, 2000, seed=1, **common),
        rain(1991, 2000, seed=2, wet=0.7, scale=3, **common),
        rain(2051, 2062, seed=3, wet=0.65, scale=3.6, **common),
    )


def series(values, first=1991, name="pr", units="mm/day"):
    time = xr.date_range(f"{first}-01-01", periods=len(values), calendar="noleap")
    return xr.DataArray(np.asarray(values, float), {"time": time}, "time", name, {"units": units})


def refuse_to_compute(*_, **__):
    """A dask scheduler for code that must only build graphs."""
    raise AssertionError("something was computed")


def weather(first, last, *, seed, model=False, warming=0.0, shape=(1, 2), calendar="noleap"):
    """Several variables that go together: in the model otherwise, and with biases."""
    time, _, day = _calendar(first, last, calendar)
    storm, *own = np.random.default_rng(seed).standard_normal((7, len(time), *shape))
    cycle = -np.cos(2 * np.pi * day / 365)[:, None, None]
    link = -0.3 if model else 0.7

    def linked(noise, by):
        return by * storm + np.sqrt(1 - by**2) * noise

    tasmin = 277 + 7 * cycle + warming - 2 * model + 3 * linked(own[0], link)
    spread = (6 if model else 9) * np.exp(0.3 * linked(own[1], -link))
    fields = {
        "pr": ((storm + (0.5 if model else -0.1)).clip(0) ** 1.5 * (3 if model else 6), "mm/day"),
        "tasmin": (tasmin, "K"),
        "tasmax": (tasmin + spread, "K"),
        "tas": (tasmin + spread * (0.5 + 0.15 * np.tanh(own[2])), "K"),
        "hurs": ((78 + 5 * model + 12 * linked(own[3], link)).clip(5, 100), "%"),
        "sfcWind": ((3 + model) * np.exp(0.4 * linked(own[4], link)), "m s-1"),
    }
    return xr.Dataset({n: on_grid(x, time, n, units) for n, (x, units) in fields.items()})


def weather_trio(names, **common):
    made = (
        weather(1991, 2000, seed=1, **common),
        weather(1991, 2000, seed=2, model=True, **common),
        weather(2051, 2062, seed=3, model=True, warming=3.0, **common),
    )
    return [each[list(names)] for each in made]
