"""Bringing CF's ragged and incomplete time series (section 9.3) onto stations and one time axis."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.axes import has_role, holds_dates
from xbias.cf.calendars import dates_from, format_date
from xbias.cf.stamps import decode_time
from xbias.errors import XbiasError, warn

_MOST_VALUES = 200_000_000
#: netCDF's codes for a 32-bit integer and a float that were never written.
_UNWRITTEN_INTEGER, _UNWRITTEN_FLOAT = -2147483647, 9e36


@dataclass(frozen=True, eq=False)
class Samples:
    """Values in one list along ``dim``, each with its time and its position along ``station``."""

    data: xr.Dataset
    dim: Hashable
    time: Hashable
    station: Hashable
    #: -1 for a place in the list that no station uses.
    owner: np.ndarray


def with_station_axis(data: xr.Dataset, source: str) -> xr.Dataset:
    """Give each station a series on the times of all of them. Other data is returned as it is."""
    samples = _ragged(data, source) or _incomplete(data) or _labelled(data)
    if samples is None:
        _warn_if_cut_loose(data, source)
        return data
    if (kind := str(data.attrs.get("featureType", "timeSeries"))).lower() != "timeseries":
        raise _not_series(source, kind)
    return _spread(samples, source)


def _not_series(source: str, kind: object) -> XbiasError:
    return XbiasError(
        f"{source} is a ragged array of the feature type {kind!r}, and not one time series for "
        "each station. Extract those series first."
    )


def _time_along(data: xr.Dataset, ndim: int, dim: Hashable | None = None) -> Hashable | None:
    found = [
        name
        for name, held in data.variables.items()
        if held.ndim == ndim and (dim is None or held.dims == (dim,))
        if held.attrs.get("standard_name") == "time" or has_role(data, name, "time")
        if " since " in str(held.attrs.get("units")) or holds_dates(data[name])
    ]
    return min(found, key=lambda name: name != "time", default=None)


def _ragged(data: xr.Dataset, source: str) -> Samples | None:
    for name, held in data.variables.items():
        counted, indexed = (held.attrs.get(f"{each}_dimension") for each in ("sample", "instance"))
        if held.ndim != 1 or not (counted in data.dims or indexed):
            continue
        numbers = np.nan_to_num(held.values, nan=-1).astype(np.int64)
        dim, station = (held.dims[0], indexed) if indexed else (counted, held.dims[0])
        if (time := _time_along(data, 1, dim)) is None:
            raise _not_series(source, data.attrs.get("featureType", "unknown"))
        if indexed:
            fits = numbers.max(initial=-1) < data.sizes.get(station, np.inf)
        else:
            fits = numbers.clip(0).sum() <= data.sizes[dim]
        if not fits:
            raise XbiasError(
                f"{name!r} in {source} does not fit its dimensions {dict(data.sizes)}. Open the "
                "whole file with xbias.open, and select from the result."
            )
        if not indexed:
            owner = np.repeat(np.arange(numbers.size), numbers.clip(0))
            numbers = np.r_[owner, np.full(data.sizes[dim] - owner.size, -1)]
        return Samples(data.drop_vars([name]), dim, time, station, numbers)
    return None


def _incomplete(data: xr.Dataset) -> Samples | None:
    """Each station has times of its own: time(station, obs)."""
    time = _time_along(data, 2)
    if time is None or _time_along(data, 1) is not None:
        return None
    dims = data[time].dims
    placed = [dim for dim in dims if _holds_stations(data, dim)]
    if len(placed) != 1:
        return None
    station, dim = placed[0], dims[dims[0] == placed[0]]
    flat = {
        name: held.to_base_variable().stack({"__sample": (station, dim)})
        for name, held in data.variables.items()
        if set(dims) <= set(held.dims)
    }
    listed = data.drop_dims([dim]).assign(flat).set_coords([n for n in flat if n in data.coords])
    owner = np.repeat(np.arange(data.sizes[station]), data.sizes[dim])
    return Samples(listed, "__sample", time, station, owner)


def _holds_stations(data: xr.Dataset, dim: Hashable) -> bool:
    return has_role(data, dim, "station") or any(
        "cf_role" in held.attrs or has_role(data, name, "station") or has_role(data, name, "lat")
        for name, held in data.variables.items()
        if held.dims == (dim,)
    )


def _labelled(data: xr.Dataset) -> Samples | None:
    """A flat table names the station in every row."""
    for held in data.variables.values():
        if held.ndim == 1 and held.attrs.get("cf_role") == "timeseries_id":
            time = _time_along(data, 1, held.dims[0])
            if time is not None and (owner := pd.factorize(held.values)[0]).max(initial=0) > 0:
                listed = data.assign_attrs(featureType="timeSeries")
                return Samples(listed, held.dims[0], time, "station", owner)
    return None


def _warn_if_cut_loose(data: xr.Dataset, source: str) -> None:
    """A DataArray of a ragged file has lost the counts that divide it between stations."""
    if len(data.data_vars) != 1 or len(data.dims) != 1:
        return
    (held,), (dim,) = data.data_vars.values(), data.dims
    lost = set(str(held.encoding.get("coordinates", "")).split()) - set(data.variables)
    if dim not in data.coords and any(has_role(data, name, "lat") for name in lost):
        warn(
            f"{source} lists its values along {dim!r}, without the stations that they belong to. "
            "It is read as one series. If its file holds several, pass the whole Dataset, or open "
            "it with xbias.open."
        )


def _spread(samples: Samples, source: str) -> xr.Dataset:
    data, dim, time = samples.data, samples.dim, samples.time
    stored = data.variables[time].values
    is_used = (samples.owner >= 0) & ~pd.isna(stored)
    if stored.dtype.kind in "fiu":
        is_used &= (stored != _UNWRITTEN_INTEGER) & (stored < _UNWRITTEN_FLOAT)
    used = np.flatnonzero(is_used)
    if used.size == 0:
        raise XbiasError(f"No value in {source} has a time. Write it again.")
    owner = samples.owner[used]
    first, step = np.unique(stored[used], return_index=True, return_inverse=True)[1:]
    timing = [time, *({data[time].attrs.get("bounds")} & set(data.variables))]
    axis = xr.Dataset(coords={n: data.variables[n].isel({dim: used[first]}) for n in timing})
    axis = decode_time(axis, time, source)
    dates = dates_from(axis[time].values, source)
    # Stations that read their gauges at different hours still share their days.
    slots = dates.slots(dates[step[owner == np.bincount(owner).argmax()]].step)
    kept, merged = np.unique(slots, return_index=True, return_inverse=True)[1:]
    shape = data.sizes.get(samples.station, owner.max() + 1), kept.size
    if prod(shape) > _MOST_VALUES:
        raise XbiasError(
            f"{source} holds {shape[0]:,} stations at {shape[1]:,} times, which is more than "
            f"{_MOST_VALUES:,} values. Divide it by stations, or make daily values first."
        )
    scatter = Scatter(used, owner, merged[step], shape, dates.key[kept], source)
    coords = {
        name: xr.Variable(
            [time if each == dim else each for each in held.dims],
            held.isel({dim: kept}).values,
            held.attrs,
            held.encoding,
        )
        for name, held in axis.variables.items()
    }
    values = {}
    for name, held in data.variables.items():
        if dim not in held.dims or name in timing:
            continue
        if name in data.coords or _describes_station(data, name):
            coords |= _by_station(name, held, samples, scatter)
        elif held.dtype.kind in "fiu":
            values[name] = scatter.variable(held, dim, (samples.station, time))
    return data.drop_dims([dim]).assign_coords(coords).assign(values)


def _describes_station(data: xr.Dataset, name: Hashable) -> bool:
    roles = ("station", "lat", "lon", "elevation")
    return "cf_role" in data[name].attrs or any(has_role(data, name, role) for role in roles)


@dataclass(frozen=True, eq=False)
class Scatter:
    """Puts the ``used`` samples at their ``station`` and ``step`` in an array of ``shape``."""

    used: np.ndarray
    station: np.ndarray
    step: np.ndarray
    shape: tuple[int, int]
    #: For messages: each step as yyyymmdd.
    dates: np.ndarray
    source: str

    def variable(self, held: xr.Variable, dim: Hashable, dims: tuple[Hashable, ...]) -> xr.Variable:
        spread = xr.apply_ufunc(
            self._values,
            held.chunk({dim: -1}) if held.chunks else held,
            input_core_dims=[[dim]],
            output_core_dims=[["__station", "__time"]],
            dask="parallelized",
            output_dtypes=[np.result_type(held.dtype, np.float32)],
            dask_gufunc_kwargs={
                "output_sizes": {"__station": self.shape[0], "__time": self.shape[1]}
            },
        )
        sources = {key: held.encoding[key] for key in ("source",) if key in held.encoding}
        return xr.Variable((*spread.dims[:-2], *dims), spread.data, held.attrs, sources)

    def _values(self, listed: np.ndarray) -> np.ndarray:
        values = listed[..., self.used].astype(np.result_type(listed.dtype, np.float32))
        spread = np.full(values.shape[:-1] + self.shape, np.nan, values.dtype)
        *lead, at = present = np.nonzero(~np.isnan(values))
        places = (*lead, self.station[at], self.step[at])
        spread[places] = values[present]
        if (lost := at[spread[places] != values[present]]).size:
            raise XbiasError(
                f"{format_date(self.dates[self.step[lost[0]]])} occurs twice for station number "
                f"{self.station[lost[0]]} of {self.source}, with different values. Remove one of "
                "them or, if the data are partly sub-daily, make daily values first."
            )
        return spread


def _by_station(
    name: Hashable, held: xr.Variable, samples: Samples, scatter: Scatter
) -> dict[Hashable, xr.Variable]:
    """Keep a label or a position that is listed with every sample, as its station's first."""
    owners, first = np.unique(scatter.station, return_index=True)
    is_whole = held.ndim == 1 and owners.size == scatter.shape[0]
    if not (is_whole and _describes_station(samples.data, name)):
        return {}
    return {name: xr.Variable(samples.station, held.values[scatter.used[first]], held.attrs)}
