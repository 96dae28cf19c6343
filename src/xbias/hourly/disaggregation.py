"""Days to hours by the method of fragments: each day takes the course of a similar observed day."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Dates, dates_of
from xbias.cf.provenance import STALE_ATTRIBUTES, describe_origin, sources_of, with_history
from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_units, fill_rule, sample_of, units_warnings
from xbias.cf.step_bounds import with_step_bounds
from xbias.errors import XbiasError, option, warn
from xbias.hourly import humidity, rain
from xbias.hourly.clock import (
    DAY,
    HOUR,
    Clock,
    Days,
    days_of,
    is_instant,
    lower_bounds,
    stamps_after,
)
from xbias.hourly.courses import Daily
from xbias.hourly.cycles import compare_with_sun
from xbias.hourly.donors import Trait, choose_donors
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
from xbias.hourly.places import Areas
from xbias.hourly.planning import counterpart_of, datasets, like_inputs, on_steps, series_of
from xbias.hourly.series import Series
from xbias.version import __version__

_NAMES = {"tas": "tas", "hurs": "hurs", "sfcwind": "sfcWind"}


@dataclass(frozen=True, eq=False)
class _Variable:
    """One variable of the result."""

    #: Its daily mean, minimum and maximum, as far as they are given.
    given: dict[str, Series]
    ref: Series
    #: The record of each site that is used, in the result's units.
    record: Any

    @property
    def first(self) -> Series:
        """The series whose units and attributes the result has."""
        return next(self.given[each] for each in Daily._fields if each in self.given)

    @property
    def form(self) -> "_Form":
        first = self.first
        assert self.ref.days is not None
        quantities = {name: each.quantity for name, each in self.given.items()}
        kinds = first.is_intermittent, first.is_sunshine, first.is_amount
        return _Form(first.meaning[0], first.quantity, quantities, self.ref.days, *kinds)

    def daily(self, cells: np.ndarray) -> list[Lookup]:
        return [Lookup(each.values, cells) for each in self.given.values()]


@dataclass(frozen=True, eq=False)
class _Form:
    """What a task knows of a variable."""

    name: str
    quantity: Quantity
    given: dict[str, Quantity]
    days: Days
    is_intermittent: bool
    is_sunshine: bool
    is_amount: bool

    def daily(self, lookups: Sequence[Lookup], cells: Any, dtype: Any) -> Daily:
        found = {}
        for (statistic, own), lookup in zip(self.given.items(), lookups, strict=True):
            values = fill_rule(own)(lookup.of(cells).astype(dtype))
            found[statistic] = own.conversion_to(self.quantity.units)(values)
        return Daily(**found)

    def by_day(self, record: np.ndarray) -> np.ndarray:
        return record.reshape(*record.shape[:-1], -1, self.days.per_day)


def disaggregate(model: Data, observed: Data, clock: Clock) -> Data:
    """Give the variables that daily data shares with sub-daily observations the steps of those."""
    if observed is None:
        raise XbiasError("ref is None. Pass the sub-daily observations, as read by xbias.open.")
    inputs = datasets(ref=observed, sim=model)
    daily, ref = _in_order_of_days(inputs["sim"]), inputs["ref"]
    dates, ahead = dates_of(daily), clock.time_zone or 0
    start = _day_start(daily, dates) if clock.day_start is None else clock.day_start
    days = days_of(ref, "ref", start + ahead, ahead=ahead, stamps=clock.ref_stamps)
    offered = series_of(ref, "ref", days)
    wanted = _by_variable(series_of(daily, "sim"))
    pairs = _paired(wanted, offered)
    areas = Areas.of(pairs[0][1].cells, next(iter(pairs[0][0].values())).cells)
    variables = [_variable(given, own, offered, areas) for given, own in pairs]
    donors = _donors(variables, areas, dates, checks_clock=clock.time_zone != 0)
    steps: dict[str, tuple[_Variable, Any]] = {}
    # Humidity comes last, since temperature limits it.
    for each in sorted(variables, key=lambda each: each.form.name in humidity.MEASURES):
        steps[each.form.name] = each, _steps(each, areas, donors, dates, steps)
    line = f"xbias {__version__}: disaggregated by {describe_origin(ref, 'ref')}"
    sources = sources_of(daily, ref)
    results = dict(_labelled(each, steps[each.form.name][1], line, sources) for each in variables)
    result = on_steps(results, daily, _time_axis(daily, dates, start, variables[0].form.days))
    result.attrs = with_history(result.attrs, line)
    return like_inputs(result, model, observed)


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
    seconds = (bounds.ordinal - dates.ordinal) * DAY + bounds.second
    return float(np.median(seconds)) / HOUR


def _by_variable(offered: list[Series]) -> list[dict[str, Series]]:
    grouped: dict[str, dict[str, Series]] = {}
    for each in offered:
        name, statistic = each.meaning
        if other := grouped.setdefault(name, {}).get(statistic):
            raise XbiasError(
                f"{other.data.name!r} and {each.data.name!r} of sim are the same variable. "
                "Select one."
            )
        grouped[name][statistic] = each
    return list(grouped.values())


def _paired(
    wanted: list[dict[str, Series]], offered: list[Series]
) -> list[tuple[dict[str, Series], Series]]:
    """Give each variable its record, or for humidity any measure of it that goes with tas."""
    held = {each.meaning: each for each in offered}
    measures = [held[m, "mean"] for m in humidity.MEASURES if (m, "mean") in held]
    pairs = []
    for given in wanted:
        first = next(iter(given.values()))
        found = counterpart_of(first, offered, alone=len(wanted) == 1)
        if found is None and first.meaning[0] in humidity.MEASURES and ("tas", "mean") in held:
            found = next(iter(measures), None)
        pairs += [(given, found)] if found else []
    names = [[each.data.name for each in given.values()] for given in wanted]
    observed = [each.data.name for each in offered]
    if not pairs:
        raise XbiasError(
            f"The inputs share no variable: ref has {observed}; sim has {sum(names, [])}. "
            f"Rename one, or {option('ref_var', 'pass')}."
        )
    for role, series in (("sim", [s for g, _ in pairs for s in g.values()]), ("ref", offered)):
        used = series if role == "sim" else [own for _, own in pairs]
        if len({each.cells.numbers.dims for each in used}) > 1:
            listed = {each.data.name: each.data.dims for each in used}
            raise XbiasError(
                f"The variables of {role} must have the same dimensions, but have {listed}. "
                "Transpose them, or disaggregate them apart."
            )
    return pairs


def _variable(
    given: dict[str, Series], own: Series, offered: list[Series], areas: Areas
) -> _Variable:
    variable = _Variable(given, own, None)
    name, quantity = variable.first.meaning[0], variable.first.quantity
    if own.meaning[0] == name or not {name, own.meaning[0]} <= set(humidity.MEASURES):
        return replace(variable, record=own.whole_days(areas.sites, quantity.units))
    known = {
        each.meaning[0]: each.whole_days(areas.sites, humidity.UNITS[each.meaning[0]])
        for each in offered
        if each is own or each.meaning in (("tas", "mean"), ("ps", "mean"))
    }
    back = quantity.in_units(humidity.UNITS[name]).conversion_to(quantity.units)
    return replace(variable, record=back(humidity.converted(name, known)))


def _donors(variables: list[_Variable], areas: Areas, dates: Dates, *, checks_clock: bool) -> Any:
    """Lazily give the donor of each day, as (groups, days)."""
    inputs = [Lookup(areas.site_lonlat, areas.anchor_sites[areas.area_of_group])]
    for each in variables:
        inputs += [Lookup(each.record, inputs[0].numbers), *each.daily(areas.anchor_cells)]
    choose = partial(_choose, [each.form for each in variables], dates, checks_clock)
    shape = areas.area_of_group.shape
    return map_series(choose, inputs, shape, len(dates), np.int32, one_by_one=True)


def _choose(
    forms: list[_Form], dates: Dates, checks_clock: bool, lonlat: Lookup, *lookups: Lookup
) -> np.ndarray:
    left, traits, model, observed = iter(lookups), [], [], []
    for form in forms:
        record, given = next(left), [next(left) for _ in form.given]
        # An anchor that only repeats another would count twice.
        anchors = np.sort(np.unique(given[0].numbers[0], return_index=True)[1])
        days = np.ascontiguousarray(form.by_day(record.series).transpose(2, 0, 1))
        reduce = {"mean": np.mean, "minimum": np.min, "maximum": np.max}
        sites = record.numbers[0, anchors]
        statistics = {each: reduce[each](days, axis=0)[sites].astype(float) for each in form.given}
        observed.append(Daily(**statistics))
        model.append(form.daily(given, (0, anchors), np.float64))
        _check_levels(form, given, model[-1], observed[-1])
        if checks_clock:
            central = form.by_day(record.of((0, 0))), form.days.hours, lonlat.of((0, 0))[0]
            compare_with_sun(form.name, *central, is_sunshine=form.is_sunshine)
        has_zero = form.quantity.kind == "*" or np.isfinite(form.quantity.bounds[1])
        traits.append(
            Trait(form.is_intermittent, form.name == "tas", has_zero and form.name != "huss")
        )
    return choose_donors(traits, model, dates, observed, forms[0].days.dates)


def _check_levels(form: _Form, given: list[Lookup], model: Daily, observed: Daily) -> None:
    for lookup, quantity in zip(given, form.given.values(), strict=True):
        check_units(sample_of(lookup.series), quantity)
    statistic = next(iter(form.given))
    samples = [sample_of(getattr(each, statistic)) for each in (observed, model)]
    for message in units_warnings(samples, [replace(form.quantity, role="ref"), form.quantity]):
        warn(message)


def _steps(
    variable: _Variable, areas: Areas, donors: Any, dates: Dates, made: dict[str, Any]
) -> Any:
    """Lazily give a variable's steps, as (*cells, time)."""
    form, cells = variable.form, variable.first.cells
    reserves = map_series(
        partial(_reserve, form),
        [Lookup(variable.record, areas.anchor_sites)],
        areas.anchor_sites.shape[:1],
        variable.record.shape[-1],
        variable.record.dtype,
        one_by_one=True,
    )
    numbers = cells.numbers.values
    inputs = [
        Lookup(variable.record, areas.site_of_cell),
        Lookup(reserves, areas.area_of_group[areas.group_of_cell]),
        Lookup(donors, areas.group_of_cell),
        Lookup(areas.site_lonlat, areas.site_of_cell),
        Lookup(cells.lonlat, numbers),
        *variable.daily(numbers),
    ]
    if (ceiling := humidity.ceiling(form.name, form.quantity, _known(made))) is not None:
        inputs.append(Lookup(ceiling, numbers))
    length, dtype = len(dates) * form.days.per_day, variable.first.dtype
    return map_series(partial(_lend, form, dates, dtype), inputs, cells.shape, length, dtype)


