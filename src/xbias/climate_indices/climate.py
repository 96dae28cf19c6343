"""Climate indices of one series a cell."""

from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import (
    PERCENTILES,
    PROBABILITIES,
    SPELL_BINS,
    Subject,
)
from xbias.climate_indices.cellwise import Results
from xbias.climate_indices.gaps import complete_years
from xbias.climate_indices.samples import SortedRows
from xbias.climate_indices.spells import longest_ending_in_year
from xbias.climate_indices.timeline import Timeline, years_of
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.kernels import indices as kernels

WET = "0.1 mm/d"
_HEAVY = (90, 95, 99)
ETCCDI_WET = 1.0 * ROUNDING_SLACK
#: In kelvin. 25.0 degC stays "not above 25" after a trip through float32 kelvin.
_DEGREE_SLACK = 2e-5


class YearlySeries:
    """The mean and the extremes of each year of (cells, steps); NaN in years with long gaps."""

    def __init__(self, timeline: Timeline, values: np.ndarray, gaps: str = "tolerant") -> None:
        self.timeline, self.values = timeline, timeline.take(values)
        self.count, self.total = self._sums(timeline.year_edges, -np.inf)
        #: The count and the sum of each run between the timeline's ``month_edges``.
        self.months = self._sums(timeline.month_edges, -np.inf)
        complete = complete_years(timeline.by_year_and_month(self.months[0]), timeline, gaps)
        #: What scales a year's counts and totals up to a year without gaps.
        self.to_whole_year = np.where(complete, timeline.year_lengths / self.count, np.nan)

    @property
    def mean(self) -> np.ndarray:
        return self._of_whole_years(self.total / self.count)

    def extreme(self, reduce: np.ufunc, values: np.ndarray | None = None) -> np.ndarray:
        values = self.values if values is None else values
        return self._of_whole_years(self.timeline.by_year(reduce, values))

    def _of_whole_years(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.to_whole_year), np.nan, values)

    def _sums(self, edges: np.ndarray, least: float | np.ndarray) -> np.ndarray:
        out = np.empty((2, len(self.values), len(edges) - 1))
        kernels.sums_from(self.values, edges, np.full(len(self.values), least), out)
        return out


