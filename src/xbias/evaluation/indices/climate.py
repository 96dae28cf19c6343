"""Climate indices of one series a cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Period, period_keys
from xbias.cf.presets import synonyms
from xbias.cf.quantity import describe
from xbias.cf.screening import without_fills
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.errors import XbiasError
from xbias.evaluation.indices import samples
from xbias.evaluation.indices.catalogue import (
    LABELS,
    PERCENTILES,
    PROBABILITIES,
    SPELL_BINS,
    Subject,
)
from xbias.evaluation.indices.cellwise import Results, SeriesReader, over_cells
from xbias.evaluation.indices.samples import SortedRows
from xbias.evaluation.indices.timeline import Timeline, season_of, years_of
from xbias.kernels import indices as kernels
from xbias.plan.checks import check_values
from xbias.plan.sources import Source, series_names, source_of, tidied

#: A year with a smaller share of its days has no yearly indices.
LEAST_COVERAGE = 0.9
WET = "0.1 mm/d"
_HEAVY = (90, 95, 99)
_ETCCDI_WET = 1.0 * ROUNDING_SLACK
#: In kelvin. 25.0 degC stays "not above 25" after a trip through float32 kelvin.
_DEGREE_SLACK = 2e-5


def indices(
    data: Data, *, period: Period | None = None, wet: str | float = WET
) -> xr.Dataset | xr.DataTree:
    """Compute the climate indices of each cell; lazily, if ``data`` is lazy.

    A DataArray gives a Dataset of indices. A Dataset gives a DataTree with one of those for each
    variable, and for ``dtr`` if it has tasmax and tasmin. ``wet`` is the least amount of a wet day,
    except in CDD, CWD, SDII and spells, where ETCCDI fixes it at 1 mm.

    A missing day is neither wet nor dry, and ends a spell. A year needs 90 % of its days, and its
    counts and totals are scaled up to the whole year. The manual defines each index.
    """
    tidy = tidied(data=data)["data"]
    arrays = [tidy]
    if isinstance(tidy, xr.Dataset):
        time_dim(tidy)
        arrays = [tidy[name] for name in series_names(tidy)]
    sources = {str(a.name): source_of(a, describe(a, "data"), tidy) for a in arrays}  # type: ignore[arg-type]
    if pair := range_pair(list(sources)):
        sources["dtr"] = daily_range(*(sources[name] for name in pair))
    found = {name: _indices_of(source, period, wet) for name, source in sources.items()}
    if isinstance(tidy, xr.DataArray):
        return next(iter(found.values()))
    return xr.DataTree.from_dict(found)


def range_pair(names: list[str]) -> tuple[str, str] | None:
    """Find tasmax and tasmin, unless their difference is among the variables already."""
    usual = {synonyms(name)[0]: name for name in names}
    if "dtr" in usual or not {"tasmax", "tasmin"} <= set(usual):
        return None
    return usual["tasmax"], usual["tasmin"]


def daily_range(high: Source, low: Source) -> Source:
    units = "K" if high.quantity.units else None
    warm, cold = (
        each.quantity.conversion_to(units)(without_fills(each.data, each.quantity))
        for each in (high, low)
    )
    data = (warm - cold).rename("dtr")
    data.attrs = high.data.attrs | ({"units": units} if units else {})
    return replace(high, data=data, quantity=describe(data, high.role))


def _indices_of(source: Source, period: Period | None, wet: str | float) -> xr.Dataset:
    subject = Subject.of(source.quantity, source.dates.step, wet)
    if source.data.chunks is None:
        check_values(source)
    reading = SeriesReader.of(source, subject.quantity.units)
    dates, season = reading.dates, season_of(source.dates)
    keys = (0, 10**9) if period is None else period_keys(period, "period")
    inside = (dates.key >= keys[0]) & (dates.key <= keys[1]) & np.isin(dates.month, season)
    if not inside.any():
        raise XbiasError(f"period={period!r} lies outside the data, which covers {dates.span}.")
    timeline = Timeline.of(dates, season, np.unique(years_of(dates, season)[inside]), keys)
    packed = over_cells(partial(_whole, subject, timeline), [reading], needed=1)
    found = packed.unpack(LABELS | {"year": timeline.years})
    return subject.labelled(with_cells(found, source))


def with_cells(found: xr.Dataset, source: Source) -> xr.Dataset:
    """Add the coordinates of the source's cells."""
    coords = source.grid.coords
    return found.assign_coords({n: c.variable for n, c in coords.items() if n not in found.coords})


def _whole(subject: Subject, timeline: Timeline, values: np.ndarray) -> Results:
    return Climate(subject, timeline, values).indices


class Climate:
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
        self.subject, self.timeline = subject, timeline
        self.values = timeline.take(values)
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

    def _sums(self, edges: np.ndarray, least: float | np.ndarray) -> np.ndarray:
        out = np.empty((2, len(self.values), len(edges) - 1))
        kernels.sums_from(self.values, edges, np.full(len(self.values), least), out)
        return out

    def _yearly(self, name: str, values: np.ndarray) -> None:
        self.indices[name] = ("year",), np.where(np.isnan(self._to_whole_year), np.nan, values)

    def _from(self, least: float | np.ndarray) -> np.ndarray:
        """Count and sum each year's values from ``least`` up, as if it had no gaps."""
        return self._sums(self.timeline.year_edges, least) * self._to_whole_year

    def _by_year(self, reduce: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        starts = self.timeline.year_edges[:-1]
        held = np.diff(self.timeline.year_edges) > 0
        out = np.full((len(values), len(starts)), np.nan)
        out[:, held] = reduce(values, starts[held], axis=1)
        return out

    def _add_means(self) -> None:
        timeline = self.timeline
        count, total = self._sums(timeline.year_edges, -np.inf)
        whole = timeline.year_lengths
        self._to_whole_year = np.where(count >= LEAST_COVERAGE * whole, whole / count, np.nan)
        self.indices["mean"] = (), total.sum(axis=1) / count.sum(axis=1)
        self._yearly("annual", total / count)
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
        self._yearly(high, self._by_year(np.fmax.reduceat, self.values))
        self._yearly(low, self._by_year(np.fmin.reduceat, self.values))
        if family == "tasmax":
            self._yearly("TX25", self._from(25 + _DEGREE_SLACK)[0])
        elif family == "tasmin":
            self._yearly("FD", np.round(whole - self._from(-_DEGREE_SLACK)[0], 9))
        elif family == "dtr":
            self._yearly("DTR", self["annual"])

    def _add_rain(self, base: "Climate") -> None:
        values, follows = self.values, self.timeline.follows
        self._yearly("Rx1day", self._by_year(np.fmax.reduceat, values))
        three = np.full_like(values, np.nan)
        three[:, 2:] = values[:, 2:] + values[:, 1:-1] + values[:, :-2]
        three[:, ~(follows & np.roll(follows, 1))] = np.nan
        self._yearly("Rx3day", self._by_year(np.fmax.reduceat, three))
        count, total = self._from(_ETCCDI_WET)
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
            self.values, timeline.follows, timeline.year_edges, _ETCCDI_WET, longest, histogram
        )
        for state, (index, name) in enumerate((("CDD", "dry_spells"), ("CWD", "wet_spells"))):
            self._yearly(index, longest[state])
            shares = histogram[state] / histogram[state].sum(axis=1, keepdims=True)
            self.indices[name] = ("spell",), shares

    def typical(self, name: str) -> np.ndarray:
        """Give an index as one number a cell: a yearly one is averaged over the years."""
        dims, values = self.indices[name]
        return samples.mean(values) if dims == ("year",) else values