def _known(made: dict[str, Any]) -> dict[str, tuple[Quantity, Any]]:
    return {name: (each.form.quantity, values) for name, (each, values) in made.items()}


def _reserve(form: _Form, anchors: Lookup) -> np.ndarray:
    """Give each day of an area from its wettest anchor, or else from the first that has it."""
    records = form.by_day(anchors.series)
    sites = list(dict.fromkeys(anchors.numbers[0].tolist()))
    totals = records.sum(axis=2)[sites]
    merit = np.nan_to_num(totals, nan=-1) if form.is_intermittent else np.isfinite(totals)
    return records[np.array(sites)[merit.argmax(axis=0)], np.arange(records.shape[1])]


def _lend(
    form: _Form,
    dates: Dates,
    dtype: np.dtype,
    records: Lookup,
    reserves: Lookup,
    donors: Lookup,
    site_lonlat: Lookup,
    lonlat: Lookup,
    *rest: Lookup,
) -> np.ndarray:
    given, ceilings = rest[: len(form.given)], rest[len(form.given) :]
    out = np.empty((len(records.numbers), len(dates), form.days.per_day), dtype)
    for first, parts in batches(np.column_stack([records.numbers, donors.numbers]), out[0].size):
        own, reserve = (form.by_day(each.of(first)).astype(dtype) for each in (records, reserves))
        loan = Loan(own, form.days, site_lonlat.of(first), donors.of(first), dates)
        dailies = [form.daily(given, cells, dtype) for cells in parts]
        lend = _lender(form, loan, reserve, dailies)
        for cells, daily in zip(parts, dailies, strict=True):
            if lend is None:
                out[cells] = np.nan
                continue
            ceiling = form.by_day(ceilings[0].of(cells)) if ceilings else None
            give_steps(out, lend, daily, lonlat.of(cells), cells, ceiling)
    if form.is_amount:
        out /= form.days.per_day
    return out


