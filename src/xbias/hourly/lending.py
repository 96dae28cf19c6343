"""Giving cells the courses of the donor days of one site. Both kinds of call end here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.hourly import rain, sunshine
from xbias.hourly.clock import DayLayout, follows
from xbias.hourly.courses import JOININGS, Daily, Limit, fitted, ratio
from xbias.hourly.graph import Rows
from xbias.hourly.meaning import StepMeaning

#: So many values are made at a time, which stay in the processor's cache, or so many days.
_BATCH, _FEWEST_DAYS = 120_000, 60
#: As a share of its mean, a day falls at most to this part of what its donor fell to. Otherwise a
#: dry day with a moist donor's swings would reach a humidity of zero.
_DEEPEST = 0.7

#: Takes a run of days, their daily values, and any ceiling on their steps. Gives those steps, as
#: (steps, days, cells).
Lender = Callable[[slice, Daily, np.ndarray | None], np.ndarray]


@dataclass(frozen=True, eq=False)
class Loan:
    """A site's record as (days, steps), and the day of it that each of ``dates`` takes."""

    record: np.ndarray
    days: DayLayout
    site_lonlat: np.ndarray
    donors: np.ndarray
    dates: Dates
    #: The positions of the cells that borrow.
    lonlat: np.ndarray

    @property
    def course(self) -> np.ndarray:
        return np.ascontiguousarray(self.record[self.donors].T)[..., None]


def groups(shared: Sequence[Rows]) -> Iterator[tuple[int, np.ndarray | slice]]:
    """Group the cells that have the same ``shared`` series. Give one, and all of them."""
    keys = np.column_stack([each.numbers for each in shared])
    _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    for number, first in enumerate(firsts):
        cells = np.flatnonzero(numbers.ravel() == number)
        is_run = cells[-1] - first + 1 == len(cells)
        yield first, slice(first, cells[-1] + 1) if is_run else cells


def fill(
    out: np.ndarray,
    cells: np.ndarray | slice,
    lend: Lender,
    daily: Daily,
    ceiling: np.ndarray | None,
) -> None:
    """Fill ``cells`` of ``out``, which like ``ceiling`` is (days, steps, cells), as files are."""
    length = max(_BATCH // (out.shape[1] * daily.given[0].shape[1]), _FEWEST_DAYS)
    for start in range(0, len(out), length):
        # Each joining at midnight reaches one day further.
        span = slice(max(start - JOININGS, 0), start + length + JOININGS)
        own = Daily(*(None if each is None else each[span] for each in daily))
        most = (
            None
            if ceiling is None
            else np.ascontiguousarray(ceiling[span, :, cells].swapaxes(0, 1))
        )
        values = lend(span, own, most)
        if (missing := np.isnan(own.level)).any():
            values[:, missing] = np.nan
        inner = slice(start - span.start, start - span.start + length)
        out[start : start + length, :, cells] = values[:, inner].swapaxes(0, 1)


def lend_course(loan: Loan, meaning: StepMeaning) -> Lender:
    """Lend any variable but precipitation."""
    return (_lend_sunshine if meaning.is_sunshine else _lend_smooth)(loan, meaning.quantity)


def _lend_smooth(loan: Loan, quantity: Quantity) -> Lender:
    course, midnight = loan.course, _steps_at_midnight(loan)
    low, high = quantity.bounds
    # Of a variable that xbias does not know, only the record can tell that it is never negative.
    keeps_sign = low == 0 or (quantity.kind is None and not (loan.record < 0).any())
    least_share = _DEEPEST * ratio(course.min(axis=0).clip(0), course.mean(axis=0))

    def lend(span: slice, daily: Daily, ceiling: np.ndarray | None) -> np.ndarray:
        least: Limit = low
        most = high if ceiling is None else ceiling
        if keeps_sign and len(daily.given) == 1 and daily.mean is not None:
            least = np.where(daily.mean < 0, low, least_share[span] * daily.mean)
        if ceiling is not None and np.isnan(ceiling.min()):
            # Where the temperature is missing, nothing limits humidity.
            out_of_reach = 2 * np.ptp(course[:, span], axis=0) + daily.level
            most = np.where(np.isnan(ceiling), out_of_reach, ceiling)
        by_ratio = quantity.kind == "*"
        return fitted(course[:, span], midnight[span][1:], daily, (least, most), by_ratio=by_ratio)

    return lend


def _steps_at_midnight(loan: Loan) -> np.ndarray:
    """Give the step into each day, as (days, 1), or NaN after a gap.

    It is the mean of the step by which its donor began, and that by which the one before ended.
    """
    record, donors = loan.record, loan.donors
    steps = np.where(follows(loan.days.dates), record[1:, 0] - record[:-1, -1], np.nan)
    steps = np.concatenate([[np.nan], steps, [np.nan]])
    ended, began = steps[donors[:-1] + 1], steps[donors[1:]]
    mean = np.nan_to_num((np.fmin(ended, began) + np.fmax(ended, began)) / 2)
    into = np.append(np.nan, np.where(follows(loan.dates), mean, np.nan))
    return into.astype(record.dtype)[:, None]


def _lend_sunshine(loan: Loan, quantity: Quantity) -> Lender:
    # The result keeps the record's clock, even if that is not the one that it should be.
    hours = loan.days.hours - sunshine.lateness(loan.record, loan.days.hours, loan.site_lonlat[0])
    watt = np.float32(1 / quantity.conversion_to("W m-2").scale if quantity.units else 1)
    donor_sun = watt * sunshine.top_of_atmosphere_by_step(hours, *loan.site_lonlat)
    donor = sunshine.Sky.of(loan.course, donor_sun[:, loan.days.dates.place[loan.donors], None])
    positions = np.where(np.isnan(loan.lonlat), loan.site_lonlat, loan.lonlat)
    suns = watt * np.dstack([sunshine.top_of_atmosphere_by_step(hours, *p) for p in positions])

    def lend(span: slice, daily: Daily, ceiling: np.ndarray | None) -> np.ndarray:
        sky = sunshine.Sky(*(each[:, span] for each in donor))
        sun = suns.take(loan.dates.place[span], axis=1)
        return sunshine.under_own_sun(sky, sun, np.maximum(daily.level, 0))

    return lend


def lend_rain(observed: rain.RankedDays, ranks: np.ndarray, order: np.ndarray) -> Lender:
    def lend(span: slice, daily: Daily, ceiling: np.ndarray | None) -> np.ndarray:
        return observed.shared_out(daily.level, ranks[span], order[span]).swapaxes(0, 1)

    return lend


def lend_shares(courses: np.ndarray) -> Lender:
    """Scale wet ``courses`` of (days, steps) to the daily values."""
    shares = (courses / courses.mean(axis=1, keepdims=True)).T[..., None]
    return lambda span, daily, ceiling: shares[:, span] * np.maximum(daily.level, 0)
