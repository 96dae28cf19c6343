"""Correcting a sub-daily model: its days by any daily method, and then the steps within them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Period, dates_of, period_keys
from xbias.cf.quantity import Quantity
from xbias.cf.step_bounds import with_step_bounds
from xbias.errors import XbiasError, option, warn
from xbias.hourly import cycles, humidity, rain
from xbias.hourly.clock import Clock, Days, days_of, is_instant, is_sub_daily
from xbias.hourly.courses import Daily, ratio
from xbias.hourly.graph import Lookup, map_series
from xbias.hourly.lending import (
    Lender,
    Loan,
    batches,
    give_steps,
    lend_rain,
    lend_smooth,
    lend_sunshine,
)
from xbias.hourly.places import lenders
from xbias.hourly.planning import (
    UNNAMED,
    counterpart_of,
    datasets,
    like_inputs,
    on_steps,
    series_of,
)
from xbias.hourly.series import Series

#: The daily correction, of sim, ref and hist.
Correction = Callable[[Any, Any, Any], Data]


def by_days(
    correct: Correction,
    sim: Data,
    ref: Data | None = None,
    hist: Data | None = None,
    *,
    train: Period | None = None,
    clock: Clock | None = None,
) -> Data:
    """Call ``correct``: on the inputs as they are, or on their days if sim is sub-daily."""
    clock = clock or Clock()
    if not is_sub_daily(sim):
        if given := [name for name, value in vars(clock).items() if value is not None]:
            raise XbiasError(
                f"{given[0]} ({option(given[0])}) is only for a sub-daily model. Leave it out."
            )
        return correct(sim, ref, hist)
    raw = {"ref": ref, "hist": hist, "sim": sim}
    inputs = datasets(**raw)
    offered = _sub_daily_series(inputs, clock)
    daily = raw | {role: _days(inputs[role], each, raw[role]) for role, each in offered.items()}
    corrected = correct(daily["sim"], daily["ref"], daily["hist"])
    if isinstance(corrected, xr.DataArray):
        corrected = corrected.to_dataset(name=UNNAMED if corrected.name is None else corrected.name)
    if not any(each.attrs.get("bc_method") == "delta" for each in corrected.values()):
        training = _Training.of(offered, train, checks_clock=clock.time_zone != 0)
        corrected = _with_steps(corrected, inputs["sim"], offered["sim"], training)
    elif "ref" in offered:  # The delta method gives the days of ref, and so takes its steps.
        corrected = _with_steps(corrected, inputs["ref"], offered["ref"], None)
    return like_inputs(corrected, sim, ref, hist)


def _sub_daily_series(inputs: dict[str, xr.Dataset], clock: Clock) -> dict[str, list[Series]]:
    """Cut the inputs that are sub-daily into days, which begin by ref's clock."""
    ahead = clock.time_zone or 0
    has_hours = "ref" in inputs and is_sub_daily(inputs["ref"])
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
        offered[role] = series_of(data, role, days)
    return offered


def _days(data: xr.Dataset, offered: list[Series], raw: Any) -> Data:
    """Give the daily means or totals. Only sim's count a day of which some steps are missing."""
    time, variables = time_dim(data), {}
    for each in offered:
        assert each.days is not None
        numbers, days = each.cells.numbers, each.days
        record = Lookup(each.whole_days(numbers.values, each.quantity.units), numbers.values)
        means = partial(_daily_means, days.per_day, each.quantity.role == "sim")
        values = map_series(means, [record], numbers.shape, len(days), each.dtype)
        variable = xr.Variable((*numbers.dims, time), values, each.data.attrs, each.data.encoding)
        variables[each.data.name] = variable.transpose(*each.data.dims)
    daily = on_steps(variables, data, xr.Dataset(coords={time: days.stamps}))
    daily.encoding = data.encoding
    return like_inputs(daily, raw)


def _daily_means(per_day: int, counts_parts: bool, record: Lookup) -> np.ndarray:
    steps = record.series.reshape(len(record.series), -1, per_day)
    return (_mean_of_known(steps) if counts_parts else steps.mean(axis=-1))[record.numbers]


def _mean_of_known(steps: np.ndarray) -> np.ndarray:
    means = steps.mean(axis=-1)
    parts = steps[np.isnan(means)]
    means[np.isnan(means)] = ratio(np.nansum(parts, axis=1), np.isfinite(parts).sum(axis=1), np.nan)
    return means