def _lender(form: _Form, loan: Loan, reserve: np.ndarray, dailies: list[Daily]) -> Lender | None:
    """Prepare a site's donor days, with the area's ``reserve`` for those that it lacks."""
    given = [each for daily in dailies for each in daily if each is not None]
    most = max(
        np.fmax.reduce(each, axis=None)
        for each in given
        for each in [np.nan_to_num(each, nan=-np.inf)]
    )
    if most == -np.inf:
        return None
    if loan.donors[0] < 0:
        warn("ref has no record near some cells that have daily values. Their steps are missing.")
        return None
    own, lacks = loan.record, np.isnan(loan.record.sum(axis=1, keepdims=True))
    loan = replace(loan, record=np.where(lacks, reserve, own))
    if not form.is_intermittent:
        return (lend_sunshine if form.is_sunshine else lend_smooth)(loan, form.quantity)
    observed = rain.WetDays.of(own)
    if (
        2 * len(observed) < (loan.record.sum(axis=1) > 0).sum()
        or len(observed) < rain.FEWEST_WET_DAYS
    ):
        observed = rain.WetDays.of(reserve)
    if most <= 0:
        return lend_rain(observed, np.empty(0), np.empty((0, form.days.per_day)))
    observed.require_enough(most, form.quantity)
    # A site that was dry on a donor day takes the area's storm, or else the next one there was.
    record = np.where(loan.record.sum(axis=1, keepdims=True) > 0, loan.record, reserve)
    lent, of_day = np.unique(rain.wet_stand_ins(record)[loan.donors], return_inverse=True)
    places = rain.places_in_order(rain.wetness(record[lent], np.nan_to_num(reserve[lent])))
    return lend_rain(observed, observed.ranks(record, lent)[of_day], places[of_day])


