"""Climate indices of one series a cell."""

import numpy as np

from xbias.core.occurrence import ROUNDING_SLACK
from xbias.evaluation.indices import samples
from xbias.evaluation.indices.catalogue import (
    PERCENTILES,
    PROBABILITIES,
    SPELL_BINS,
    Subject,
)
from xbias.evaluation.indices.cellwise import Results
from xbias.evaluation.indices.samples import SortedRows
from xbias.evaluation.indices.timeline import Timeline
from xbias.kernels import indices as kernels

#: A year with a smaller share of its days has no yearly indices.
LEAST_COVERAGE = 0.9
WET = "0.1 mm/d"
_HEAVY = (90, 95, 99)
ETCCDI_WET = 1.0 * ROUNDING_SLACK
#: In kelvin. 25.0 degC stays "not above 25" after a trip through float32 kelvin.
_DEGREE_SLACK = 2e-5


class YearlySeries:
    """The mean and the extremes of each year of (cells, steps); NaN in years with long gaps."""

    def __init__(self, timeline: Timeline, values: np.ndarray) -> None:
        self.timeline, self.values = timeline, timeline.take(values)
        self.count, self.total = self._sums(timeline.year_edges, -np.inf)
        whole = timeline.year_lengths
        #: What scales a year's counts and totals up to a year without gaps.
        self.to_whole_year = np.where(
            self.count >= LEAST_COVERAGE * whole, whole / self.count, np.nan
        )

    @property
    def mean(self) -> np.ndarray:
        return self._of_whole_years(self.total / self.count)

    def extreme(self, reduce: np.ufunc, values: np.ndarray | None = None) -> np.ndarray:
        values = self.values if values is None else values
        starts = self.timeline.year_edges[:-1]
        held = np.diff(self.timeline.year_edges) > 0
        out = np.full((len(values), len(starts)), np.nan)
        out[:, held] = reduce.reduceat(values, starts[held], axis=1)
        return self._of_whole_years(out)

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
    ) -> None:
        super().__init__(timeline, values)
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
        runs, month = self._sums(timeline.month_edges, -np.inf), timeline.dates.month
        month = month[timeline.month_edges[:-1]]
        for name, dim, member in (
            ("seasonal", "season", np.eye(4)[month % 12 // 3]),
            ("monthly", "month", np.eye(12)[month - 1]),
        ):
            count, total = np.einsum("kcr,rg->kcg", runs, member)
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
        values, follows = self.values, self.timeline.follows
        self._yearly("Rx1day", self.extreme(np.fmax))
        three = np.full_like(values, np.nan)
        three[:, 2:] = values[:, 2:] + values[:, 1:-1] + values[:, :-2]
        three[:, ~(follows & np.roll(follows, 1))] = np.nan
        self._yearly("Rx3day", self.extreme(np.fmax, three))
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

    def typical(self, name: str) -> np.ndarray:
        """Give an index as one number a cell: a yearly one is averaged over the years."""
        dims, values = self.indices[name]
        return samples.mean(values) if dims == ("year",) else values
