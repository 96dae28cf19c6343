"""The little that the check needs to know of a series: each month's extremes and zeros."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.cf.calendars import Dates
from xbias.kernels.monthly import summarise_months

#: Months that a method's groups do not tell apart are summarised together, as one of them.
_SUMMARISED_AS = {"season": (np.arange(1, 13) % 12 // 3) * 3, None: np.zeros(12, np.int64)}
_EACH_MONTH = np.arange(12)
_MONTH_OF_DAY = np.arange("1970", "1971", dtype="M8[D]").astype("M8[M]").astype(np.int64)
_BEFORE, _AFTER = np.roll(_EACH_MONTH, 1), np.roll(_EACH_MONTH, -1)


class MonthlySummary(NamedTuple):
    """Each is (..., 12). Together in one array, as in a saved fit, they are (..., 4, 12)."""

    lowest: np.ndarray
    highest: np.ndarray
    zeros: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> "MonthlySummary":
        return cls(*(array[..., row, :] for row in range(len(cls._fields))))

    def with_neighbours(self) -> "MonthlySummary":
        """Give each month the summary of itself and the months on either side."""
        return MonthlySummary(*map(_over_three_months, _MERGING, self))

    def of_year(self) -> "MonthlySummary":
        """Give the summary of all months, as (..., 1)."""
        pairs = zip(_MERGING, self, strict=True)
        return MonthlySummary(
            *(merge.reduce(each, axis=-1, keepdims=True) for merge, each in pairs)
        )


#: How each field of two summaries becomes that of one. None depends on the order.
_MERGING = (np.fmin, np.fmax, np.add, np.add)


def _over_three_months(merge: np.ufunc, monthly: np.ndarray) -> np.ndarray:
    return merge(merge(monthly.take(_BEFORE, -1), monthly), monthly.take(_AFTER, -1))


def empty_summaries(*shape: int) -> np.ndarray:
    empty = np.zeros((*shape, len(MonthlySummary._fields), 12))
    empty[..., :2, :] = np.nan
    return empty


def merge_into(total: np.ndarray, rows: np.ndarray, summaries: np.ndarray) -> None:
    """Take each of ``summaries`` into its row of ``total``."""
    for merge, into, own in zip(
        _MERGING, MonthlySummary.of(total), MonthlySummary.of(summaries), strict=True
    ):
        merge.at(into, rows, own)


def merged(summaries: Sequence[np.ndarray]) -> np.ndarray:
    fields = zip(_MERGING, MonthlySummary.of(np.array(summaries)), strict=True)
    return np.stack([merge.reduce(each) for merge, each in fields], axis=-2)


@dataclass(frozen=True, eq=False)
class Months:
    """The steps of a series, in any order, and the month that each is summarised in."""

    dates: Dates
    step: str
    group: str | None

    @cached_property
    def summarised_as(self) -> np.ndarray:
        return _SUMMARISED_AS.get(self.group, _EACH_MONTH)

    @cached_property
    def days(self) -> np.ndarray:
        """Each step's place in the year, 0 to 364. A month's stamp may be on any of its days."""
        if self.step == "daily":
            return self.dates.place
        return replace(self.dates, day=np.full_like(self.dates.day, 15)).place

    @cached_property
    def of_day(self) -> np.ndarray:
        return self.summarised_as[_MONTH_OF_DAY]

    @cached_property
    def of_step(self) -> np.ndarray:
        return self.of_day[self.days]

    @cached_property
    def runs(self) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self.of_step, prepend=-1))
        return np.column_stack([starts, [*starts[1:], len(self.dates)], self.of_step[starts]])

    def summarise(self, values: np.ndarray, zero: float) -> np.ndarray:
        """Give (cells, 6, 12): a MonthlySummary, and the low and high that are commonly reached."""
        out = np.empty((len(values), 6, 12))
        summarise_months(np.ascontiguousarray(values, float), self.runs, zero, out)
        return out.take(self.summarised_as, axis=-1) if self.group in _SUMMARISED_AS else out
