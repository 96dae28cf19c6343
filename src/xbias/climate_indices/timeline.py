"""The years and seasons of a time axis that may have gaps, or hold only part of each year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.cf.calendars import Dates

Season = tuple[int, ...]
#: A month with less than this share of the fullest month's steps is a stray, not in the season.
_STRAY_MONTH = 0.25


def season_of(*axes: Dates) -> Season:
    """List the calendar months that all the axes cover."""
    counts = [np.bincount(dates.month, minlength=13) for dates in axes]
    covered = np.all([count > _STRAY_MONTH * count.max() for count in counts], axis=0)
    return tuple(np.flatnonzero(covered).tolist())


def _first_month(season: Season) -> int:
    """Give the month in which a season across New Year starts, and 13 for any other."""
    if len(season) == 12 or not {1, 12} <= set(season):
        return 13
    return max(month for month in range(1, 13) if month not in season) + 1


def years_of(dates: Dates, season: Season) -> np.ndarray:
    """Give each step's year. A season across New Year counts for the year in which it ends."""
    return dates.year + (dates.month >= _first_month(season))


def span(years: np.ndarray) -> str:
    return f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Some of the steps of a series in date order."""

    #: Which steps they are.
    steps: np.ndarray | slice
    dates: Dates
    season: Season
    years: np.ndarray
    daily: bool
    #: Counts and totals are for years of this calendar.
    calendar: str

    @classmethod
    def of(
        cls,
        dates: Dates,
        season: Season,
        years: np.ndarray,
        keys: tuple[int, int] = (0, 10**9),
        calendar: str | None = None,
    ) -> "Timeline":
        """Take the steps of ``years`` that are in season, from the first to the last yyyymmdd."""
        keep = np.isin(dates.month, season) & np.isin(years_of(dates, season), years)
        index = np.flatnonzero(keep & (dates.key >= keys[0]) & (dates.key <= keys[1]))
        is_run = len(index) and index[-1] - index[0] + 1 == len(index)
        steps = slice(index[0], index[-1] + 1) if is_run else index
        daily = dates.step == "daily"
        return cls(steps, dates[steps], season, years, daily, calendar or dates.calendar)

    def take(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[:, self.steps])

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each step comes straight after the one before."""
        slots = self.dates.slots("daily" if self.daily else "monthly")
        return np.append(False, np.diff(slots) == 1)

    @cached_property
    def year_edges(self) -> np.ndarray:
        starts = np.searchsorted(years_of(self.dates, self.season), self.years)
        return np.append(starts, len(self.dates))

    @cached_property
    def month_edges(self) -> np.ndarray:
        changes = np.flatnonzero(np.diff(self.dates.slots("monthly"))) + 1
        return np.concatenate([[0], changes, [len(self.dates)]])

    @cached_property
    def month_lengths(self) -> np.ndarray:
        """(years, months of the season): the number of steps that each would have without gaps."""
        year, month = np.meshgrid(self.years, self.season, indexing="ij")
        if not self.daily:
            return np.ones_like(year)
        year = year - (month >= _first_month(self.season))
        ones = np.ones(year.size, np.int64)
        days = Dates(self.calendar, year.ravel(), month.ravel(), ones, ones).days_in_month
        return days.reshape(year.shape)

    @cached_property
    def year_lengths(self) -> np.ndarray:
        return self.month_lengths.sum(axis=1)

    def by_year_and_month(self, runs: np.ndarray) -> np.ndarray:
        """Lay out (cells, runs between ``month_edges``) as (cells, years, months)."""
        out = np.zeros((len(runs), *self.month_lengths.shape))
        if len(self.dates):
            first = self.dates[self.month_edges[:-1]]
            year = np.searchsorted(self.years, years_of(first, self.season))
            out[:, year, np.searchsorted(self.season, first.month)] = runs
        return out

    def by_year(self, reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce (cells, steps) to (cells, years), with NaN for a year without steps."""
        held = np.diff(self.year_edges) > 0
        out = np.full((len(values), len(self.years)), np.nan)
        out[:, held] = reduce.reduceat(values, self.year_edges[:-1][held], axis=1)
        return out
