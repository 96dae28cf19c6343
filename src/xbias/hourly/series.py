"""One variable of an input: what it means, and its values as whole days."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.cell_methods import time_methods
from xbias.cf.presets import synonyms, usual_name
from xbias.cf.quantity import Quantity, describe
from xbias.cf.screening import FillRule, check_units, fill_rule, sample_of
from xbias.cf.units import Conversion, conversion
from xbias.errors import XbiasError, option
from xbias.hourly import sunshine
from xbias.hourly.clock import Days, follows
from xbias.hourly.courses import ratio
from xbias.hourly.graph import Lookup, map_series, whole_series
from xbias.hourly.places import Cells

#: Daily extremes by their CMIP names in lower case: the variable and the statistic that they are.
_EXTREMES = {
    "tasmin": ("tas", "minimum"),
    "tasmax": ("tas", "maximum"),
    "hursmin": ("hurs", "minimum"),
    "hursmax": ("hurs", "maximum"),
    "sfcwindmax": ("sfcwind", "maximum"),
}
#: In hours. Gaps up to this long are bridged, except in precipitation.
_LONGEST_GAP = 3


@dataclass(frozen=True, eq=False)
class Series:
    data: xr.DataArray
    quantity: Quantity
    cells: Cells
    #: None if it is daily.
    days: Days | None = None

    @classmethod
    def of(cls, data: xr.DataArray, role: str, *others: xr.DataArray) -> "Series":
        """``others`` hold the same variable, and may say more of what it is."""
        # Without its time axis it is described as days are, in which a bare amount is a day's.
        bare = (each.drop_vars([time_dim(each, role)]) for each in (data, *others))
        return cls(data, describe(next(bare), role, *bare), Cells.of(data, role))

    @cached_property
    def values(self) -> Any:
        return whole_series(self.data.variable, time_dim(self.data))

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.data.dtype, np.float32)

    @cached_property
    def meaning(self) -> tuple[str, str]:
        """The variable's CMIP name in lower case, and which statistic of it these values are."""
        attrs, preset = self.data.attrs, self.quantity.preset
        name = usual_name(self.data.name, attrs)
        if name is None and attrs.get("standard_name") == "dew_point_temperature":
            name = "tdps"
        elif name is None and preset and attrs.get("standard_name") == preset.standard_names[0]:
            name = preset.names[0][0]
        name = synonyms(name or self.data.name)[0]
        return _EXTREMES.get(name, (name, "mean"))

    @property
    def is_intermittent(self) -> bool:
        return bool(self.quantity.preset and self.quantity.preset.dry)

    @property
    def is_sunshine(self) -> bool:
        return bool(self.quantity.preset and self.quantity.preset.name == "shortwave radiation")

    @cached_property
    def is_amount(self) -> bool:
        """Tell a total over each step, such as mm, from a rate or a state."""
        known = self.quantity.preset or self.quantity.basic
        if not (known and known.flux and self.quantity.units):
            return time_methods(self.data.attrs) == ["sum"]
        self.quantity.conversion_to(known.units)
        try:
            conversion(self.quantity.units, known.units)
        except XbiasError:
            return True
        return False

    def whole_days(self, sites: np.ndarray, units: str | None) -> Any:
        """Lazily give the ``sites`` as (*sites, days * steps), with short gaps bridged.

        Amounts become rates per day, so that the mean of a day's steps is its daily value.
        """
        assert self.days is not None
        per_step = self.days.per_day if self.is_amount else 1
        to = self.quantity.conversion_to(units)
        reading = _Reading(
            self.quantity,
            self.days,
            fill_rule(self.quantity),
            per_step,
            to,
            bridges=not self.is_intermittent,
            is_sunshine=self.is_sunshine,
        )
        if self.is_sunshine:
            require_positions(self.cells, sites, self.quantity)
        inputs = [Lookup(self.values, sites), Lookup(self.cells.lonlat, sites)]
        length = len(self.days) * self.days.per_day
        return map_series(partial(_read, reading), inputs, sites.shape, length, self.dtype)


def require_positions(cells: Cells, numbers: np.ndarray, quantity: Quantity) -> None:
    if np.isnan(cells.lonlat[numbers]).all():
        raise XbiasError(
            f"The {quantity} follows the sun, but has no position. Give it the coordinates lat and "
            f"lon, as with .assign_coords(lat=..., lon=...), or {option('stations', 'pass')}."
        )


@dataclass(frozen=True, eq=False)
class _Reading:
    quantity: Quantity
    days: Days
    fills: FillRule
    per_step: int
    conversion: Conversion
    bridges: bool
    is_sunshine: bool


def _read(how: _Reading, raw: Lookup, lonlat: Lookup) -> np.ndarray:
    days, dtype = how.days, np.result_type(raw.series.dtype, np.float32)
    if how.quantity.role == "ref":
        check_units(sample_of(raw.series), how.quantity)
    tables = np.empty((len(raw.numbers), len(days), days.per_day), dtype)
    for site, table in enumerate(tables):
        table[:] = days.folded(how.fills(raw.of(site).astype(dtype)))
        if how.quantity.bounds[0] == 0:
            np.maximum(table, 0, out=table)
        if how.is_sunshine:
            _fill_nights(table, days, *lonlat.of(site))
        if how.bridges:
            _bridge_gaps(table, days)
    scale = how.conversion.scale * how.per_step
    return replace(how.conversion, scale=scale)(tables)


def _fill_nights(table: np.ndarray, days: Days, lon: float, lat: float) -> None:
    """Take a value that is missing under a low sun from the clearness of its day."""
    if not (missing := np.isnan(table)).any():
        return
    hours = days.hours - sunshine.lateness(table, days.hours, lon)
    sun = sunshine.top_of_atmosphere_by_step(hours, lon, lat).T[days.dates.place]
    clearness = ratio(np.fmax(table, 0).sum(axis=1), np.where(missing, 0, sun).sum(axis=1))
    # A site without any record has no polar nights either.
    missing &= (sun < sunshine.LOW_SUN) & ~missing.all()
    table[missing] = (clearness[:, None] * sun)[missing]


def _bridge_gaps(table: np.ndarray, days: Days) -> None:
    series = table.reshape(-1)
    gaps = np.flatnonzero(np.isnan(series))
    if gaps.size in (0, series.size):
        return
    known = np.flatnonzero(~np.isnan(series))
    after = np.searchsorted(known, gaps).clip(1, len(known) - 1)
    first, last = known[after - 1], known[after]
    run = np.append(0, np.cumsum(~follows(days.dates)))
    is_short = (last - first - 1) * 24 <= _LONGEST_GAP * days.per_day
    is_short &= (first < gaps) & (gaps < last)
    is_short &= run[first // days.per_day] == run[last // days.per_day]
    gaps, first, last = gaps[is_short], first[is_short], last[is_short]
    series[gaps] = series[first] + (series[last] - series[first]) * (gaps - first) / (last - first)