@dataclass(frozen=True, eq=False)
class _Training:
    """The sub-daily ref and hist, and for each which of its days train."""

    ref: list[Series]
    hist: list[Series]
    periods: tuple[np.ndarray, np.ndarray]
    checks_clock: bool

    @classmethod
    def of(
        cls, offered: dict[str, list[Series]], train: Period | None, *, checks_clock: bool
    ) -> "_Training | None":
        if "ref" not in offered:
            return None
        ref, hist = offered["ref"], offered.get("hist", offered["sim"])
        steps = {role: _days_in(each[0]).per_day for role, each in offered.items()}
        if any(each % steps["sim"] for each in steps.values()):
            listed = ", ".join(f"{role} has {each}" for role, each in steps.items())
            warn(
                f"The steps of a day do not fit into those of sim ({listed}), so only its days "
                "are corrected. To correct the daily cycle too, resample sim to the longer steps."
            )
            return None
        dates = _days_in(ref[0]).dates, _days_in(hist[0]).dates
        if train is not None:
            first, last = period_keys(train)
            periods = [(each.key >= first) & (each.key <= last) for each in dates]
        else:
            common = np.intersect1d(dates[0].year, dates[1].year)
            periods = [np.isin(each.year, common) | ("hist" in offered) for each in dates]
        return cls(ref, hist, (periods[0], periods[1]), checks_clock)


def _days_in(series: Series) -> Days:
    assert series.days is not None
    return series.days


@dataclass(frozen=True, eq=False)
class _Form:
    """What a task knows of a variable."""

    quantity: Quantity
    is_intermittent: bool
    is_sunshine: bool
    is_amount: bool
    is_instant: bool
    days: Days
    #: The days of sim that were corrected, and for each step that is kept its place among theirs.
    kept_days: np.ndarray
    kept_steps: np.ndarray
    #: For ref and hist, if they are sub-daily: their days, and which of those train.
    training: tuple[tuple[Days, np.ndarray], ...] = ()
    checks_clock: bool = False


def _with_steps(
    corrected: xr.Dataset, sim: xr.Dataset, offered: list[Series], training: _Training | None
) -> xr.Dataset:
    time, keys = time_dim(sim), dates_of(corrected).key
    own = [each for each in offered if each.data.name in corrected]
    # Readings and totals can differ in the day of the step at midnight.
    kept = np.flatnonzero(
        np.all([np.isin(_days_in(s).dates.key, keys)[_days_in(s).day] for s in own], 0)
    )
    made: dict[str, tuple[Quantity, Any]] = {}
    variables: dict[Hashable, xr.Variable] = {}
    for raw in sorted(own, key=lambda each: each.meaning[0] in humidity.MEASURES):
        if raw.meaning[1] != "mean":
            raise XbiasError(
                f"The {raw.quantity} is the {raw.meaning[1]} of each step, whose days cannot be "
                "corrected as means. Leave it out, or correct its daily values."
            )
        daily, days = Series.of(corrected[raw.data.name], "the result"), _days_in(raw)
        kept_days = np.flatnonzero(np.isin(days.dates.key, keys))
        day = np.searchsorted(kept_days, days.day[kept])
        kinds = raw.is_intermittent, raw.is_sunshine, raw.is_amount, is_instant(raw.data)
        form = _Form(raw.quantity, *kinds, days, kept_days, day * days.per_day + days.slot[kept])
        ceiling = humidity.ceiling(raw.meaning[0], raw.quantity, made)
        values = _steps(form, raw, daily, training, ceiling, alone=len(own) == 1)
        made[raw.meaning[0]] = raw.quantity, values
        variables[raw.data.name] = _like(daily, values)
        if (name := f"{raw.data.name}_flag") in corrected:
            flags = Series.of(corrected[name], "the result")
            inputs = [Lookup(flags.values, flags.cells.numbers.values)]
            repeated = map_series(
                partial(_of_days, day), inputs, flags.cells.shape, len(day), np.uint8
            )
            variables[name] = _like(flags, repeated)
    steps = sim.coords.to_dataset().isel({time: kept})
    bounds = steps[time].attrs.get("bounds")
    others = [n for n, each in steps.coords.items() if each.dims != (time,) and n != bounds]
    in_order = {name: variables[name] for name in corrected if name in variables}
    return on_steps(in_order, corrected, with_step_bounds(steps.drop_vars(others)))


def _like(daily: Series, values: Any) -> xr.Variable:
    dims = (*daily.cells.numbers.dims, time_dim(daily.data))
    variable = xr.Variable(dims, values, daily.data.attrs, daily.data.encoding)
    return variable.transpose(*daily.data.dims)


def _of_days(day: np.ndarray, daily: Lookup) -> np.ndarray:
    return daily.of(slice(None))[:, day]


