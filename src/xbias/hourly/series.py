"""One variable of an input, and its values as whole days."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.screening import fill_rule
from xbias.cf.units import Conversion
from xbias.errors import XbiasError, option
from xbias.hourly import sunshine
from xbias.hourly.clock import DayLayout, follows
from xbias.hourly.courses import ratio
from xbias.hourly.graph import Rows, map_series, whole_series
from xbias.hourly.meaning import StepMeaning
from xbias.hourly.places import CellNumbers

#: In hours. Gaps in observations up to this long are bridged, except in precipitation.
_LONGEST_GAP = 3


@dataclass(frozen=True, eq=False)
class Input:
    data: xr.DataArray
    meaning: StepMeaning
    cells: CellNumbers

    @classmethod
    def of(cls, data: xr.DataArray, role: str) -> "Input":
        return cls(data, StepMeaning.of(data, role), CellNumbers.of(data, role))

    @cached_property
    def values(self) -> Any:
        return whole_series(self.data.variable, time_dim(self.data))

    @property
    def units(self) -> str | None:
        return self.meaning.quantity.units

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.data.dtype, np.float32)

    def like(self, values: Any) -> xr.Variable:
        """Give values of (*cells, time) the order of its dimensions, and its attributes."""
        dims = (*self.cells.numbers.dims, time_dim(self.data))
        kept = {key: each for key, each in self.data.encoding.items() if key in ("sources", "run")}
        return xr.Variable(dims, values, self.data.attrs, kept).transpose(*self.data.dims)


@dataclass(frozen=True, eq=False)
class SubDailyInput(Input):
    days: DayLayout

    def whole_days(self, sites: np.ndarray, units: str | None) -> Any:
        """Lazily give the ``sites`` as (*sites, days * steps), with short gaps bridged.

        Amounts become rates per day, so that the mean of a day's steps is its daily value.
        """
        to_units = self.meaning.quantity.conversion_to(units)
        if self.meaning.is_amount:
            to_units = replace(to_units, scale=to_units.scale * self.days.per_day)
        read = partial(_read, self.meaning, self.days, to_units)
        inputs = [Rows(self.values, sites), Rows(self.cells.lonlat, sites)]
        return map_series(read, inputs, sites.shape, len(self.days) * self.days.per_day, self.dtype)

    def require_sun(self, sites: np.ndarray) -> None:
        """Refuse sunshine whose nights cannot be told."""
        if self.meaning.is_sunshine and np.isnan(self.cells.lonlat[sites]).any():
            raise XbiasError(
                f"The {self.meaning.quantity} follows the sun, but has no position. Give it one "
                f"with .assign_coords(lat=..., lon=...), or {option('stations', 'pass')}."
            )


def _read(
    meaning: StepMeaning, days: DayLayout, to_units: Conversion, raw: Rows, lonlat: Rows
) -> np.ndarray:
    quantity, dtype = meaning.quantity, np.result_type(raw.series.dtype, np.float32)
    without_fills = fill_rule(quantity)
    tables = np.empty((len(raw.numbers), len(days), days.per_day), dtype)
    for site, table in enumerate(tables):
        table[:] = days.folded(without_fills(raw.of(site).astype(dtype, copy=False)))
        if quantity.bounds[0] == 0:
            np.maximum(table, 0, out=table)
        if meaning.is_sunshine:
            _fill_nights(table, days, *lonlat.of(site))
        if quantity.role == "ref" and not meaning.is_intermittent:
            _bridge_gaps(table, days)
    return to_units(tables)


def _fill_nights(table: np.ndarray, days: DayLayout, lon: float, lat: float) -> None:
    """Take a value that is missing under a low sun from the clearness of its day."""
    if not (missing := np.isnan(table)).any():
        return
    hours = days.hours - sunshine.lateness(table, days.hours, lon)
    sun = sunshine.top_of_atmosphere_by_step(hours, lon, lat).T[days.dates.place]
    clearness = ratio(np.fmax(table, 0).sum(axis=1), np.where(missing, 0, sun).sum(axis=1))
    # A site without any record has no polar nights either.
    missing &= (sun < sunshine.LOW_SUN) & ~missing.all()
    table[missing] = (clearness[:, None] * sun)[missing]


def _bridge_gaps(table: np.ndarray, days: DayLayout) -> None:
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
