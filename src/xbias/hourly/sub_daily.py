"""Correcting a sub-daily model: its days by any daily method, and then the steps within them.

This file builds the lazy arrays. ``own_course.py`` has their tasks.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Dates, Period, dates_of, format_date, period_keys
from xbias.cf.quantity import Quantity
from xbias.cf.step_bounds import STEP_BOUNDS
from xbias.errors import XbiasError, option, warn
from xbias.hourly import humidity, own_course
from xbias.hourly.clock import DAY, Clock, days_of, is_sub_daily
from xbias.hourly.graph import Rows, map_series
from xbias.hourly.places import lenders
from xbias.hourly.planning import (
    as_dataset,
    counterpart_of,
    datasets,
    like_inputs,
    on_steps,
    sub_daily_series,
)
from xbias.hourly.series import Input, SubDailyInput


@dataclass(frozen=True, eq=False)
class ByDays:
    """What the daily correction is to be given, and the way from its result to sim's steps."""

    sim: Any
    ref: Any
    hist: Any
    period: Period | None
    with_steps: Callable[[Data], Data] = lambda corrected: corrected
    steps_per_day: int = 1


def by_days(
    sim: Data,
    ref: Data | None = None,
    hist: Data | None = None,
    *,
    train: Period | None = None,
    period: Period | None = None,
    clock: Clock | None = None,
) -> ByDays:
    """Give the days of the inputs if sim is sub-daily, and else the inputs as they are."""
    clock = clock or Clock()
    if not is_sub_daily(sim):
        if given := [name for name, value in vars(clock).items() if value is not None]:
            raise XbiasError(
                f"{given[0]} ({option(given[0])}) is only for a sub-daily model. Leave it out."
            )
        return ByDays(sim, ref, hist, period)
    raw = {"sim": sim, "ref": ref, "hist": hist}
    inputs = datasets(**raw)
    offered = _cut_into_days(inputs, clock)
    daily = raw | {
        role: like_inputs(_daily(inputs[role], each), raw[role], *raw.values())
        for role, each in offered.items()
    }

    def with_steps(corrected: Data) -> Data:
        result = as_dataset(corrected)
        if not any(each.attrs.get("bc_method") == "delta" for each in result.values()):
            training = _Training.of(offered, train, checks_clock=clock.time_zone != 0)
            result = _with_steps(result, inputs["sim"], offered["sim"], training, period)
        elif "ref" in offered:  # The delta method gives the days of ref, and so takes its steps.
            result = _with_steps(result, inputs["ref"], offered["ref"], None, None)
        return like_inputs(result, *raw.values())

    days = offered["sim"][0].days
    wider = None if period is None else _with_neighbours(period, days.dates)
    return ByDays(daily["sim"], daily["ref"], daily["hist"], wider, with_steps, days.per_day)


def _with_neighbours(period: Period, dates: Dates) -> Period:
    """Add the day before and the day after, to which the first and the last are joined."""
    (first, last), keys = period_keys(period, "period"), dates.key
    if not _within(dates, period).any():
        return period
    before, after = keys[keys < first], keys[keys > last]
    return format_date(before[-1] if before.size else first), format_date(
        after[0] if after.size else last
    )


def _within(dates: Dates, period: Period | None) -> np.ndarray:
    first, last = (0, np.inf) if period is None else period_keys(period)
    return (dates.key >= first) & (dates.key <= last)


def _cut_into_days(inputs: dict[str, xr.Dataset], clock: Clock) -> dict[str, list[SubDailyInput]]:
    """Cut the inputs that are sub-daily into days, which begin by ref's clock."""
    ahead, has_hours = clock.time_zone or 0, is_sub_daily(inputs.get("ref"))
    if clock.ref_stamps and not has_hours:
        raise XbiasError(
            f"ref_stamps ({option('ref_stamps')}) needs a sub-daily ref. Leave it out."
        )
    # Days that are made from both inputs may as well be the model's, which cut none of its steps.
    start = clock.day_start if clock.day_start is not None else ahead if has_hours else 0
    offered = {}
    for role, data in inputs.items():
        if role == "ref" and has_hours:
            days = days_of(data, role, start, ahead=ahead, stamps=clock.ref_stamps)
        elif is_sub_daily(data):
            days = days_of(data, role, start - ahead)
        else:
            continue
        offered[role] = sub_daily_series(data, role, days)
    return offered


def _daily(data: xr.Dataset, offered: list[SubDailyInput]) -> xr.Dataset:
    """Give the daily means or totals. Only sim's count a day of which some steps are missing."""
    variables = {}
    for each in offered:
        numbers, days = each.cells.numbers.values, each.days
        record = Rows(each.whole_days(numbers, each.units), numbers)
        means = partial(own_course.daily_means, days.per_day, each.meaning.quantity.role == "sim")
        values = map_series(means, [record], numbers.shape, len(days), each.dtype)
        variables[each.data.name] = each.like(values)
    daily = on_steps(variables, data, xr.Dataset(coords={time_dim(data): offered[0].days.stamps}))
    daily.encoding = data.encoding
    for variable in daily.values():
        variable.encoding["sources"] = data.encoding["sources"]
    return daily


