"""The tasks of disaggregation, each on a block of whole series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_units, fill_rule, sample_of, units_warnings
from xbias.errors import warn
from xbias.hourly import lending, rain
from xbias.hourly.clock import DayLayout
from xbias.hourly.courses import Daily
from xbias.hourly.cycles import compare_with_sun
from xbias.hourly.donors import choose_donors
from xbias.hourly.graph import Rows
from xbias.hourly.lending import Lender, Loan
from xbias.hourly.meaning import StepMeaning

_STATISTICS: dict[str, Any] = {"mean": np.mean, "minimum": np.min, "maximum": np.max}


@dataclass(frozen=True, eq=False)
class Disaggregated:
    """What a task knows of one variable of the result."""

    meaning: StepMeaning
    #: The daily statistics that are given.
    given: dict[str, Quantity]
    ref_days: DayLayout

    def daily(self, lookups: Sequence[Rows], cells: Any, dtype: Any) -> Daily:
        """Give the values of ``cells`` as (days, cells), in the units of the result."""
        found = {}
        for (statistic, own), lookup in zip(self.given.items(), lookups, strict=True):
            values = fill_rule(own)(np.ascontiguousarray(lookup.of(cells).T, dtype))
            found[statistic] = own.conversion_to(self.meaning.quantity.units)(values)
        return Daily(**found)

    def by_day(self, record: np.ndarray) -> np.ndarray:
        return record.reshape(*record.shape[:-1], -1, self.ref_days.per_day)


def first_with_values(quantity: Quantity, candidates: Rows) -> np.ndarray:
    """Take of each row of candidates the first series that is not all missing, as the sea is."""
    has_values = np.isfinite(fill_rule(quantity)(candidates.series)).any(axis=1)
    first = has_values[candidates.numbers].argmax(axis=1)
    return candidates.of((np.arange(len(first)), first))


def donors_of_area(
    variables: list[Disaggregated],
    dates: Dates,
    checks_clock: bool,
    lonlat: Rows,
    *anchors: Rows,
) -> np.ndarray:
    """``anchors`` has for each variable its records, and then its daily statistics."""
    left, model, observed = iter(anchors), [], []
    for each in variables:
        records, given = next(left), [next(left) for _ in each.given]
        # An anchor that only repeats another would count twice.
        distinct = 0, np.sort(np.unique(given[0].numbers[0], return_index=True)[1])
        steps = np.ascontiguousarray(each.by_day(records.series).transpose(2, 0, 1))
        of_sites = {name: _STATISTICS[name](steps, axis=0).astype(float) for name in each.given}
        observed.append(Daily(**{n: v[records.numbers[distinct]] for n, v in of_sites.items()}))
        model.append(Daily(*(v if v is None else v.T for v in each.daily(given, distinct, float))))
        _check_levels(each, given, model[-1], observed[-1])
        if checks_clock:
            central = each.by_day(records.of((0, 0)))
            compare_with_sun(each.meaning, central, each.ref_days.hours, lonlat.of(0)[0])
    meanings = [each.meaning for each in variables]
    return choose_donors(meanings, model, dates, observed, variables[0].ref_days.dates)


def _check_levels(
    variable: Disaggregated, given: list[Rows], model: Daily, observed: Daily
) -> None:
    for lookup, own in zip(given, variable.given.values(), strict=True):
        check_units(sample_of(lookup.series), own)
    quantity, statistic = variable.meaning.quantity, next(iter(variable.given))
    samples = [sample_of(getattr(each, statistic)) for each in (observed, model)]
    quantities = [replace(quantity, role="ref"), quantity]
    check_units(samples[0], quantities[0])
    for message in units_warnings(samples, quantities):
        warn(message)


def reserve_of_area(variable: Disaggregated, anchors: Rows) -> np.ndarray:
    """Give each day from the wettest anchor, or else from the first that has it."""
    records = variable.by_day(anchors.series)
    sites = np.array(list(dict.fromkeys(anchors.numbers[0].tolist())))
    totals = records.sum(axis=2)[sites]
    is_rain = variable.meaning.is_intermittent
    merit = np.nan_to_num(totals, nan=-1) if is_rain else np.isfinite(totals)
    return records[sites[merit.argmax(axis=0)], np.arange(records.shape[1])]


def steps_of_cells(
    variable: Disaggregated,
    dates: Dates,
    dtype: np.dtype,
    records: Rows,
    reserves: Rows,
    donors: Rows,
    site_lonlat: Rows,
    lonlat: Rows,
    *rest: Rows,
) -> np.ndarray:
    """``rest`` has the daily statistics, and then any ceiling on the steps."""
    given, ceilings = rest[: len(variable.given)], rest[len(variable.given) :]
    days = variable.ref_days
    out = np.empty((len(dates), days.per_day, len(records.numbers)), dtype)
    ceiling = ceilings[0].by_time().reshape(out.shape) if ceilings else None
    for first, cells in lending.groups([records, donors]):
        daily = variable.daily(given, cells, dtype)
        own, reserve = (
            variable.by_day(rows.of(first).astype(dtype)) for rows in (records, reserves)
        )
        loan = Loan(own, days, site_lonlat.of(first), donors.of(first), dates, lonlat.of(cells))
        if lend := _lender(variable.meaning, loan, reserve, np.fmax.reduce(daily.level, axis=None)):
            lending.fill(out, cells, lend, daily, ceiling)
        else:
            out[..., cells] = np.nan
    if variable.meaning.is_amount:
        out /= days.per_day
    return out.reshape(-1, out.shape[-1]).T


def _lender(meaning: StepMeaning, loan: Loan, reserve: np.ndarray, largest: float) -> Lender | None:
    """Prepare a site's donor days, with the area's ``reserve`` for those that it lacks."""
    if np.isnan(largest):
        return None
    if np.isnan(reserve).all():
        warn(f"ref has no record near some cells of the {meaning.quantity}. Their steps are NaN.")
        return None
    own, totals = loan.record, loan.record.sum(axis=1, keepdims=True)
    if not meaning.is_intermittent:
        return lending.lend_course(
            replace(loan, record=np.where(np.isnan(totals), reserve, own)), meaning
        )
    if largest <= 0:
        return lending.lend_shares(np.ones((len(loan.dates), own.shape[1]), own.dtype))
    # A site that was dry on a donor day takes the area's storm, or else the next one there was.
    record = np.where(totals > 0, own, reserve)
    is_scant = (totals > 0).sum() < rain.FEWEST_WET_DAYS
    is_scant |= 2 * np.isfinite(totals).sum() < np.isfinite(reserve[:, 0]).sum()
    observed = rain.RankedDays.of(record if is_scant else own)
    observed.require_enough(largest, meaning.quantity)
    lent, of_day = np.unique(rain.wet_stand_ins(record)[loan.donors], return_inverse=True)
    order = rain.wettest_first(rain.wetness(record[lent], np.nan_to_num(reserve[lent])))
    return lending.lend_rain(observed, observed.ranks(record, lent)[of_day], order[of_day])
