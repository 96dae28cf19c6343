"""Potential evapotranspiration by Penman's combination equation."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from math import isclose, log
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.opening import open_lazily
from xbias.cf.provenance import sources_of
from xbias.cf.quantity import describe
from xbias.cf.screening import check_units, sample_of
from xbias.cf.sun import day_of_year, top_of_atmosphere
from xbias.cf.units import conversion
from xbias.correction.plan.formula import Formula, Ingredient, floating_type, require_variables
from xbias.correction.plan.placing import latitude_of
from xbias.correction.plan.sources import counterpart, tidied
from xbias.errors import XbiasError, warn
from xbias.space.fields import find_elevation, in_metres, on_cells
from xbias.space.grid import places_of

#: The ingredients, and the units that the equation takes them in.
PET_INPUTS = {"tasmin": "degC", "tasmax": "degC", "hurs": "%", "sfcWind": "m s-1", "rsds": "W m-2"}
#: Penman's 1948 wind function, in mm/day for each kPa, with the wind at 2 m in m/s, as the R
#: package Evapotranspiration has it after McMahon et al. (2013). His 1956 one has 1.313 for 2.626.
WIND_FUNCTION = (2.626, 1.381)
#: In metres: the height of a wind that states none, and the range of the logarithmic profile.
_USUAL_HEIGHT, _LOWEST, _HIGHEST = 10, 1, 100
_ALBEDO = 0.23
#: In MJ m-2 day-1: one W m-2, the solar constant, and Stefan and Boltzmann's constant per K**4.
_WATT, _SOLAR_CONSTANT, _STEFAN_BOLTZMANN = 0.0864, 118.08, 4.903e-9


def pet(data: Data, **options: Any) -> xr.DataArray:
    """See ``Accessor.pet``."""
    dataset: Any = tidied(data=data)["data"]
    if isinstance(data, xr.Dataset):
        # Tidying drops the attribute that says whose height a coordinate is.
        for name, variable in dataset.data_vars.items():
            if listed := data[name].attrs.get("coordinates"):
                variable.encoding["coordinates"] = listed
    formula = pet_formula(dataset, "the data", **options)
    for each in formula.ingredients:
        if (variable := dataset[each.name]).chunks is None:
            check_units(sample_of(variable.values), describe(variable, "input"))
    return formula.apply(dataset, "the data")["pet"]


def pet_formula(
    data: xr.Dataset,
    source: str,
    *,
    elevation: Data | float | None = None,
    wind_height: float | None = None,
    wind_function: tuple[float, float] = WIND_FUNCTION,
) -> Formula:
    variables = require_variables(data, list(PET_INPUTS), source, "PET")
    wind_height = _wind_height(data, variables, wind_height, source)
    terms = np.asarray(wind_function)
    if terms.shape != (2,) or terms.dtype.kind not in "fiu" or not (terms >= 0).all():
        raise XbiasError(f"wind_function={wind_function!r} must be a pair like {WIND_FUNCTION}.")
    dates = dates_of(data, source)
    if dates.step != "daily":
        raise XbiasError(f"PET needs daily values, but {source} is {dates.step}.")
    ingredients = tuple(
        Ingredient.of(each.name, describe(each, source), units)
        for each, units in zip(variables, PET_INPUTS.values(), strict=True)
    )
    to_2m = 4.87 / log(67.8 * wind_height - 5.42)
    attrs = {"long_name": "potential evapotranspiration (Penman)", "units": "mm day-1"}
    attrs |= {key: value for key, value in variables[0].attrs.items() if key == "grid_mapping"}
    return Formula(
        partial(_penman, float(terms[0]), float(terms[1]) * to_2m),
        ingredients,
        (
            _metres(data, elevation, source),
            _latitude(data, source),
            xr.Variable(time_dim(data, source), day_of_year(dates)),
        ),
        {"pet": attrs},
        floating_type(*variables),
    )


def _wind_height(data: xr.Dataset, variables: list[xr.DataArray], given: Any, source: str) -> float:
    """Take the height that was given, else the one that the wind states, else the usual one."""
    if given is not None and not (isinstance(given, Real) and _LOWEST <= float(given) <= _HIGHEST):
        raise XbiasError(f"wind_height={given!r} must be {_LOWEST} to {_HIGHEST} metres.")
    wind = dict(zip(PET_INPUTS, variables, strict=True))["sfcWind"]
    if isinstance(sensor := wind.attrs.get("sensor_height"), Real):
        heights, is_own = [float(sensor)], True
    else:
        # Joined files keep one coordinate called height, which is usually the thermometer's.
        found = _heights_in_file(wind) if len(sources_of(*variables)) > 1 else None
        heights, is_own = found or _heights(data, wind.name)
    used = float(_USUAL_HEIGHT if given is None else given)
    if all(isclose(each, used, rel_tol=0.01) for each in heights):
        return used
    stated = " to ".join(dict.fromkeys(f"{each:g}" for each in (min(heights), max(heights))))
    if given is not None:
        if is_own:
            warn(
                f"wind_height={used:g} is used, but {wind.name!r} in {source} says that it is at "
                f"{stated} m. Check which is right."
            )
    elif not is_own or len(heights) > 1:
        warn(
            f"{wind.name!r} in {source} is taken to be at {used:g} m. A coordinate says {stated} "
            "m, but does not plainly give the wind one height. Set wind_height to settle it."
        )
    elif _LOWEST <= heights[0] <= _HIGHEST:
        return heights[0]
    else:
        raise XbiasError(
            f"{wind.name!r} in {source} says that it is at {stated} m, but PET needs a wind at "
            f"{_LOWEST} to {_HIGHEST} m. If the coordinate is wrong, set wind_height."
        )
    return used


def _heights(data: xr.Dataset, wind: Hashable) -> tuple[list[float], bool]:
    """List the heights in metres that may be the wind's, and tell if they are only the wind's."""
    others = {counterpart(name, list(data.data_vars), "the data") for name in PET_INPUTS}
    listed = {
        name: {*str(data[name].encoding.get("coordinates", "")).split(), *data[name].dims}
        for name in {wind, *others} - {None}
    }
    own: set[float] = set()
    shared: set[float] = set()
    for name, coordinate in data[wind].coords.items():
        owners = {each for each in listed if name in listed[each]} or set(listed)
        if wind in owners and _is_height(coordinate):
            # Units that are no length rule a coordinate out.
            with suppress(XbiasError):
                metres = conversion(coordinate.attrs.get("units") or "m", "m")(coordinate.values)
                # Without a standard name, a greater height may be that of the ground.
                is_sure = "standard_name" in coordinate.attrs or (metres <= _USUAL_HEIGHT).all()
                kept = own if is_sure and owners == {wind} else shared
                kept.update(metres[np.isfinite(metres)].tolist())
    return sorted(own or shared), bool(own)


def _is_height(coordinate: xr.DataArray) -> bool:
    """Tell a height above the ground from the ground's own, which stations also call height."""
    if coordinate.dtype.kind not in "fiu":
        return False
    if "standard_name" in coordinate.attrs:
        return coordinate.attrs["standard_name"] == "height"
    words = str(coordinate.attrs.get("long_name", "")).lower()
    of_ground = any(word in words for word in ("sea", "station", "elevation", "altitude"))
    is_named = str(coordinate.name).lower().startswith("height")
    return is_named and not of_ground and coordinate.size == 1 and coordinate.item() <= _HIGHEST


