"""Days to hours by the method of fragments: each day takes the course of a similar observed day.

This file builds the lazy arrays: the records of the sites, from them the donor days of each area,
and from both the steps of each variable. ``fragments.py`` has their tasks.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Dates, dates_of
from xbias.cf.provenance import STALE_ATTRIBUTES, describe_origin, sources_of, with_history
from xbias.cf.quantity import Quantity
from xbias.cf.refusals import require_correctable
from xbias.cf.step_bounds import STEP_BOUNDS
from xbias.errors import XbiasError, option
from xbias.hourly import fragments, humidity
from xbias.hourly.clock import DAY, HOUR, Clock, days_of, lower_bounds, stamps_after
from xbias.hourly.courses import Daily
from xbias.hourly.graph import Rows, map_series
from xbias.hourly.places import Areas
from xbias.hourly.planning import counterpart_of, datasets, like_inputs, on_steps, sub_daily_series
from xbias.hourly.series import Input, SubDailyInput
from xbias.version import __version__


@dataclass(frozen=True, eq=False)
class _Variable:
    """One variable of the result."""

    #: Its daily mean, minimum and maximum in that order, as far as they are given.
    given: dict[str, Input]
    ref: SubDailyInput

    @property
    def first(self) -> Input:
        """The series whose units and attributes the result has."""
        return next(iter(self.given.values()))

    @cached_property
    def for_tasks(self) -> fragments.Disaggregated:
        given = {statistic: each.meaning.quantity for statistic, each in self.given.items()}
        return fragments.Disaggregated(self.first.meaning, given, self.ref.days)


def disaggregate(model: Data, observed: Data, clock: Clock) -> Data:
    """Give the variables that daily data shares with sub-daily observations the steps of those."""
    if observed is None:
        raise XbiasError("ref is None. Pass the sub-daily observations, as read by xbias.open.")
    inputs = datasets(ref=observed, sim=model)
    daily, ref = _in_order_of_days(_alike(inputs["sim"])), _alike(inputs["ref"])
    dates, ahead = dates_of(daily), clock.time_zone or 0
    start = _day_start(daily, dates) if clock.day_start is None else clock.day_start
    days = days_of(ref, "ref", start + ahead, ahead=ahead, stamps=clock.ref_stamps)
    offered = sub_daily_series(ref, "ref", days)
    variables = _paired([Input.of(each, "sim") for each in daily.values()], offered)
    areas = Areas.of(variables[0].ref.cells, variables[0].first.cells)
    records = {each: _record(each, offered, areas.sites) for each in variables}
    anchors = {
        each: _at_anchors(record, areas.anchor_sites, each.first.meaning.quantity)
        for each, record in records.items()
    }
    donors = _donors(anchors, areas, dates, checks_clock=clock.time_zone != 0)
    made: dict[str, tuple[Quantity, Any]] = {}
    # Humidity comes last, since temperature limits it.
    for each in sorted(variables, key=lambda each: each.first.meaning.name in humidity.MEASURES):
        meaning = each.first.meaning
        lent = records[each], anchors[each], donors, humidity.ceiling(meaning, made)
        made[meaning.name] = meaning.quantity, _steps(each, areas, dates, *lent)
    line = f"xbias {__version__}: disaggregated by {describe_origin(ref, 'ref')}"
    results = dict(_labelled(each, made[each.first.meaning.name][1], line) for each in variables)
    for values in results.values():
        values.encoding["sources"] = sources_of(daily, ref)
    result = on_steps(results, daily, _time_axis(daily, dates, start, offered[0].days.per_day))
    result.attrs = with_history(result.attrs, line)
    return like_inputs(result, model, observed)


def _alike(data: xr.Dataset) -> xr.Dataset:
    """Give all variables one order of dimensions, so that they number their cells alike."""
    order = max((each.dims for each in data.values()), key=len)
    return data.assign(
        {n: each.transpose(*order, ..., missing_dims="ignore") for n, each in data.items()}
    )


def _in_order_of_days(daily: xr.Dataset) -> xr.Dataset:
    dates = dates_of(daily, "sim")
    if dates.step != "daily":
        raise XbiasError(
            f"Only daily data can be disaggregated, but sim is {dates.step}. A sub-daily model "
            "keeps its own steps when it is corrected."
        )
    is_sorted = (np.diff(dates.ordinal) > 0).all()
    return daily if is_sorted else daily.isel({time_dim(daily): np.argsort(dates.ordinal)})


def _day_start(daily: xr.Dataset, dates: Dates) -> float:
    if (bounds := lower_bounds(daily)) is None:
        return 0
    return float(np.median((bounds.ordinal - dates.ordinal) * DAY + bounds.second)) / HOUR


def _paired(daily: list[Input], offered: list[SubDailyInput]) -> list[_Variable]:
    """Gather the daily statistics of each variable that ref has a record of."""
    names, variables = list(dict.fromkeys(each.meaning.name for each in daily)), []
    for name in names:
        own = [each for each in daily if each.meaning.name == name]
        given = {s: each for s in Daily._fields for each in own if each.meaning.statistic == s}
        if len(given) < len(own):
            listed = [each.data.name for each in own]
            raise XbiasError(f"Two of {listed} in sim are the same variable. Leave one out.")
        ref = counterpart_of(own[0], offered, alone=len(names) == 1)
        if ref := ref or _other_humidity(name, offered):
            variables.append(_Variable(given, ref))
    if not variables:
        observed, modelled = ([each.data.name for each in held] for held in (offered, daily))
        raise XbiasError(
            f"The inputs share no variable: ref has {observed}; sim has {modelled}. Rename one, "
            f"or {option('ref_var', 'pass')}."
        )
    _check_series("sim", [each for variable in variables for each in variable.given.values()])
    _check_series("ref", [variable.ref for variable in variables])
    return variables


def _other_humidity(name: str, offered: list[SubDailyInput]) -> SubDailyInput | None:
    """With temperature, any measure of humidity gives the course of any other."""
    held = {each.meaning.name: each for each in offered if each.meaning.statistic == "mean"}
    if name not in humidity.MEASURES or "tas" not in held:
        return None
    return next((held[each] for each in humidity.MEASURES if each in held), None)


def _check_series(role: str, used: list[Input]) -> None:
    for each in used:
        require_correctable(each.data, f"the {each.meaning.quantity}")
    if len({each.data.dims for each in used}) > 1:
        listed = {each.data.name: each.data.dims for each in used}
        raise XbiasError(
            f"The variables of {role} must have the same dimensions, but have {listed}. "
            "Disaggregate them apart."
        )


def _record(variable: _Variable, offered: list[SubDailyInput], sites: np.ndarray) -> Any:
    """Lazily give the whole days of the ``sites``, in the units of the result."""
    meaning, ref = variable.first.meaning, variable.ref
    ref.require_sun(sites)
    if len({meaning.name, ref.meaning.name} & set(humidity.MEASURES)) < 2:
        return ref.whole_days(sites, meaning.quantity.units)
    known = {
        each.meaning.name: each.whole_days(sites, humidity.UNITS[each.meaning.name])
        for each in offered
        if each is ref or (each.meaning.name in ("tas", "ps") and each.meaning.statistic == "mean")
    }
    return humidity.in_own_units(meaning, humidity.converted(meaning.name, known))


def _at_anchors(series: Any, candidates: np.ndarray, quantity: Quantity) -> Rows:
    """Give each anchor the first of its candidates that has values."""
    rows = candidates.reshape(-1, candidates.shape[-1])
    distinct, numbers = np.unique(rows, axis=0, return_inverse=True)
    first, inputs = partial(fragments.first_with_values, quantity), [Rows(series, distinct)]
    chosen = map_series(first, inputs, (len(distinct),), series.shape[-1], series.dtype)
    return Rows(chosen, numbers.reshape(candidates.shape[:-1]))


def _donors(
    anchors: Mapping[_Variable, Rows], areas: Areas, dates: Dates, *, checks_clock: bool
) -> Any:
    """Lazily give the donor of each day, as (groups, days)."""
    area = areas.area_of_group
    inputs = [Rows(areas.site_lonlat, areas.anchor_sites[area, 0, 0])]
    for variable, records in anchors.items():
        inputs.append(Rows(records.series, records.numbers[area]))
        for each in variable.given.values():
            inputs.append(_at_anchors(each.values, areas.anchor_cells, each.meaning.quantity))
    choose = partial(fragments.donors_of_area, [v.for_tasks for v in anchors], dates, checks_clock)
    return map_series(choose, inputs, area.shape, len(dates), np.int32, one_by_one=True)


def _steps(
    variable: _Variable,
    areas: Areas,
    dates: Dates,
    record: Any,
    anchors: Rows,
    donors: Any,
    ceiling: Any,
) -> Any:
    """Lazily give a variable's steps, as (*cells, time)."""
    cells, dtype = variable.first.cells, variable.first.dtype
    reserve = partial(fragments.reserve_of_area, variable.for_tasks)
    form = anchors.numbers.shape[:1], record.shape[-1], record.dtype
    reserves, numbers = map_series(reserve, [anchors], *form, one_by_one=True), cells.numbers.values
    inputs = [
        Rows(record, areas.site_of_cell),
        Rows(reserves, areas.area_of_group[areas.group_of_cell]),
        Rows(donors, areas.group_of_cell),
        Rows(areas.site_lonlat, areas.site_of_cell),
        Rows(cells.lonlat, numbers),
        *(Rows(each.values, numbers) for each in variable.given.values()),
        *([] if ceiling is None else [Rows(ceiling, numbers)]),
    ]
    lend = partial(fragments.steps_of_cells, variable.for_tasks, dates, dtype)
    return map_series(lend, inputs, numbers.shape, len(dates) * variable.ref.days.per_day, dtype)


