"""The years in which a change ends: one period or several, or those of warming levels."""

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period, period_keys
from xbias.warming.naming import names_in
from xbias.warming.option import is_list, levels_in, warming_of, warn_of_unreached


@dataclass(frozen=True)
class Horizons:
    #: None for a level that the run never reaches.
    periods: tuple[Period | None, ...]
    #: The warming level of each period, if they are those of levels.
    levels: tuple[float, ...] = ()
    #: Whether the results have a dimension for them.
    are_listed: bool = False

    @classmethod
    def of(cls, period: Any) -> "Horizons":
        """Read a period, or a list of periods such as ``["2031:2060", "2071:2100"]``."""
        if isinstance(period, Horizons):
            return period
        if not (is_list(period) and len(period) and all(map(_is_period, period))):
            return cls((period,))
        return cls(tuple({period_keys(each, "period"): each for each in period}.values()), (), True)

    @property
    def dim(self) -> str:
        return "warming_level" if self.levels else "period"

    @property
    def labels(self) -> xr.Variable:
        if self.levels:
            attrs = {"long_name": "global warming level", "units": "K"}
            attrs["units_metadata"] = "temperature: difference"
            return xr.Variable(self.dim, list(self.levels), attrs)
        return xr.Variable(self.dim, [years_text(each) for each in self.periods])


def horizons_of(period: Any, warming_level: Any, global_tas: Any, data: Data) -> Any:
    """Give ``period``, or in its place the years in which the run of ``data`` is at each level."""
    if (warming := warming_of(warming_level, global_tas, period)) is None:
        return period
    levels = levels_in(warming_level)
    periods = warming._periods(levels, names_in(data))
    if is_list(warming_level):
        warn_of_unreached("The run", levels, periods, "change")
    return Horizons(tuple(periods), tuple(levels), is_list(warming_level))


def years_text(period: Period | None) -> str:
    return "-".join(str(key // 10_000) for key in period_keys(period, "period")) if period else ""


def _is_period(given: object) -> bool:
    """Tell a whole period from one of its ends, which may have the colon of a time of day."""
    if isinstance(given, str):
        return bool(re.match(r"\s*[\d-]+\s*:", given))
    return is_list(given) or isinstance(given, slice)
