"""The one layer that brings any ordinary xarray object into the form the rest relies on."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import xarray as xr

from xbias.cf.axes import MPAS_NAMES, USUAL_NAMES, has_role, holds_dates
from xbias.cf.calendars import dates_of, format_date
from xbias.cf.from_pandas import plain_types
from xbias.cf.packing import unpacked
from xbias.cf.projections import with_own_mapping
from xbias.cf.ragged import with_station_axis
from xbias.cf.references import names_in
from xbias.cf.repeats import drop_repeats
from xbias.cf.screening import FillRule
from xbias.cf.stamps import centre_steps, with_dates
from xbias.cf.valid_range import within_valid_range
from xbias.errors import XbiasError

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_FIXED_FIELDS = ("surface_altitude", "land_area_fraction", "land_binary_mask", "cell_area")
_VALUES = "__values__"
#: Units of latitude and longitude that CF does not allow, and the factor to those that it does.
_TO_DEGREES = {
    **dict.fromkeys(["rad", "radian", "radians"], 180 / np.pi),
    **dict.fromkeys(["degrees_west", "degree_west", "degrees_w", "degree_w"], -1.0),
    **dict.fromkeys(["degrees_south", "degree_south", "degrees_s", "degree_s"], -1.0),
}


def tidy(data: Data, source: str) -> Data:
    """Return ``data`` with decoded values and dates, and with what describes it as coordinates.

    Dimensions keep their names and order, and time steps their order. ERA5's ``expver`` is merged,
    a repeated step is kept once, and a level or member of length 1 becomes a scalar coordinate.
    Ragged series get a dimension of stations and one of time.
    Dask arrays stay lazy. ``source`` names the data in messages: a file, or a role such as "ref".
    """
    if isinstance(data, xr.DataArray):
        result = _tidy(data.to_dataset(name=_VALUES), source, data.name)[_VALUES]
        result.name = data.name
        return result
    if not isinstance(data, xr.Dataset):
        raise XbiasError(
            f"{source} is a {type(data).__name__}, not an xarray DataArray or Dataset. "
            "Open files with xbias.open."
        )
    return _tidy(data, source, None)


def _tidy(data: xr.Dataset, source: str, name: Hashable | None) -> xr.Dataset:
    encoding = dict(data.encoding)
    data = _own_dim_for_bounds(_decode_values(plain_types(data).copy(), source, name))
    data = with_dates(with_station_axis(data, source), source)
    data = in_degrees(_without_unwritten_places(with_own_mapping(set_coordinates(data))))
    data = _merge_expver(data)
    data = _squeeze(data, name)
    dated = _dated_dims(data)
    if len(dated) == 1 and data.sizes[dated[0]] > 0:
        data = _fix_places(data, dated[0], source)
        data = centre_steps(data, dated[0], source)
        data = _drop_repeats(data, dated[0], source)
    data.encoding = encoding
    return data


def _dated_dims(data: xr.Dataset) -> list[Hashable]:
    return [dim for dim in data.dims if dim in data.coords and holds_dates(data.variables[dim])]


def _decode_values(data: xr.Dataset, source: str, own_name: Hashable | None) -> xr.Dataset:
    """Apply what xarray leaves undone when opened with ``decode_cf=False``. Changes ``data``."""
    for name, variable in list(data.variables.items()):
        for key in ("grid_mapping", "bounds"):
            if key in variable.encoding:
                variable.attrs.setdefault(key, variable.encoding.pop(key))
        subject = source if name == _VALUES else f"{name!r} in {source}"
        decoded = unpacked(variable, subject, is_text=_is_text(data, variable))
        is_place = any(has_role(data, name, role) for role in ("time", "lat", "lon"))
        if name in data.data_vars and not is_place:
            unchecked = variable if decoded is None else decoded
            called = own_name if name == _VALUES else name
            checked = within_valid_range(unchecked, variable, called, subject)
            decoded = decoded if checked is None else checked
        if decoded is not None:
            data[name] = decoded
    return data


def _is_text(data: xr.Dataset, variable: xr.Variable) -> bool:
    """Tell whether the last dimension only counts the letters of names."""
    if variable.dtype != "S1" or variable.ndim != 1:
        return variable.dtype == "S1" and variable.ndim == 2
    return all(v.dtype == "S1" for v in data.variables.values() if variable.dims[0] in v.dims)


def _own_dim_for_bounds(data: xr.Dataset) -> xr.Dataset:
    """In ``time_bnds(time, time_bnds)``, the bounds would pass for an axis of their own."""
    for name, held in list(data.variables.items()):
        if held.ndim > 1 and name in held.dims[1:] and data.sizes[name] == 2:
            dim = "bnds" if data.sizes.get("bnds", 2) == 2 else f"{name}_ends"
            renamed = {
                each: xr.Variable(
                    [dim if d == name else d for d in v.dims], v.data, v.attrs, v.encoding
                )
                for each, v in data.variables.items()
                if name in v.dims
            }
            data = data.drop_dims([name]).assign_coords(renamed)
    return data


def _without_unwritten_places(data: xr.Dataset) -> xr.Dataset:
    """Ocean models write no latitude and longitude for the blocks that are all land."""
    for name, held in list(data.coords.items()):
        is_place = held.attrs.get("standard_name") in ("latitude", "longitude") or any(
            has_role(data, name, role) for role in ("lat", "lon")
        )
        if is_place and held.dtype.kind == "f" and name not in data.xindexes and held.ndim:
            rule, values = FillRule(high=998.0).__call__, held.data
            masked = values.map_blocks(rule, dtype=held.dtype) if held.chunks else rule(values)
            if masked is not values:
                data = data.assign_coords({name: held.variable.copy(deep=False, data=masked)})
    return data


def set_coordinates(data: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that only say where the others are."""
    data = data.copy()
    named: set[Hashable] = set()
    for variable in data.variables.values():
        for key in ("bounds", "climatology", "grid_mapping", "coordinates"):
            named.update(names_in(variable.attrs.get(key, "")))
        variable.attrs.pop("coordinates", None)
    dated = set(_dated_dims(data))
    found = []
    for name, held in data.data_vars.items():
        lower, attrs = str(name).lower(), held.attrs
        is_place = (
            lower in USUAL_NAMES["lat"] + USUAL_NAMES["lon"]
            or attrs.get("standard_name") in ("latitude", "longitude")
            or lower.endswith(("_bnds", "_bounds", "_vertices"))
        )
        describes_stations = (
            held.ndim <= 1
            and dated.isdisjoint(held.dims)
            and (
                "cf_role" in attrs
                or (held.dtype.kind in "SUO" and lower.endswith(("name", "names", "_id")))
                or any(has_role(data, name, role) for role in ("station", "y", "x"))
                or (dated and (has_role(data, name, "elevation") or has_role(data, name, "level")))
            )
        )
        if name in named or "grid_mapping_name" in attrs or is_place or describes_stations:
            found.append(name)
    if len(found) < len(data.data_vars):
        data = data.set_coords(found)
    texts = {
        name: xr.Variable(held.dims, _as_text(held.values), held.attrs)
        for name, held in data.coords.variables.items()
        if held.ndim <= 1 and held.size and _holds_bytes(held)
    }
    return data.assign_coords(texts) if texts else data


