"""Synthetic daily records drawn from the distributions of Table 3 of Lee et al. (2024)."""

import numpy as np
import xarray as xr

from tests.extremes.reference import TABLE_3, sample


def record(values, start="1981-01-01", name="discharge", units="m3 s-1", calendar="standard"):
    """Label (time,) or (station, time) values."""
    time = xr.date_range(start, periods=values.shape[-1], calendar=calendar)
    coords = {"station": [f"S{i}" for i in range(len(values))]} if values.ndim == 2 else {}
    attrs = {"units": units} if units else {}
    return xr.DataArray(values, {**coords, "time": time}, name=name, attrs=attrs)


def records(days=3650, stations=None, seed=0, wet=1, **labels):
    """Return ref, hist and sim."""
    rng, found = np.random.default_rng(seed), []
    for row in TABLE_3.values():
        values = np.array([sample([*row[:7], wet], days, rng) for _ in range(stations or 1)])
        found.append(record(values if stations else values[0], **labels))
    return found


def rain(days=7300, stations=None, seed=0, wet=0.5, shape=0.1):
    """Synthetic precipitation with much drizzle near the dry limit, and a Pareto tail."""
    rng, size = np.random.default_rng(seed), (stations, days) if stations else days
    amounts = 4 * np.expm1(shape * rng.weibull(0.75, size)) / shape
    drizzle = 0.1 * rng.random(size) * (rng.random(size) < wet)
    return record(np.where(rng.random(size) < wet, amounts, drizzle), name="pr", units="mm/day")


def scaled(data, factor):
    return (data * factor).assign_attrs(data.attrs)


def meanings(flag):
    """Name the bits of one flag from its CF attributes, as a user would."""
    names = zip(flag.flag_masks, flag.flag_meanings.split(), strict=True)
    return [name for bit, name in names if flag.item() & bit]