def _heights_in_file(wind: xr.DataArray) -> tuple[list[float], bool] | None:
    """Read ``_heights`` from the file of the wind, if that can be found and states any."""
    known = wind.encoding.get("source")
    # A variable from Zarr does not remember its own store.
    for path in map(Path, [known] if known else sources_of(wind)):
        with suppress(OSError, ValueError), open_lazily(path, decode_times=False) as stored:
            series = [name for name in stored.data_vars if stored[name].attrs.get("units")]
            renamed = series[0] if known and len(series) == 1 else None
            if name := counterpart("sfcWind", list(stored.data_vars), str(path)) or renamed:
                found = _heights(stored, name)
                return found if found[0] else None
    return None


def _latitude(data: xr.Dataset, source: str) -> xr.Variable:
    if (latitude := latitude_of(data, source)) is None:
        raise XbiasError(f"PET needs the latitude. Give {source} a coordinate 'lat'.")
    return latitude


def _metres(data: xr.Dataset, elevation: Data | float | None, source: str) -> xr.Variable:
    field = find_elevation(data) if elevation is None else elevation
    if field is None:
        raise XbiasError(f"PET needs the elevation of {source}: a map, or a number of metres.")
    if isinstance(field, Real):
        field = xr.DataArray(float(field))
    heights = in_metres(field, "elevation")
    if elevation is None or heights.ndim == 0:
        return heights.variable.to_base_variable()
    places = places_of(data, source)
    return xr.Variable(places.dims, on_cells(heights, places, "elevation")[0].reshape(places.shape))


def _penman(
    still: float,
    per_wind: float,
    tasmin: np.ndarray,
    tasmax: np.ndarray,
    hurs: np.ndarray,
    wind: np.ndarray,
    rsds: np.ndarray,
    metres: np.ndarray,
    latitude: np.ndarray,
    day: np.ndarray,
) -> tuple[tuple[np.ndarray], int]:
    mean = (tasmin + tasmax) / 2
    saturated = (_saturation_kpa(tasmin) + _saturation_kpa(tasmax)) / 2
    vapour = saturated * hurs.clip(0, 100) / 100
    shortwave = rsds.clip(0) * _WATT
    clear_sky = (0.75 + 2e-5 * metres) * top_of_atmosphere(latitude, day, _SOLAR_CONSTANT)
    clearness = 1.35 * (shortwave / clear_sky.clip(0.001)).clip(0.3, 1) - 0.35
    emitted = _STEFAN_BOLTZMANN * ((tasmin + 273.16) ** 4 + (tasmax + 273.16) ** 4) / 2
    net = (1 - _ALBEDO) * shortwave - emitted * (0.34 - 0.14 * np.sqrt(vapour)) * clearness

    slope = 4098 * _saturation_kpa(mean) / (mean + 237.3) ** 2
    psychrometric = 0.000665 * 101.3 * (1 - 0.0065 * metres / 293) ** 5.26
    radiative = slope * net / (2.501 - 0.002361 * mean)
    aerodynamic = psychrometric * (still + per_wind * wind.clip(0)) * (saturated - vapour)
    return (((radiative + aerodynamic) / (slope + psychrometric)).clip(0),), 0


def _saturation_kpa(celsius: np.ndarray) -> np.ndarray:
    return 0.6108 * np.exp(17.27 * celsius / (celsius + 237.3))