class Climate(YearlySeries):
    """The indices of (cells, steps) over one timeline.

    ``base`` is the climate whose percentiles the D and S indices use; by default its own.
    """

    def __init__(
        self,
        subject: Subject,
        timeline: Timeline,
        values: np.ndarray,
        base: "Climate | None" = None,
        gaps: str = "tolerant",
    ) -> None:
        super().__init__(timeline, values, gaps)
        self.subject = subject
        self.sample = SortedRows.of(self.values)
        self.indices: Results = {}
        self._add_means()
        self._add_distribution()
        self._add_pairs()
        if subject.family == "pr":
            self._add_rain(base or self)
            self._add_spells()
        else:
            self._add_extremes()

    def __getitem__(self, name: str) -> np.ndarray:
        return self.indices[name][1]

    def _yearly(self, name: str, values: np.ndarray) -> None:
        self.indices[name] = ("year",), self._of_whole_years(values)

    def _from(self, least: float | np.ndarray) -> np.ndarray:
        """Count and sum each year's values from ``least`` up, as if it had no gaps."""
        return self._sums(self.timeline.year_edges, least) * self.to_whole_year

    def _add_means(self) -> None:
        timeline = self.timeline
        self.indices["mean"] = (), self.total.sum(axis=1) / self.count.sum(axis=1)
        self._yearly("annual", self.mean)
        month = timeline.dates.month[timeline.month_edges[:-1]]
        for name, dim, member in (
            ("seasonal", "season", np.eye(4)[month % 12 // 3]),
            ("monthly", "month", np.eye(12)[month - 1]),
        ):
            count, total = np.einsum("kcr,rg->kcg", self.months, member)
            self.indices[name] = (dim,), total / count

    def _add_distribution(self) -> None:
        found = self.sample.quantiles(np.array(PERCENTILES) / 100)
        for percentile, column in zip(PERCENTILES, found.T, strict=True):
            self.indices[f"P{percentile:g}"] = (), column
        self.indices["IQR"] = (), self["P75"] - self["P25"]
        self.indices["quantiles"] = ("quantile",), self.sample.quantiles(PROBABILITIES)

    def _add_pairs(self) -> None:
        sums = np.empty((9, len(self.values)))
        centre = np.ascontiguousarray(self["P50"])
        kernels.pair_sums(self.values, self.timeline.follows, centre, self.subject.wet, sums)
        x, y, xx, yy, xy = sums[1:6] / sums[0]
        self.indices["lag1"] = (), (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y))
        if self.subject.family == "pr":
            first_dry, both_dry, second_dry = sums[6:]
            self.indices["dry_to_dry"] = (), both_dry / first_dry
            self.indices["wet_to_dry"] = (), (second_dry - both_dry) / (sums[0] - first_dry)

    def _add_extremes(self) -> None:
        family, whole = self.subject.family, self.timeline.year_lengths
        high = "TXx" if family == "tasmax" else "maximum"
        low = "TNn" if family == "tasmin" else "minimum"
        self._yearly(high, self.extreme(np.fmax))
        self._yearly(low, self.extreme(np.fmin))
        if family == "tasmax":
            self._yearly("TX25", self._from(25 + _DEGREE_SLACK)[0])
        elif family == "tasmin":
            self._yearly("FD", np.round(whole - self._from(-_DEGREE_SLACK)[0], 9))
        elif family == "dtr":
            self._yearly("DTR", self["annual"])

    def _add_rain(self, base: "Climate") -> None:
        self._yearly("Rx1day", self.extreme(np.fmax))
        self._yearly("Rx3day", self.extreme(np.fmax, self._three_day_totals()))
        count, total = self._from(ETCCDI_WET)
        self._yearly("SDII", total / count)
        count, total = self._from(self.subject.wet)
        self._yearly("TotalP", total)
        self._yearly("WetDays", count)
        self._yearly("DryDays", np.round(self.timeline.year_lengths - count, 9))
        self._yearly("intensity", total / count)
        heavy = {each: self._from(np.nextafter(base[f"P{each}"], np.inf)) for each in _HEAVY}
        for row, letter in enumerate("DS"):
            for percentile, sums in heavy.items():
                self._yearly(f"{letter}{percentile}", sums[row])

    def _three_day_totals(self) -> np.ndarray:
        """A missing day adds nothing, as in Climdex, so that a storm beside a gap still counts."""
        amounts, day = np.nan_to_num(self.values), self.timeline.dates.ordinal
        totals = amounts.copy()
        for back in (1, 2):
            totals[:, back:] += amounts[:, :-back] * (day[back:] - day[:-back] <= 2)
        return totals

    def _add_spells(self) -> None:
        timeline, cells = self.timeline, len(self.values)
        longest = np.zeros((2, cells, len(timeline.years)), np.int64)
        histogram = np.zeros((2, cells, SPELL_BINS), np.int64)
        kernels.spells(
            self.values, timeline.follows, timeline.year_edges, ETCCDI_WET, longest, histogram
        )
        for state, (index, name) in enumerate((("CDD", "dry_spells"), ("CWD", "wet_spells"))):
            self._yearly(index, longest[state])
            shares = histogram[state] / histogram[state].sum(axis=1, keepdims=True)
            self.indices[name] = ("spell",), shares

    def let_spells_span_years(self, record: Timeline, values: np.ndarray) -> None:
        """Count each spell, whole, in the year in which it ends. ``record`` has all the years."""
        amounts, own = record.take(values), np.searchsorted(record.years, self.timeline.years)
        for index, holds in (("CDD", amounts < ETCCDI_WET), ("CWD", amounts >= ETCCDI_WET)):
            self._yearly(index, longest_ending_in_year(holds, record)[:, own])

    def typical(self, name: str) -> np.ndarray:
        """Give an index as one number a cell: a yearly one is averaged over the years."""
        dims, values = self.indices[name]
        return samples.mean(values) if dims == ("year",) else values


@dataclass(frozen=True, eq=False)
class IndexRules:
    """The conventions by which ``indices`` measures one variable."""

    subject: Subject
    #: All the steps of its series.
    dates: Dates
    gaps: str
    spells_span_years: bool

    def climate(
        self, timeline: Timeline, values: np.ndarray, base: Climate | None = None
    ) -> Climate:
        climate = Climate(self.subject, timeline, values, base, self.gaps)
        if self.spells_span_years and self.subject.family == "pr":
            years = np.union1d(timeline.years, years_of(self.dates, timeline.season))
            climate.let_spells_span_years(Timeline.of(self.dates, timeline.season, years), values)
        return climate
