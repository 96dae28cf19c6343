"""Series laid out by year, half month and day, so that each of them is an axis to reduce."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.cf.calendars import Dates
from xbias.climate_indices.samples import SortedRows


@dataclass(frozen=True, eq=False)
class DayTable:
    """Lays series out as (cells, years, 24 half months, 16 days), with NaN where there is no day.

    Monthly data has 12 months in place of the half months, each with one step.
    """

    dates: Dates

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.dates.year)

    @property
    def daily(self) -> bool:
        return self.dates.step == "daily"

    @property
    def shape(self) -> tuple[int, int, int]:
        return (len(self.years), 24, 16) if self.daily else (len(self.years), 12, 1)

    @cached_property
    def _places(self) -> np.ndarray:
        """Each step's place in a cell's flattened table."""
        dates = self.dates
        month = 12 * np.searchsorted(self.years, dates.year) + dates.month - 1
        return 32 * month + dates.day - (dates.day <= 15) if self.daily else month

    def spread(self, values: np.ndarray, steps: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Take (cells, steps), of all the dates or of some ``steps`` of them."""
        table = np.full((len(values), np.prod(self.shape)), np.nan, np.float32)
        table[:, self._places[steps]] = values
        return table.reshape(-1, *self.shape)

    def series(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(len(table), -1).take(self._places, axis=1)

    def date_of(self, year: np.ndarray, part: np.ndarray, parts: int) -> np.ndarray:
        """Give yyyymmdd of a day, yyyymm00 of one of 12 months, and yyyy0000 of a whole year."""
        month, place = np.divmod(part, max(parts // 12, 1))
        day = place + (place < 16)
        return 10_000 * self.years[year] + 100 * (month + 1) * (parts > 1) + day * (parts > 12)


def by_year(table: np.ndarray) -> np.ndarray:
    return table.reshape(*table.shape[:2], -1)


def by_month(table: np.ndarray) -> np.ndarray:
    return table.reshape(*table.shape[:2], 12, -1)


def by_half_month(table: np.ndarray) -> np.ndarray:
    """Pool the years: (cells, half months, values)."""
    return table.swapaxes(1, 2).reshape(len(table), table.shape[2], -1)


def quantile(values: np.ndarray, probability: float = 0.5) -> np.ndarray:
    """Reduce the last axis to length 1, leaving out NaN."""
    rows = SortedRows.of(values.reshape(-1, values.shape[-1]))
    found = rows.quantiles(np.array([probability])).astype(values.dtype)
    return found.reshape(*values.shape[:-1], 1)


def mean(values: np.ndarray) -> np.ndarray:
    """Average the last axis, leaving out NaN. For short rows einsum is much faster than sum."""
    present = ~np.isnan(values)
    count = np.einsum("...i->...", present.astype(values.dtype))
    return np.einsum("...i->...", np.where(present, values, 0)) / count


def varies(table: np.ndarray) -> np.ndarray:
    """Tell for each half month of each year whether two days in a row differ."""
    return np.asarray((np.abs(np.diff(table)) > 0).any(axis=-1))
