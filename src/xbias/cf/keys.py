"""A lasting number for each cell, to seed its random numbers. Changing it changes results."""

import hashlib
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xbias.cf.axes import MPAS_NAMES, find_cell_axes, has_role
from xbias.cf.labels import plain_labels

#: Coordinates that tell runs apart even as scalars, besides the usual names of members.
_RUN_NAMES = ("model", "source_id", "gcm", "rcm", "scenario", "experiment", "experiment_id")
_STATION, _NORTH, _EAST, _RUN, _POSITION = range(1, 6)
_STEPS_PER_UNIT = 10_000


def cell_keys(data: xr.DataArray, skip: Collection[Hashable]) -> xr.DataArray:
    """Hash the identity of each cell over the dimensions not in ``skip``, as eager uint64.

    A cell is known by its station label, else by y and x, else by latitude and longitude; and by
    its member. Levels play no part. A dimension without a coordinate counts by position.
    """
    sizes = {dim: size for dim, size in data.sizes.items() if dim not in skip}
    data = data.drop_vars(
        [n for n, held in data.coords.variables.items() if not set(held.dims) <= set(sizes)]
    )
    # Released results count these cells by position.
    unnamed = [n for n, held in data.coords.variables.items() if "standard_name" not in held.attrs]
    data = data.drop_vars([name for name in unnamed if str(name).lower() in MPAS_NAMES])
    axes = find_cell_axes(data)
    parts = []

    def add(name: Hashable, numbers: np.ndarray, salt: int) -> None:
        parts.append(xr.Variable(data[name].dims, _mix(numbers, salt).reshape(data[name].shape)))

    if axes.labels:
        add(axes.labels[0], _label_numbers(data[axes.labels[0]].values), _STATION)
    else:
        on_earth = None not in (axes.lat, axes.lon) and None in (axes.y, axes.x)
        north = axes.lat if on_earth or axes.y is None else axes.y
        east = axes.lon if on_earth or axes.x is None else axes.x
        if north is not None:
            add(north, _rounded(data[north].values), _NORTH)
        if east is not None:
            steps = _rounded(data[east].values)
            add(east, steps % (360 * _STEPS_PER_UNIT) if east == axes.lon else steps, _EAST)
    placed = {dim for part in parts for dim in part.dims}
    for name, held in data.coords.variables.items():
        is_own = held.dims == (name,) and name not in placed and not has_role(data, name, "level")
        is_run = has_role(data, name, "member") or str(name).lower() in _RUN_NAMES
        if is_own or (is_run and held.ndim <= 1 and placed.isdisjoint(held.dims)):
            add(name, _label_numbers(held.values), _RUN)
    known = {dim for part in parts for dim in part.dims}
    plain = [dim for dim in sizes if dim not in known and not has_role(data, dim, "level")]
    for rank, dim in enumerate(sorted(plain, key=str)):
        add(dim, np.arange(sizes[dim]), _POSITION + rank)
    total = np.zeros(tuple(sizes.values()), np.uint64)
    for part in parts:
        total += part.set_dims(sizes).values
    return xr.DataArray(_mix(total, 0).reshape(total.shape), dims=tuple(sizes))


def _rounded(values: np.ndarray) -> np.ndarray:
    # Through single precision first, so that both precisions round the same way.
    single = np.nan_to_num(values.astype(np.float32)).clip(-1e12, 1e12)
    return np.floor(single.astype(np.float64) * _STEPS_PER_UNIT + 0.5).astype(np.int64)


def _label_numbers(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind in "iu":
        return labels
    return np.array([_label_number(label) for label in plain_labels(labels)], np.uint64)


def _label_number(label: str) -> int:
    if label.removeprefix("-").isdecimal() and len(label) < 20:
        return int(label) % 2**64
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "little")


def _mix(numbers: np.ndarray, salt: int) -> np.ndarray:
    """The output function of SplitMix64, applied to the flattened numbers."""
    mixed = np.ravel(numbers).astype(np.uint64) + np.uint64(salt * 0x9E3779B97F4A7C15 % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
