"""The values of one variable: their codes, flags and units."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xbias.cf.presets import find_preset
from xbias.cf.units import temperature_scale
from xbias.errors import option, warn
from xbias.io.tables import vocabulary
from xbias.io.tables.legend import dry_codes, legend_lines, missing_codes
from xbias.io.tables.meanings import (
    Column,
    are_same_units,
    split_scale,
    units_in_title,
    usual_variable,
)
from xbias.io.tables.numbers import read_numbers
from xbias.io.tables.services import GHCN, Service
from xbias.io.tables.table import Table
from xbias.io.tables.wording import wind_height

_STANDARD_NAMES = {"psl": "air_pressure_at_mean_sea_level", "tdps": "dew_point_temperature"}
_STATISTICS = {"tas": "mean", "tasmax": "maximum", "tasmin": "minimum"}


@dataclass
class Reading:
    """How the numbers of a variable were read."""

    #: The units of the values, once they are divided by ``divisor``.
    units: str | None = None
    divisor: int = 1
    #: Whose word the units are, and whether that is the file's own.
    authority: str = ""
    is_stated: bool = False
    attrs: dict[str, str | float] = field(default_factory=dict)
    #: The heading of its column, and whether that or the legend says which variable it is.
    heading: str = ""
    is_identified: bool = False
    #: What was taken and why, for ``xbias inspect``.
    notes: list[str] = field(default_factory=list)

    @property
    def as_written(self) -> str | None:
        return self.units if self.divisor == 1 else f"{1 / self.divisor} {self.units}"

    @property
    def units_note(self) -> str:
        if self.units is None:
            return "the file gives no units"
        converted = f", converted to {self.units}" if self.divisor > 1 else ""
        return f"units {self.as_written} by {self.authority}{converted}"


def read_values(
    table: Table, columns: list[int], column: Column, name: str, service: Service
) -> tuple[np.ndarray, Reading]:
    """Read the ``columns`` that ``column`` describes, as the variable called ``name``."""
    reading = Reading(attrs=_attrs(column, name), is_identified=bool(column.meaning.variable))
    reading.heading = column.heading if len(columns) == 1 else name
    if height := wind_height(column):
        reading.attrs["sensor_height"] = height
    variable = column.meaning.variable or usual_variable(name)
    falls = variable in ("pr", "rain", "prsn") or "snow" in column.meaning.senses
    falls = falls or (variable is None and column.units in ("mm", "mm/day", "in"))
    if falls or dry_codes(column.legend):
        values = _read_precipitation(table, columns, column, service, reading)
    else:
        values = read_numbers(table, columns)
    own = (
        code for each, code in service.missing.items() if re.fullmatch(each, column.name.upper())
    )
    declared = np.isin(values, [*missing_codes(table), *own])
    if declared.any():
        reading.notes.append(f"{declared.sum():,} value(s) have a code for missing")
        values[declared] = np.nan
    if column.units is None and (units := units_in_title(legend_lines(table), variable)):
        column = replace(column, units=units, units_from="legend")
    if column.rival_units:
        warn(
            f"{table.path} gives {column.name!r} both in {column.rival_units!r} and in "
            f"{column.units!r}, so neither is taken. Give the right units "
            f"(units=, {option('ref_units')})."
        )
    elif column.units is not None:
        _take_units(table, columns, column, values, reading)
    return values / reading.divisor, reading


def _read_precipitation(
    table: Table, columns: list[int], column: Column, service: Service, reading: Reading
) -> np.ndarray:
    codes = {*dry_codes(column.legend), *service.dry_codes}

    def is_dry(text: str) -> bool:
        return text.removesuffix(".0") in codes or bool(vocabulary.TRACE.fullmatch(text))

    is_left = vocabulary.LEFT_IN_GAUGE.fullmatch
    values = read_numbers(table, columns, lambda t: np.nan if is_dry(t) or is_left(t) else None)
    if (dry := table.where(columns, is_dry)).any():
        values[dry] = 0
        reading.notes.append(f"{dry.sum():,} trace(s) count as dry")
    gathered = table.where(columns, is_left)[:-1] & ~np.isnan(values[1:])
    if gathered.any():
        values[1:][gathered] = np.nan
        warn(
            f"{table.path}: {gathered.sum():,} of the values of {column.name!r} hold the "
            "precipitation of several days, and are treated as missing."
        )
    return values


def _take_units(
    table: Table, columns: list[int], column: Column, values: np.ndarray, reading: Reading
) -> None:
    divisor, whole = split_scale(str(column.units))
    is_stated = column.units_from in ("heading", "legend", "column of units")
    if is_stated and column.units_from != "legend" and not temperature_scale(whole):
        divisor, whole = 1, str(column.units)
    # Tenths are whole numbers. With decimals, someone has converted them, or 0.1 is the precision.
    if divisor > 1 and not is_stated and table.where(columns, lambda t: "." in t or "," in t).any():
        return
    if divisor > 1 and column.units_from == "legend" and (np.nan_to_num(values) % 1).any():
        warn(
            f"The legend of {table.path} gives {column.name!r} in {column.units}, but its values "
            "have decimals, so they may have been converted. They are left as they are written."
        )
        return
    reading.units, reading.divisor, reading.is_stated = whole, divisor, is_stated
    reading.authority = (
        f"the {column.units_from}" if is_stated else f"the rules of {column.units_from}"
    )


def _attrs(column: Column, name: str) -> dict[str, str | float]:
    """Say in CF's words what a variable is, where its name does not."""
    variable = column.meaning.variable
    preset = find_preset(variable, {})
    if preset is None or not preset.standard_names or find_preset(name, {}) is preset:
        return {}
    if not column.misleads and find_preset(name, {}):
        return {}
    attrs: dict[str, str | float] = {
        "standard_name": _STANDARD_NAMES.get(str(variable), preset.standard_names[0])
    }
    if variable in ("pr", "rain"):
        is_rate = "/" in (column.units or "/") or "-1" in (column.units or "")
        amount = "lwe_thickness_of_precipitation_amount"
        attrs["standard_name"] = "lwe_precipitation_rate" if is_rate else amount
    if variable in _STATISTICS:
        attrs["cell_methods"] = f"time: {_STATISTICS[variable]}"
    return attrs


def give_units(held: xr.Variable, reading: Reading, given: str, subject: str) -> None:
    """Set the units that the user gave. They are those of the numbers as the file writes them."""
    written, whole = reading.as_written, reading.units
    held.attrs["units"] = given
    if written is None or whole is None:
        reading.notes.append(f"units {given} as given")
    elif reading.divisor > 1 and are_same_units(given, written):
        held.attrs["units"] = whole
    elif not are_same_units(given, written):
        is_converted = reading.divisor > 1 and are_same_units(given, whole)
        if GHCN.name in reading.authority and is_converted:
            return
        said = f"{subject} is in {written!r} by {reading.authority}, not in the given {given!r}."
        if is_converted and reading.is_stated:
            warn(f"{said} The numbers were divided by {reading.divisor}, which makes them {whole}.")
            return
        if reading.divisor > 1 and GHCN.name not in reading.authority:
            held.values = np.round(held.values * reading.divisor, 6)
        warn(f"{said} The given units are used. Leave them out if the file is right.")
        reading.notes.append(f"overruled: units {given} as given")
    divisor, degrees = split_scale(held.attrs["units"])
    if divisor > 1 and temperature_scale(degrees):
        # Left in tenths, -9.9 degrees would be taken for the fill value -99.
        held.values, held.attrs["units"] = held.values / divisor, degrees
        reading.notes.append(f"converted to {degrees}")