def _holds_bytes(held: xr.Variable) -> bool:
    kind = held.dtype.kind
    return kind == "S" or (kind == "O" and isinstance(held.values.flat[0], bytes))


def _as_text(values: np.ndarray) -> np.ndarray:
    try:
        return np.char.strip(np.char.decode(values.astype("S"), "utf-8"))
    except UnicodeDecodeError:
        return np.char.strip(np.char.decode(values.astype("S"), "latin-1"))


def in_degrees(data: xr.Dataset) -> xr.Dataset:
    """Convert latitudes and longitudes that are in radians, or that count south or west."""
    for name, held in list(data.coords.items()):
        implied = "radians" if str(name).lower() in MPAS_NAMES else ""
        factor = _TO_DEGREES.get(str(held.attrs.get("units", implied)).strip().lower())
        if factor is None or held.dtype.kind not in "fiu":
            continue
        # Negative "degrees_west" are degrees east under a wrong label, and so are large radians.
        if (held < 0).any() if factor < 0 else (abs(held) > 6.3).any():
            continue
        for role, standard, units in (("lat", "latitude", "north"), ("lon", "longitude", "east")):
            usual = standard if has_role(data, name, role) else None
            if held.attrs.get("standard_name", usual) != standard:
                continue
            for each in {name, held.attrs.get("bounds")} & set(data.coords):
                old = data.variables[each]
                attrs = old.attrs | {"units": f"degrees_{units}"}
                values = old.values.astype(np.float64) * factor
                data = data.assign_coords({each: xr.Variable(old.dims, values, attrs)})
    return data


