"""Completing a result's metadata to CF-1.11."""

import re
from datetime import UTC, datetime

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, has_role, holds_dates
from xbias.cf.cell_methods import is_spread
from xbias.cf.presets import find_preset
from xbias.cf.provenance import PROVENANCE_ATTRIBUTES, STALE_ATTRIBUTES, with_history
from xbias.cf.quantity import describe
from xbias.cf.step_bounds import with_step_bounds
from xbias.cf.tidy import in_degrees
from xbias.cf.units import cf_spelling, conversion, temperature_scale
from xbias.errors import XbiasError
from xbias.version import __version__

#: They identify the raw model's file, or name things that the result no longer has.
# fmt: off
_STALE_GLOBALS = frozenset({
    "conventions", "Conventions", "tracking_id", "creation_date", "coordinates",
    "external_variables", "standard_name_vocabulary", "featureType",
})
# fmt: on
_AXIS_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
#: Precipitation's standard name depends on the units: by (is a mass, is a rate).
_PRECIPITATION_NAMES = {
    (True, True): "precipitation_flux",
    (True, False): "precipitation_amount",
    (False, True): "lwe_precipitation_rate",
    (False, False): "lwe_thickness_of_precipitation_amount",
}


def as_cf_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Copy ``data`` without its values, with the attributes that CF asks for."""
    if isinstance(data, xr.DataArray):
        if data.name is None:
            raise XbiasError("The DataArray has no name to store it under. Use .rename('pr').")
        data = data.to_dataset()
    dataset = with_step_bounds(in_degrees(data.copy()))
    attrs = {key: value for key, value in dataset.attrs.items() if key not in _STALE_GLOBALS}
    for name, variable in dataset.data_vars.items():
        if "bc_method" in variable.attrs:
            for line in str(variable.attrs.get("history", "")).splitlines():
                attrs = with_history(attrs, line)
        _complete_variable(dataset, str(name))
    for key in PROVENANCE_ATTRIBUTES:
        values = {str(v.attrs[key]) for v in dataset.data_vars.values() if key in v.attrs}
        attrs.pop(key, None)
        if len(values) == 1:
            attrs[key] = values.pop()
    _complete_coordinates(dataset)
    names = [str(name) for name, each in dataset.items() if "flag_masks" not in each.attrs]
    corrected = any("bc_method" in each.attrs for each in dataset.data_vars.values())
    attrs.setdefault("title", ("Bias-corrected " if corrected else "") + ", ".join(names))
    if any(each.attrs.get("cf_role") == "timeseries_id" for each in dataset.coords.values()):
        dataset = _with_time_of_years(dataset)
        if any(
            holds_dates(c) or " since " in str(c.attrs.get("units"))
            for c in dataset.coords.values()
        ):
            attrs["featureType"] = "timeSeries"
    stamp = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by xbias {__version__}"
    dataset.attrs = {"Conventions": "CF-1.11", **with_history(attrs, stamp)}
    return dataset


def _with_time_of_years(dataset: xr.Dataset) -> xr.Dataset:
    """Date yearly values, such as indices, by 1 January: a CF time series needs a time."""
    year = dataset.coords.get("year")
    is_yearly = year is not None and year.dims == ("year",) and year.dtype.kind in "iu"
    if (
        not is_yearly
        or "time" in dataset.variables
        or any(map(holds_dates, dataset.coords.values()))
    ):
        return dataset
    days = (dataset["year"].values.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[D]")
    attrs = {
        "standard_name": "time",
        "long_name": "first day of the year",
        "units": "days since 1970-01-01",
        "calendar": "proleptic_gregorian",
    }
    return dataset.assign_coords(time=("year", days.astype(np.int32), attrs))


def _complete_variable(dataset: xr.Dataset, name: str) -> None:
    variable = dataset[name]
    attrs = variable.attrs
    ancillary = str(attrs.get("ancillary_variables", "")).split()
    for key in (*STALE_ATTRIBUTES, "cell_measures"):
        attrs.pop(key, None)
    if present := [each for each in ancillary if each in dataset.variables]:
        attrs["ancillary_variables"] = " ".join(present)
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if "standard_name" not in attrs:
        preset = find_preset(name, attrs)
        attrs.setdefault("long_name", preset.name if preset else name)
    for key in attrs.keys() & {"flag_masks", "flag_values"}:
        # Zarr keeps attributes as JSON, which forgets their type.
        if np.asarray(attrs[key]).dtype.kind in "fiu" and variable.dtype.kind in "fiu":
            attrs[key] = np.asarray(attrs[key]).astype(variable.dtype)
    if "units" not in attrs:
        return
    units = attrs["units"] = cf_spelling(str(attrs["units"]))
    if temperature_scale(units):
        kind = "difference" if describe(variable, "").difference else "on_scale"
        if "units_metadata" not in attrs or is_spread(attrs):
            attrs["units_metadata"] = f"temperature: {kind}"
    elif not re.search(r"K|deg|elsius|elvin", units):
        attrs.pop("units_metadata", None)
    if attrs.get("standard_name") in _PRECIPITATION_NAMES.values():
        attrs["standard_name"] = _PRECIPITATION_NAMES["g" in units, _is_rate(units)]


def _is_rate(units: str) -> bool:
    try:
        conversion(units, "mm/day")
    except XbiasError:
        return False
    return True


def _complete_coordinates(dataset: xr.Dataset) -> None:
    bounds = {c.attrs.get("bounds", c.encoding.get("bounds")) for c in dataset.coords.values()}
    axes = find_axes(dataset)
    for name, coordinate in dataset.coords.items():
        attrs = coordinate.attrs
        for key in [*STALE_ATTRIBUTES, *(key for key in attrs if str(key).startswith("_"))]:
            attrs.pop(key, None)
        if name in bounds:
            attrs.clear()
        elif coordinate.dims == (name,) and holds_dates(coordinate):
            attrs |= {"standard_name": "time", "axis": "T"}
            attrs.pop("units_metadata", None)  # CF-1.11 has it only for temperatures.
        elif "grid_mapping_name" not in attrs:
            for role, standard in _AXIS_ATTRIBUTES.items():
                if name == getattr(axes, role):
                    attrs |= standard
            if has_role(dataset, name, "member"):
                attrs.pop("axis", None)  # UKCP18 calls its members vertical.
            if name == axes.y or name == axes.x:
                attrs.setdefault("axis", "Y" if name == axes.y else "X")
            if "standard_name" not in attrs:
                attrs.setdefault("long_name", str(name))