@dataclass(frozen=True, eq=False)
class _Training:
    """The variables of a sub-daily ref and hist, and for each of the two which days train."""

    offered: tuple[list[SubDailyInput], list[SubDailyInput]]
    periods: list[np.ndarray]
    checks_clock: bool

    @classmethod
    def of(
        cls, offered: dict[str, list[SubDailyInput]], train: Period | None, *, checks_clock: bool
    ) -> "_Training | None":
        if "ref" not in offered:
            return None
        steps = {role: each[0].days.per_day for role, each in offered.items()}
        if any(each % steps["sim"] for each in steps.values()):
            listed = ", ".join(f"{role} has {each}" for role, each in steps.items())
            warn(
                f"The steps of a day do not fit into those of sim ({listed}), so only its days "
                "are corrected. To correct the daily cycle too, resample sim to the longer steps."
            )
            return None
        ref, hist = offered["ref"], offered.get("hist", offered["sim"])
        dates = ref[0].days.dates, hist[0].days.dates
        if train is not None:
            periods = [_within(each, train) for each in dates]
        else:
            common = np.intersect1d(dates[0].year, dates[1].year)
            periods = [np.isin(each.year, common) | ("hist" in offered) for each in dates]
        return cls((ref, hist), periods, checks_clock)


def _with_steps(
    corrected: xr.Dataset,
    raw: xr.Dataset,
    offered: list[SubDailyInput],
    training: _Training | None,
    period: Period | None,
) -> xr.Dataset:
    """Give ``corrected`` days the steps of ``raw``, whose variables are ``offered``."""
    results = [Input.of(each, "sim") for each in corrected.values() if "bc_method" in each.attrs]
    owns = {each: _own_steps(each, offered, alone=len(results) == 1) for each in results}
    days = next(iter(owns.values())).days
    is_kept = np.isin(days.dates.key, dates_of(corrected).key)
    is_wanted = is_kept & _within(days.dates, period)
    # Readings and totals can differ in the day of the step at midnight.
    kept = np.flatnonzero(np.all([is_wanted[each.days.day] for each in owns.values()], axis=0))
    made: dict[str, tuple[Quantity, Any]] = {}
    variables: dict[Hashable, xr.Variable] = {}
    for daily in sorted(results, key=lambda each: each.meaning.name in humidity.MEASURES):
        meaning, own = daily.meaning, owns[daily]
        day = (np.cumsum(is_kept) - 1)[own.days.day[kept]]
        places = day * days.per_day + own.days.slot[kept]
        variable = own_course.Restored(meaning, own.days, np.flatnonzero(is_kept), places)
        values = _steps(variable, daily, own, training, humidity.ceiling(meaning, made))
        made[meaning.name], variables[daily.data.name] = (
            (meaning.quantity, values),
            daily.like(values),
        )
        if (name := f"{daily.data.name}_flag") in corrected:
            flags, numbers = Input.of(corrected[name], "sim"), daily.cells.numbers.values
            repeat, inputs = partial(own_course.repeated, day), [Rows(flags.values, numbers)]
            variables[name] = flags.like(
                map_series(repeat, inputs, numbers.shape, len(day), np.uint8)
            )
    steps = _time_coordinates(raw, kept, list(owns.values()))
    steps = (
        steps.rename({time_dim(raw): time_dim(corrected)})
        if time_dim(raw) not in corrected.dims
        else steps
    )
    return on_steps({name: variables[name] for name in corrected}, corrected, steps)


def _own_steps(daily: Input, offered: list[SubDailyInput], *, alone: bool) -> SubDailyInput:
    own = counterpart_of(daily, offered, alone=alone)
    if daily.meaning.statistic != "mean" or own is None:
        raise XbiasError(
            f"The {daily.meaning.quantity} is an extreme over each step, whose days cannot be "
            "corrected as means. Leave it out, or correct its daily values."
        )
    return own


def _time_coordinates(raw: xr.Dataset, kept: np.ndarray, used: list[SubDailyInput]) -> xr.Dataset:
    """Give the coordinates of the ``kept`` steps, with bounds unless they are instants."""
    time = time_dim(raw)
    steps = raw.coords.to_dataset().isel({time: kept})
    own = {time, steps[time].attrs.get("bounds")}
    steps = steps.drop_vars([n for n in steps.coords if n not in own and steps[n].dims != (time,)])
    if days := next((each.days for each in used if not each.meaning.is_instant), None):
        steps[time].encoding[STEP_BOUNDS] = -days.lead, DAY // days.per_day - days.lead
    return steps


def _steps(
    variable: own_course.Restored,
    daily: Input,
    own: SubDailyInput,
    training: _Training | None,
    ceiling: Any,
) -> Any:
    """Lazily give a variable's corrected steps, as (*cells, time)."""
    trained = []
    if training is not None:
        ref, hist = (counterpart_of(daily, each, alone=True) for each in training.offered)
        if ref and hist:
            trained, days = (
                [ref, hist],
                tuple(zip((ref.days, hist.days), training.periods, strict=True)),
            )
            variable = replace(variable, training=days, checks_clock=training.checks_clock)
    numbers, records = daily.cells.numbers.values, []
    for each in (own, *trained):
        sites, site_of_cell = np.unique(lenders(each.cells, daily.cells), return_inverse=True)
        each.require_sun(sites)
        records.append(
            Rows(each.whole_days(sites, daily.units), site_of_cell.reshape(numbers.shape))
        )
    inputs = [
        Rows(daily.values, numbers),
        Rows(daily.cells.lonlat, numbers),
        Rows(own.cells.lonlat, lenders(own.cells, daily.cells)),
        *records,
        *([] if ceiling is None else [Rows(ceiling, numbers)]),
    ]
    restore = partial(own_course.steps_of_cells, variable)
    return map_series(restore, inputs, numbers.shape, len(variable.kept_steps), daily.dtype)