def _labelled(variable: _Variable, steps: Any, line: str) -> tuple[Hashable, xr.Variable]:
    first, has_mean = variable.first, "mean" in variable.given
    attrs = {key: each for key, each in first.data.attrs.items() if key not in STALE_ATTRIBUTES}
    if "daily" in str(attrs.get("long_name")).lower() or not has_mean:
        attrs.pop("long_name", None)
    is_instant = variable.ref.meaning.is_instant
    method = "sum" if first.meaning.is_amount else "point" if is_instant else "mean"
    values = first.like(steps)
    values.attrs = with_history(attrs, line) | {"cell_methods": f"{time_dim(first.data)}: {method}"}
    return first.data.name if has_mean else first.meaning.name.replace("wind", "Wind"), values


def _time_axis(daily: xr.Dataset, dates: Dates, start: float, per_day: int) -> xr.Dataset:
    time, step = time_dim(daily), DAY // per_day
    firsts = (dates.ordinal - dates.ordinal[0]) * DAY + round(start * HOUR)
    stamps = stamps_after(daily, (firsts[:, None] + np.arange(0, DAY, step)).ravel())
    unit = "minutes" if (step % HOUR or start % 1) else "hours"
    encoding = {"units": f"{unit} since {dates.year[0]:04d}-01-01", STEP_BOUNDS: (0, step)}
    encoding |= {key: each for key, each in daily[time].encoding.items() if key == "calendar"}
    return xr.Dataset(coords={time: xr.Variable(time, stamps, encoding=encoding)})
