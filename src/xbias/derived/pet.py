"""Potential evapotranspiration by Penman's combination equation."""

from dataclasses import replace
from functools import partial
from math import log
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_cell_axes, time_dim
from xbias.cf.calendars import Dates, dates_of
from xbias.cf.quantity import describe
from xbias.cf.screening import check_units, sample_of
from xbias.derived.formula import Formula, Ingredient, floating_type, require_variables
from xbias.errors import XbiasError
from xbias.methods.inputs import Data, tidied
from xbias.space.fields import find_elevation, in_metres, on_cells
from xbias.space.grid import places_of

#: The ingredients, and the units that the equation takes them in.
PET_INPUTS = {"tasmin": "degC", "tasmax": "degC", "hurs": "%", "sfcWind": "m s-1", "rsds": "W m-2"}
#: Penman's 1948 wind function, in mm/day for each kPa, with the wind at 2 m in m/s, as the R
#: package Evapotranspiration has it after McMahon et al. (2013). His 1956 one has 1.313 for 2.626.
WIND_FUNCTION = (2.626, 1.381)
_ALBEDO = 0.23
#: In MJ m-2 day-1: one W m-2, the solar constant, and Stefan and Boltzmann's constant per K**4.
_WATT, _SOLAR_CONSTANT, _STEFAN_BOLTZMANN = 0.0864, 118.08, 4.903e-9


def pet(data: Data, **options: Any) -> xr.DataArray:
    """See ``Accessor.pet``."""
    dataset: Any = tidied(data=data)["data"]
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
    wind_height: float = 10,
    wind_function: tuple[float, float] = WIND_FUNCTION,
) -> Formula:
    variables = require_variables(data, list(PET_INPUTS), source, "PET")
    if not (isinstance(wind_height, Real) and 1 <= wind_height <= 100):
        raise XbiasError(f"wind_height={wind_height!r} must be 1 to 100 metres.")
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
            xr.Variable(time_dim(data, source), _day_of_year(dates)),
        ),
        {"pet": attrs},
        floating_type(*variables),
    )


def _day_of_year(dates: Dates) -> np.ndarray:
    """Count from 1, with a year of 360 days stretched over the sun's."""
    ones = np.ones_like(dates.day)
    day = dates.ordinal - replace(dates, month=ones, day=ones).ordinal + 1.0
    return (day - 0.5) * 365 / 360 + 0.5 if dates.calendar == "360_day" else day


def _latitude(data: xr.Dataset, source: str) -> xr.Variable:
    axes = find_cell_axes(data, source)
    if axes.lat is not None:
        return data.variables[axes.lat].to_base_variable().compute()
    if axes.grid_mapping is None:
        raise XbiasError(f"PET needs the latitude. Give {source} a coordinate 'lat'.")
    places = places_of(data, source)
    return xr.Variable(places.dims, places.lonlat()[1].reshape(places.shape))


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
    clear_sky = (0.75 + 2e-5 * metres) * _top_of_atmosphere(np.deg2rad(latitude), day)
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


def _top_of_atmosphere(latitude: np.ndarray, day: np.ndarray) -> np.ndarray:
    angle = 2 * np.pi / 365 * day
    declination = 0.409 * np.sin(angle - 1.39)
    sunset = np.arccos((-np.tan(declination) * np.tan(latitude)).clip(-1, 1))
    height = sunset * np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.sin(sunset)
    return _SOLAR_CONSTANT / np.pi * (1 + 0.033 * np.cos(angle)) * height