def _time_axis(daily: xr.Dataset, dates: Dates, start: float, days: Days) -> xr.Dataset:
    time, step = time_dim(daily), DAY // days.per_day
    firsts = (dates.ordinal - dates.ordinal[0]) * DAY + round(start * HOUR)
    stamps = stamps_after(daily, (firsts[:, None] + np.arange(0, DAY, step)).ravel())
    encoding = {"units": f"hours since {dates.year[0]:04d}-01-01", "step_seconds": step}
    encoding |= {key: value for key, value in daily[time].encoding.items() if key == "calendar"}
    axis = xr.Dataset(coords={time: xr.Variable(time, stamps, encoding=encoding)})
    return with_step_bounds(axis)


def _labelled(
    variable: _Variable, steps: Any, line: str, sources: list[str]
) -> tuple[Hashable, xr.Variable]:
    first = variable.first
    attrs = {key: each for key, each in first.data.attrs.items() if key not in STALE_ATTRIBUTES}
    name, time = first.data.name, time_dim(first.data)
    if "mean" not in variable.given:
        name = _NAMES[first.meaning[0]]
    if "daily" in str(attrs.get("long_name")).lower() or "mean" not in variable.given:
        attrs.pop("long_name", None)
    method = "sum" if first.is_amount else "point" if is_instant(variable.ref.data) else "mean"
    attrs = with_history(attrs, line) | {"cell_methods": f"{time}: {method}"}
    values = xr.Variable((*first.cells.numbers.dims, time), steps, attrs, {"sources": sources})
    return name, values.transpose(*first.data.dims)
