"""Synthetic fine weather, and its block means as a model."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.synthetic import days, on_grid

SIDE = 3


@cache
def _fields(first, last, seed, shape):
    time, random = days(first, last), np.random.default_rng(seed)
    local = gaussian_filter(random.standard_normal((2, len(time), *shape)), (0, 0, 1.2, 1.2))
    return time, 0.75 * random.standard_normal((2, len(time), 1, 1)) + 0.66 * local / local.std()


def fine(name, first=1991, last=1996, *, seed=0, shape=(9, 12), onset=0.2, warming=0.0):
    time, (one, other) = _fields(first, last, seed, shape)
    height = np.sin(1.1 * np.arange(shape[0]))[:, None] * np.cos(0.9 * np.arange(shape[1]))
    if name == "pr":
        values = 8 * (one - onset).clip(0) ** 1.6 * np.exp(0.3 * height)
        return on_grid(values.astype("f4"), time, name, "mm/day")
    cycle = -8 * np.cos(2 * np.pi * np.asarray(time.dayofyear) / 365)[:, None, None]
    values = 280 + warming + cycle + 3 * one - 4 * height
    values += {"tasmin": 0, "tas": 0.5, "tasmax": 1}[name] * 3 * np.exp(0.8 * other)
    return on_grid(values.astype("f4"), time, name, "K")


def means(data, side=SIDE):
    """Average blocks by their true areas."""
    area = np.cos(np.radians(data.lat)) * data.notnull()
    total, weight = (each.coarsen(lat=side, lon=side).sum() for each in (data * area, area))
    found = (total / weight.where(weight > 0)).transpose(*data.dims)
    return found.astype(data.dtype).rename(data.name).assign_attrs(data.attrs)


def trio(name, **options):
    """Give ref with a coast, and a biased hist and sim on cells that are three times as wide."""
    ref = fine(name, **options)
    ref = ref.where((ref.lat > 45.6) | (ref.lon > 8.6))
    hist = means(fine(name, seed=1, **options))
    sim = means(fine(name, 2051, 2057, seed=2, warming=3, **options))
    if name == "pr":
        return ref, hist.copy(data=0.7 * hist), sim.copy(data=0.8 * sim)
    return ref, hist.copy(data=hist - 2), sim.copy(data=sim - 2)