def _merge_expver(data: xr.Dataset) -> xr.Dataset:
    """Take final ERA5 (version 1) where it exists, and the preliminary release (5) after it."""
    if "expver" in data.dims:
        order = np.argsort(data["expver"].values)
        merged = {}
        for name, held in data.data_vars.items():
            if "expver" in held.dims:
                first, *later = (held.variable.isel(expver=int(index)) for index in order)
                for each in later:
                    first = first.fillna(each)
                merged[name] = xr.Variable(first.dims, first.data, held.attrs, held.encoding)
        data = data.assign(merged).drop_dims("expver", errors="ignore")
    return data.drop_vars("expver", errors="ignore")


def _squeeze(data: xr.Dataset, name: Hashable | None) -> xr.Dataset:
    dated = _dated_dims(data)
    used = {dim for held in data.data_vars.values() for dim in held.dims}
    is_fixed = all(
        held.attrs.get("standard_name") in _FIXED_FIELDS
        or str(name or each).lower() in USUAL_NAMES["elevation"]
        for each, held in data.data_vars.items()
    )
    has_record = any(data.sizes[dim] > 1 for dim in dated)
    harmless = [
        dim
        for dim, size in data.sizes.items()
        if size == 1
        and used
        and (
            dim not in used
            or has_role(data, dim, "level")
            or has_role(data, dim, "member")
            or ((dim in dated or has_role(data, dim, "time")) and (has_record or is_fixed))
        )
    ]
    return data.isel(dict.fromkeys(harmless, 0)) if harmless else data


def _fix_places(data: xr.Dataset, dim: Hashable, source: str) -> xr.Dataset:
    """Drop the time dimension that WRF gives to latitude and longitude."""
    for name, held in list(data.coords.items()):
        is_place = has_role(data, name, "lat") or has_role(data, name, "lon")
        if is_place and dim in held.dims:
            first, last = (held.variable.isel({dim: end}).compute() for end in (0, -1))
            if not first.equals(last):
                raise XbiasError(
                    f"{name!r} changes with time in {source}. Regrid it to a fixed grid first."
                )
            data = data.assign_coords({name: first})
    return data


def _drop_repeats(data: xr.Dataset, dim: Hashable, source: str) -> xr.Dataset:
    dates = dates_of(data, source)

    def complain(name: Hashable, first: int, repeat: int) -> XbiasError:
        of = "" if name == _VALUES else f" of {name!r}"
        return XbiasError(
            f"{format_date(dates.key[repeat])} occurs twice in {source}, with different values{of} "
            f"(steps {first} and {repeat}). Remove one of them or, if the data are partly "
            "sub-daily, make daily values first."
        )

    return drop_repeats(data, dim, dates.slots(dates.step), complain, now=False)