def _steps(
    form: _Form,
    raw: Series,
    daily: Series,
    training: _Training | None,
    ceiling: Any,
    *,
    alone: bool,
) -> Any:
    """Lazily give a variable's corrected steps, as (*cells, time)."""
    lent = [raw]
    if training is not None:
        found = [counterpart_of(raw, each, alone=alone) for each in (training.ref, training.hist)]
        lent += [each for each in found if each] if all(found) else []
        days = tuple(zip(map(_days_in, lent[1:]), training.periods, strict=False))
        form = replace(form, training=days, checks_clock=training.checks_clock)
    numbers, records = daily.cells.numbers.values, []
    for each in lent:
        sites, site_of_cell = np.unique(lenders(each.cells, daily.cells), return_inverse=True)
        site_of_cell = site_of_cell.reshape(numbers.shape)
        records.append(Lookup(each.whole_days(sites, raw.quantity.units), site_of_cell))
        if each is raw:
            site_lonlat = Lookup(raw.cells.lonlat[sites], site_of_cell)
    inputs = [Lookup(daily.values, numbers), Lookup(daily.cells.lonlat, numbers), site_lonlat]
    inputs += [*records, *([] if ceiling is None else [Lookup(ceiling, numbers)])]
    length = len(form.kept_steps)
    return map_series(partial(_restore, form), inputs, numbers.shape, length, daily.dtype)


def _restore(
    form: _Form, corrected: Lookup, lonlat: Lookup, site_lonlat: Lookup, *rest: Lookup
) -> np.ndarray:
    records, ceilings = rest[: 1 + len(form.training)], rest[1 + len(form.training) :]
    per_day, dtype = form.days.per_day, corrected.series.dtype
    out = np.empty((len(corrected.numbers), len(form.kept_days), per_day), dtype)
    for first, parts in batches(np.column_stack([each.numbers for each in records]), out[0].size):
        own = records[0].of(first).reshape(-1, per_day).astype(dtype)
        missing, means = np.isnan(own), _mean_of_known(own)
        # A day that is wholly missing has a value only by regridding, and is then even.
        own = np.where(missing, np.nan_to_num(means, nan=1)[:, None], own)
        missing &= np.isfinite(means)[:, None]
        loan = Loan(
            own, form.days, site_lonlat.of(first), form.kept_days, form.days.dates[form.kept_days]
        )
        training = [
            _on_own_steps(form, record.of(first), *each)
            for record, each in zip(records[1:], form.training, strict=True)
        ]
        lend = _lender(form, loan, *training)
        for cells in parts:
            ceiling = None
            if ceilings:
                ceiling = np.full((len(cells), out[0].size), np.nan, dtype)
                ceiling[:, form.kept_steps] = ceilings[0].of(cells)
                ceiling = ceiling.reshape(len(cells), -1, per_day)
            give_steps(out, lend, Daily(corrected.of(cells)), lonlat.of(cells), cells, ceiling)
            out[cells] = np.where(missing[form.kept_days], np.nan, out[cells])
    out = out.reshape(len(out), -1).take(form.kept_steps, axis=1)
    return out / per_day if form.is_amount else out


def _on_own_steps(form: _Form, record: np.ndarray, days: Days, trains: np.ndarray) -> cycles.Record:
    """Bring the training days of a record to the steps of sim."""
    steps = record.reshape(len(days), form.days.per_day, -1)[trains]
    return steps[..., 0] if form.is_instant else steps.mean(axis=2), days.dates[trains]


def _lender(
    form: _Form, loan: Loan, ref: cycles.Record | None = None, hist: cycles.Record | None = None
) -> Lender:
    if ref and hist and form.checks_clock:
        cycles.compare_peaks(form.quantity.name, hist[0], ref[0], form.days.hours)
    if form.is_intermittent:
        return _rain_lender(loan, ref, hist)
    if ref and hist:
        sim, by_ratio = (loan.record, loan.days.dates), form.quantity.kind == "*"
        loan = replace(loan, record=cycles.with_observed_cycle(sim, hist, ref, by_ratio=by_ratio))
    return (lend_sunshine if form.is_sunshine else lend_smooth)(loan, form.quantity)


def _rain_lender(loan: Loan, ref: cycles.Record | None, hist: cycles.Record | None) -> Lender:
    # A day that only the correction made wet takes the course of the next wet one.
    record = loan.record if (loan.record > 0).any() else np.ones_like(loan.record)
    lent = rain.wet_stand_ins(record)[loan.donors]
    if ref and hist:
        observed, modelled = rain.WetDays.of(ref[0]), rain.WetDays.of(hist[0])
        if min(len(observed), len(modelled)) >= rain.FEWEST_WET_DAYS:
            weights = cycles.rain_weights(hist, ref, modelled, observed)
            scores = rain.wetness(record[lent]) * weights[cycles.season_of(loan.dates)]
            return lend_rain(observed, modelled.ranks(record, lent), rain.places_in_order(scores))
        if len(observed):
            warn(
                f"In some cells ref or hist has under {rain.FEWEST_WET_DAYS} wet days without a "
                "gap. There the days are corrected, but not the intensity of their steps."
            )
    shares = record[lent] / record[lent].mean(axis=1, keepdims=True)
    return lambda daily, *_: np.maximum(daily.mean, 0)[..., None] * shares  # type: ignore[arg-type]
