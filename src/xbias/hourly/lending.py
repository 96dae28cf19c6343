"""Giving cells the courses of the donor days of one site. Both kinds of call end here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.hourly import rain, sunshine
from xbias.hourly.clock import DayLayout, follows
from xbias.hourly.courses import Daily, Limit, fitted, ratio
from xbias.hourly.graph import Rows
from xbias.hourly.meaning import StepMeaning

#: So many values are made at a time, which stay in the processor's cache.
_BATCH = 300_000
#: As a share of its mean, a day falls at most to this part of what its donor fell to. Otherwise a
#: dry day with a moist donor's swings would reach a humidity of zero.
_DEEPEST = 0.7

#: Takes the daily values and positions of some cells, and any ceiling on their steps. Gives the
#: steps as (cells, days, steps).
Lender = Callable[[Daily, np.ndarray, np.ndarray | None], np.ndarray]


@dataclass(frozen=True, eq=False)
class Loan:
    """A site's record as (days, steps), and the day of it that each of ``dates`` takes."""

    record: np.ndarray
    days: DayLayout
    lonlat: np.ndarray
    donors: np.ndarray
    dates: Dates


def batches(shared: Sequence[Rows], length: int) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Group the cells that have the same ``shared`` series. Give one, and all of them in parts."""
    keys = np.column_stack([each.numbers for each in shared])
    _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    for group, first in enumerate(firsts):
        cells = np.flatnonzero(groups.ravel() == group)
        yield first, np.array_split(cells, min(-(-len(cells) * length // _BATCH), len(cells)))


def lend_course(loan: Loan, meaning: StepMeaning) -> Lender:
    """Lend any variable but precipitation."""
    return (_lend_sunshine if meaning.is_sunshine else _lend_smooth)(loan, meaning.quantity)


def _lend_smooth(loan: Loan, quantity: Quantity) -> Lender:
    record, donors = loan.record, loan.donors
    course = np.ascontiguousarray(record[donors].T)[:, None]
    steps = np.where(follows(loan.days.dates), record[1:, 0] - record[:-1, -1], np.nan)
    steps = np.concatenate([[np.nan], steps, [np.nan]]).astype(record.dtype)
    # The step at midnight is the mean of the one that the first donor left by, and the one that
    # the second came by.
    left, came = steps[donors[:-1] + 1], steps[donors[1:]]
    midnight = np.nan_to_num((np.fmin(left, came) + np.fmax(left, came)) / 2)
    midnight[~follows(loan.dates)] = np.nan
    low, high = quantity.bounds
    # Of a variable that xbias does not know, only the record can tell that it is never negative.
    keeps_sign = low == 0 or (quantity.kind is None and not (record < 0).any())
    least_share = _DEEPEST * ratio(course.min(axis=0).clip(0), course.mean(axis=0))

    def lend(daily: Daily, lonlat: np.ndarray, ceiling: np.ndarray | None) -> np.ndarray:
        least: Limit = low
        if keeps_sign and len(daily.given) == 1 and daily.mean is not None:
            least = np.where(daily.mean < 0, low, least_share * daily.mean)
        most: Limit = high
        if ceiling is not None:
            # Where the temperature is missing, nothing limits humidity.
            most = np.ascontiguousarray(ceiling.transpose(2, 0, 1))
            most = np.where(np.isnan(most), 2 * np.ptp(course, axis=0) + daily.level, most)
        by_ratio = quantity.kind == "*"
        return fitted(course, midnight, daily, (least, most), by_ratio=by_ratio).transpose(1, 2, 0)

    return lend


def _lend_sunshine(loan: Loan, quantity: Quantity) -> Lender:
    lon, lat = loan.lonlat
    # The result keeps the record's clock, even if that is not the one that it should be.
    hours = loan.days.hours - sunshine.lateness(loan.record, loan.days.hours, lon)
    watt = np.float32(1 / quantity.conversion_to("W m-2").scale if quantity.units else 1)
    course = np.ascontiguousarray(loan.record[loan.donors].T)[:, None]
    donor_places = loan.days.dates.place[loan.donors]
    donor_sun = watt * sunshine.top_of_atmosphere_by_step(hours, lon, lat)[:, None, donor_places]

    def lend(daily: Daily, lonlat: np.ndarray, ceiling: np.ndarray | None) -> np.ndarray:
        lonlat = np.where(np.isnan(lonlat), loan.lonlat, lonlat)
        suns = np.stack([sunshine.top_of_atmosphere_by_step(hours, *each) for each in lonlat], 1)
        sun = (watt * suns).take(loan.dates.place, axis=2)
        mean = np.maximum(daily.level, 0)
        return sunshine.under_own_sun(course, donor_sun, sun, mean).transpose(1, 2, 0)

    return lend


def lend_rain(observed: rain.RankedDays, ranks: np.ndarray, places: np.ndarray) -> Lender:
    """Each day has the rank of its concentration, and the ``places`` of its steps in order."""

    def lend(daily: Daily, lonlat: np.ndarray, ceiling: np.ndarray | None) -> np.ndarray:
        totals = daily.level
        cell, day = np.nonzero(totals > 0)
        values = np.zeros((*totals.shape, places.shape[1]), totals.dtype)
        amounts = observed.amounts(totals[cell, day], ranks[day])
        values[cell, day] = rain.in_order(amounts, places.take(day, axis=0))
        return values

    return lend
