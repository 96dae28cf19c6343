"""pandas objects, and pandas' nullable types inside xarray objects, as plain xarray."""

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.axes import USUAL_NAMES
from xbias.cf.labels import listing
from xbias.cf.presets import find_preset
from xbias.cf.units import is_unit
from xbias.errors import XbiasError

_WITH_UNITS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")
_PLACES = ("lat", "lon", "elevation")


def plain_types(data: xr.Dataset) -> xr.Dataset:
    """Replace nullable, Arrow and categorical arrays by numpy's, with NaN for missing numbers."""
    plain = {}
    for name, held in data.variables.items():
        if isinstance(held.dtype, pd.api.extensions.ExtensionDtype) and held.dtype.kind in "fiubOU":
            values = _to_numpy(pd.Series(held.values.ravel(), dtype=held.dtype))
            plain[name] = xr.Variable(held.dims, values.reshape(held.shape), held.attrs)
    coords = {name: plain.pop(name) for name in list(plain) if name in data.coords}
    return data.assign(plain).assign_coords(coords) if plain or coords else data


def _to_numpy(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(
            np.float32 if column.dtype == np.float32 else np.float64, na_value=np.nan
        )
    return column.to_numpy(object)


def from_pandas(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the Series and DataFrames among the inputs, by role."""
    kinds = pd.Series | pd.DataFrame
    made = {role: _convert(data, role) for role, data in inputs.items() if isinstance(data, kinds)}
    converted = {**inputs, **made}
    for role, data in made.items():
        if not _has_units(data) and any(map(_has_units, converted.values())):
            raise XbiasError(
                f"{role} has no units, but the other data has. Set them, as in "
                f"{role}.attrs['units'] = 'mm/day', or write them in its name: 'pr (mm/day)'."
            )
    return converted


def _has_units(data: Any) -> bool:
    held = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    return any("units" in getattr(each, "attrs", ()) for each in held)


def _convert(data: pd.Series | pd.DataFrame, role: str) -> xr.DataArray | xr.Dataset:
    """Convert a Series or DataFrame that has dates.

    Columns are variables if they have usual names or there is a column of stations, and otherwise
    stations. Units come from ``attrs["units"]`` or from brackets in a name.
    """
    is_series = isinstance(data, pd.Series)
    frame = data.to_frame("value" if data.name is None else data.name) if is_series else data
    if frame.columns.nlevels > 1 or frame.columns.has_duplicates or frame.empty:
        raise XbiasError(f"{role} needs rows, and one row of distinct names over its columns.")
    named = [name for name in frame.index.names if name not in frame.columns]
    frame = frame.reset_index(
        drop=not named or isinstance(frame.index, pd.RangeIndex), allow_duplicates=True
    )
    time = _take_dates(frame, role)
    station = _find(frame, "station")
    places = {place: name for place in _PLACES if (name := _find(frame, place)) is not None}
    places = places if station is not None or "lat" in places else {}
    values = _numbers(frame.drop(columns=[station, *places.values()], errors="ignore"), role)
    if station is None:
        table = xr.Dataset({name: ("time", each) for name, each in values.items()}, {"time": time})
        table = table.assign_coords(
            {place: _only(frame[name], role) for place, name in places.items()}
        )
    else:
        table = _by_station(frame, time, station, places, values, role)
    result = _described(table, data.attrs.get("units"))
    if is_series:
        (series,) = result.data_vars.values()
        series.name = None if data.name is None else series.name
        return series
    return result if station is not None or places else _as_stations_or_variables(result, role)


def _find(frame: pd.DataFrame, role: str) -> Hashable | None:
    keys = {str(name).lower(): name for name in frame.columns}
    return next((keys[name] for name in USUAL_NAMES[role] if name in keys), None)


def _take_dates(frame: pd.DataFrame, role: str) -> Any:
    """Remove the column of dates, and give them as they read on the station's clock."""
    kinds = ("datetime64", "datetime", "date", "period")
    dated = [
        name
        for name in frame
        if pd.api.types.infer_dtype(frame[name]) in kinds
        or hasattr(frame[name].iloc[0], "calendar")
    ]
    usual = _find(frame, "time")
    name = usual if usual in dated or not dated else dated[0]
    name = "index" if name is None and "index" in frame else name
    dates = None if name is None else frame.pop(name)
    if dates is not None and hasattr(dates.iloc[0], "calendar"):
        return xr.CFTimeIndex(dates.to_numpy(), name="time")
    if dates is not None and isinstance(dates.dtype, pd.PeriodDtype):
        dates = dates.dt.to_timestamp()
    index = None
    # Numbers would be taken for nanoseconds, and 01/02/1961 for either day.
    if dates is not None and dates.dtype.kind not in "fiu":
        with suppress(TypeError, ValueError):
            index = pd.DatetimeIndex(pd.to_datetime(dates, format="ISO8601"))
    if index is None or index.hasnans:
        raise XbiasError(
            f"{role} needs a date in every row, in its index or a column. Make them with "
            "pandas.to_datetime, or read the file with xbias.open."
        )
    return index.tz_localize(None).rename("time")


def _numbers(frame: pd.DataFrame, role: str) -> dict[Hashable, np.ndarray]:
    """Take the columns of numbers, leaving out remarks and the parts of dates."""
    found = {}
    for name, column in frame.items():
        if str(name).lower() in ("index", "year", "month", "day"):
            continue
        numbers = column if column.dtype.kind in "fiu" else None
        if column.dtype.kind in "OU":
            numbers = pd.to_numeric(column.astype(object), errors="coerce")
            wrong = column[numbers.isna() & column.notna()]
            if len(wrong) and numbers.notna().any():
                raise XbiasError(
                    f"The column {name!r} of {role} holds {wrong.iloc[0]!r} among its numbers. "
                    "Replace it by a number or NaN, or read the file with xbias.open."
                )
            numbers = None if len(wrong) else numbers
        if numbers is not None:
            found[name] = _to_numpy(numbers)
    if not found:
        raise XbiasError(f"{role} holds no numbers, only {listing(list(frame.columns))}.")
    return found


def _only(column: pd.Series, role: str) -> float:
    if column.nunique() > 1:
        raise XbiasError(f"{role} has several places but no 'station' column. Add one.")
    return float(_to_numpy(column)[0])


def _by_station(
    frame: pd.DataFrame,
    time: Any,
    station: Hashable,
    places: Mapping[str, Hashable],
    values: Mapping[Hashable, np.ndarray],
    role: str,
) -> xr.Dataset:
    column, labels = pd.factorize(frame[station].astype(object))
    row, dates = pd.factorize(time, sort=True)
    if (column < 0).any():
        raise XbiasError(f"The column {station!r} of {role} has a row without a station.")
    repeated = pd.Index(row * len(labels) + column).duplicated()
    if repeated.any():
        at = repeated.argmax()
        raise XbiasError(
            f"{time[at]} at {labels[column[at]]!r} occurs twice in {role}. Remove one of them."
        )
    table = xr.Dataset(
        coords={"time": np.asarray(dates), "station": [str(each) for each in labels]}
    )
    for name, each in values.items():
        grid = np.full((len(dates), len(labels)), np.nan, each.dtype)
        grid[row, column] = each
        table[name] = (("time", "station"), grid)
    for place, name in places.items():
        table.coords[place] = ("station", _to_numpy(frame[name].groupby(column).first()))
    return table


def _described(table: xr.Dataset, units: str | Mapping[Hashable, str] | None) -> xr.Dataset:
    names = {}
    for name, held in table.data_vars.items():
        found = _WITH_UNITS.fullmatch(str(name))
        # "Moss (N)" is a name, though the newton is a unit.
        if found and is_unit(found[2]) and (found[2][1:] or find_preset(found[1], {})):
            names[name], held.attrs["units"] = found[1], found[2]
        if given := units.get(name) if isinstance(units, Mapping) else units:
            held.attrs["units"] = given
    return table.rename_vars(names) if len(set(names.values())) == len(names) else table


def _as_stations_or_variables(table: xr.Dataset, role: str) -> xr.Dataset | xr.DataArray:
    names = list(table.data_vars)
    usual = [name for name in names if find_preset(name, {})]
    units = {held.attrs.get("units") for held in table.data_vars.values()}
    if 2 * len(usual) >= len(names) or len(usual) > 2 or len(units) > 1:
        return table
    if usual:
        raise XbiasError(
            f"The columns of {role} could be stations or variables: {listing(names, 12)}. Pass the "
            "column of one variable, or give the table a 'station' column with DataFrame.melt."
        )
    stations = table.to_dataarray("station").transpose("time", "station")
    stations.attrs = table[names[0]].attrs
    return stations.assign_coords(station=[str(name) for name in names])
