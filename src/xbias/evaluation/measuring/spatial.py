"""How the cells go together: correlation against distance, area means and the wet share."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import Subject
from xbias.climate_indices.timeline import Timeline
from xbias.evaluation.measuring.patches import Patch, model_cells, read_series

#: For each tail: its sign, and the names of its percentile and of its yearly extreme.
TAILS = {"upper": (1, "area_p99", "area_maximum"), "lower": (-1, "area_p01", "area_minimum")}
MEANINGS = {
    "area_p99": "99th percentile of the area mean",
    "area_maximum": "mean yearly maximum of the area mean",
    "area_p01": "1st percentile of the area mean",
    "area_minimum": "mean yearly minimum of the area mean",
    "partly_wet": "days that are wet in places and dry in others",
    "wet_share": "days by the wet share of the area",
    "correlation": "correlation of the anomalies of two cells",
}
WET_SHARES = ("none", "0-25 %", "25-50 %", "50-75 %", "75-100 %", "all")
#: The share of the days in a tail, and half the range over which its density is estimated.
_TAIL, _BAND = 0.01, 0.005
#: The correlations of a patch are among this many cells. A pair must share this many steps.
_MOST_CORRELATED, _FEWEST_STEPS = 200, 30
#: The share of an area that must have a value on a day, and of a year's days for its extreme.
_LEAST_AREA, _LEAST_YEAR = 0.5, 0.9
#: Reading takes this many times the size of the series that are read, in float32.
_WORKING_COPIES = 12
_CELLS_AT_ONCE = 128

#: By a statistic and a size of area, its values along the areas.
_Measures = dict[tuple[str, int], np.ndarray]
#: The sizes that stand for a single cell and for the cells of the model, which are first and last.
_ONE_CELL, _MODEL_CELL = 0, 10**6
#: Along "data", which then has the corrections.
_REF, _RAW = 0, 1


class Coincidence(NamedTuple):
    """One tail of the area means, set against that of their cells. Along (data, scale)."""

    #: How far the area's percentile lies from zero, or from the mean if it is not an amount.
    reach: np.ndarray
    #: That as a share of the reach of its cells, which for rain is the areal reduction factor.
    factor: np.ndarray
    #: The standard error of ``factor`` divided by ref's, and the years that it is estimated from.
    noise: np.ndarray
    years: int


@dataclass(frozen=True, eq=False)
class SpatialStatistics:
    #: If there are model cells, the last scale is that of the model's own cells.
    table: xr.Dataset
    tails: dict[str, Coincidence]
    #: The correlation between the members of a model cell, if there are any.
    within: np.ndarray | None

    @property
    def has_model_cells(self) -> bool:
        return self.within is not None

    def by_scale(self) -> xr.Dataset:
        return self.table.isel(scale=slice(-1 if self.has_model_cells else None))

    def in_model_cells(self) -> xr.Dataset:
        table = self.table.isel(scale=-1).drop_dims("distance").drop_vars("side", errors="ignore")
        return table.assign(correlation=("data", self.within, self.table["correlation"].attrs))

    def is_model_cell(self, scale: int) -> bool:
        return self.has_model_cells and scale == self.table.sizes["scale"] - 1


def spatial_statistics(
    patches: Sequence[Patch], subject: Subject, names: list[str], memory: int
) -> SpatialStatistics | None:
    """Measure ref, raw and the corrections on the same cells, with ref's gaps in them all."""
    if not patches:
        return None
    steps = max(len(timeline.dates) for _, timeline in patches[0].scored)
    largest = 4 * steps * max(each.has_data.size for each in patches)
    at_once = max(memory // (_WORKING_COPIES * largest), 1)
    parts: list[dict[Any, list[np.ndarray]]] = [defaultdict(list) for _ in names]
    for start in range(0, len(patches), at_once):
        for series, measures in _measured(patches[start : start + at_once], subject, len(names)):
            for key, each in measures.items():
                parts[series][key].append(each)
    found = {key: np.stack([np.concatenate(own[key]) for own in parts]) for key in parts[0]}
    with np.errstate(all="ignore"):
        return _summarised(found, patches, subject, names)


def _measured(
    patches: Sequence[Patch], subject: Subject, count: int
) -> Iterator[tuple[int, _Measures]]:
    """Hold one correction at a time, however many are compared."""
    observed = []
    for patch, ref, raw in zip(
        patches, *(read_series(patches, n) for n in (_REF, _RAW)), strict=True
    ):
        observed.append(_ObservedPatch(patch, subject, ref, raw))
        yield from ((n, observed[-1].measure(each, n)) for n, each in enumerate((ref, raw)))
        del ref, raw
    for series in range(2, count):
        for own, values in zip(observed, read_series(patches, series), strict=True):
            yield series, own.measure(values, series)


class _ObservedPatch:
    """A patch with the gaps that ref has in it."""

    def __init__(self, patch: Patch, subject: Subject, ref: np.ndarray, raw: np.ndarray) -> None:
        from scipy.sparse import csr_array

        self.patch, self.subject = patch, subject
        gaps = np.isnan(ref)
        self.gaps = gaps if gaps.any() else None
        weights = (patch.weights / patch.weights.max()).astype(np.float32)
        self.areas = {size: csr_array(members * weights) for size, members in patch.areas()}
        # At random, since every n-th cell would have no near neighbour.
        order = np.random.default_rng(0).permutation(len(ref))
        self.correlated = np.sort(order[:_MOST_CORRELATED])
        members = model_cells(raw, patch.distances())
        self.in_one_cell = members[:, self.correlated].T @ members[:, self.correlated]
        if len(members):
            self.areas[_MODEL_CELL] = csr_array(members * weights)

    def _hide_gaps(self, values: np.ndarray, timeline: Timeline) -> None:
        """A day that ref's calendar lacks takes the gaps of the day before."""
        observed, dates = self.patch.scored[_REF][1].dates, timeline.dates
        if timeline.daily:
            at = (np.searchsorted(observed.key, dates.key, "right") - 1).clip(0)
            is_absent = (observed.key[at] != dates.key) & (dates.day <= observed.last_of_month[at])
        else:
            at = (np.searchsorted(observed.key // 100, dates.key // 100, "right") - 1).clip(0)
            is_absent = np.zeros(len(at), bool)
        values[:, is_absent | (observed.key[at] // 100 != dates.key // 100)] = np.nan
        if self.gaps is not None:
            np.copyto(values, np.nan, where=self.gaps.take(at, axis=1))

    @np.errstate(all="ignore")
    def measure(self, values: np.ndarray, series: int) -> _Measures:
        timeline = self.patch.scored[series][1]
        if series != _REF:
            self._hide_gaps(values, timeline)
        pairs = np.triu_indices(len(self.correlated), 1)
        found = {
            ("correlation", _ONE_CELL): _correlations(values[self.correlated], timeline)[pairs],
            ("distance", _ONE_CELL): self.patch.distances(self.correlated)[pairs],
            ("in one cell", _ONE_CELL): self.in_one_cell[pairs],
            ("weight", _ONE_CELL): self.patch.weights,
            ("cells", _ONE_CELL): np.ones(len(values)),
        }
        rows = range(0, len(values), _CELLS_AT_ONCE)
        runs = [
            dict(_extremes(values[at : at + _CELLS_AT_ONCE], timeline, self.subject)) for at in rows
        ]
        of_cells = {name: np.concatenate([each[name] for each in runs]) for name in runs[0]}
        found |= {(name, _ONE_CELL): each for name, each in of_cells.items()}
        present = ~np.isnan(values)
        values[~present] = 0
        # Without gaps, one day stands for all.
        present = present[:, :1] if present.all() else present
        wet = (values >= self.subject.wet).astype(np.int16) if self.subject.family == "pr" else None
        for size, areas in self.areas.items():
            whole, counting = areas.sum(axis=1), (areas > 0).astype(np.int16)
            covered, count = areas @ present, counting @ present
            judged = (covered >= _LEAST_AREA * whole[:, None]) & (count > 1)
            means = np.where(judged, areas @ values / covered, np.nan)
            for name, each in _extremes(means, timeline, self.subject):
                found[name, size] = each
                own = of_cells[name]
                found[f"cells' {name}", size] = (
                    areas @ np.nan_to_num(own) / (areas @ ~np.isnan(own))
                )
            found["weight", size] = whole * self.patch.weights.max()
            found["cells", size] = counting.sum(axis=1)
            if wet is not None:
                # By count, so that rounding in the weights cannot make a wet area partly dry.
                found["wet_share", size] = _wet_shares(counting @ wet, count, judged)
        return found


def _correlations(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Pearson's, of anomalies from each half month's mean, on the steps that two cells share."""
    half = 2 * timeline.dates.month + (timeline.dates.day > 15) * timeline.daily
    parts = (values.compress(half == each, axis=1).astype(float) for each in np.unique(half))
    values = np.hstack([each - samples.mean(each)[:, None] for each in parts])
    present = ~np.isnan(values)
    values[~present] = 0
    # Without gaps, every pair shares the same steps.
    shared = np.ones((1, len(half))) if present.all() else present.astype(float)
    count, totals, squares = (each @ shared.T for each in (shared, values, values**2))
    variance = squares - totals**2 / count
    found = (values @ values.T - totals * totals.T / count) / np.sqrt(variance * variance.T)
    return np.where((count >= _FEWEST_STEPS) & np.isfinite(found), found, np.nan)


def _extremes(
    values: np.ndarray, timeline: Timeline, subject: Subject
) -> Iterator[tuple[str, np.ndarray]]:
    """Give each row's percentiles and yearly extremes, and what each year adds to a percentile."""
    starts = timeline.year_edges[:-1]
    days = np.add.reduceat(~np.isnan(values), starts, axis=1, dtype=np.int32)
    count = days.sum(axis=1)
    origin = np.zeros(len(values)) if subject.by_ratio else samples.mean(values)
    yield "origin", origin
    yield "years", (days > 0).astype(float)
    for tail in ["upper"] if subject.by_ratio else TAILS:
        sign, percentile, extreme = TAILS[tail]
        inner, level, outer = sign * _from_top(sign * values, count).T
        yield percentile, level
        yearly = (np.fmax if sign > 0 else np.fmin).reduceat(values, starts, axis=1)
        is_whole = days >= _LEAST_YEAR * timeline.year_lengths
        yield extreme, samples.mean(np.where(is_whole, yearly, np.nan))
        # A year moves a percentile by its surplus of days beyond it, over the density there.
        beyond = (np.greater if sign > 0 else np.less)(values, level[:, None].astype(values.dtype))
        counts = np.add.reduceat(beyond, starts, axis=1, dtype=np.int32)
        surplus = counts - days * (counts.sum(axis=1) / count)[:, None]
        step = sign * (outer - inner) / (2 * _BAND * count)
        yield f"{tail} by year", surplus * step[:, None]


def _from_top(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Give numpy's quantiles at and around the 99th percentile, sorting only the top, in place."""
    depths = np.maximum(count - 1, 0)[:, None] * (_TAIL + np.array([_BAND, 0, -_BAND]))
    kept = min(int(depths.max()) + 2, values.shape[1])
    np.fmax(values, -np.inf, out=values)  # NaN so sorts below the tail.
    values.partition(-kept)
    top, above = np.sort(values[:, -kept:])[:, ::-1], depths.astype(int)
    high, low = (np.take_along_axis(top, at.clip(max=kept - 1), 1) for at in (above, above + 1))
    return high + (depths - above) * np.where(np.isinf(low), np.nan, low - high)


def _wet_shares(wet: np.ndarray, count: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """Give the per cent of each area's days in each of ``WET_SHARES``."""
    beyond = [4 * wet > quarter * count for quarter in range(4)] + [wet == count]
    at_least = np.stack([(each & judged).sum(axis=1) for each in (wet >= 0, *beyond)], axis=1)
    in_class = -np.diff(at_least, append=0)
    return 100 * in_class / at_least[:, :1]


def _averaged(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average (data, areas, ...) over the areas that have a value in ref."""
    held = ~np.isnan(values) & ~np.isnan(values[_REF])
    total, weight = (
        np.einsum("a,da...->d...", weights, x) for x in (np.where(held, values, 0), held)
    )
    return total / weight


def _summarised(
    found: _Measures, patches: Sequence[Patch], subject: Subject, names: list[str]
) -> SpatialStatistics | None:
    sizes = sorted({size for _, size in found})

    def by_scale(name: str) -> np.ndarray:
        """Give (data, scale, ...). A single cell is the mean of itself, and is never partly wet."""
        single = found.get((name.removeprefix("cells' "), _ONE_CELL))
        if single is None:
            single = np.full((*found["weight", _ONE_CELL].shape, len(WET_SHARES)), np.nan)
        own = (_averaged(found[name, n] if n else single, found["weight", n][_REF]) for n in sizes)
        return np.stack(list(own), axis=1)

    distance, correlation, pairs = _by_distance(
        found["distance", _ONE_CELL][_REF], found["correlation", _ONE_CELL]
    )
    if not len(distance):
        return None
    table: dict[str, Any] = {"correlation": (("data", "distance"), correlation, {"units": "1"})}
    tails, units = {}, {"units": subject.units("mean")}
    for tail, (_, percentile, extreme) in TAILS.items():
        if (percentile, _ONE_CELL) in found:
            table |= {n: (("data", "scale"), by_scale(n), units) for n in (percentile, extreme)}
            tails[tail] = _coincidence(tail, by_scale)
    spacing = np.mean([each.spacing for each in patches])
    cells = [found["cells", size][_REF].mean() for size in sizes]
    km = [max(size, 1) * spacing if patches[0].has_data.ndim == 2 else size for size in sizes]
    within = None
    if sizes[-1] == _MODEL_CELL:
        km[-1] = np.sqrt(cells[-1]) * spacing or np.nan
        known = found["in one cell", _ONE_CELL][_REF] & ~np.isnan(
            found["correlation", _ONE_CELL][_REF]
        )
        within = samples.mean(found["correlation", _ONE_CELL][:, known])
    coords: dict[str, Any] = {
        "data": names,
        "distance": ("distance", distance, {"units": "km"}),
        "pairs": ("distance", pairs),
        "scale": (
            "scale",
            [float(f"{each:.{3 if each >= 100 else 2}g}") for each in km],
            {"units": "km"},
        ),
        "areas": ("scale", [found["weight", size].shape[1] for size in sizes]),
        "cells": ("scale", cells),
    }
    if patches[0].has_data.ndim == 2:
        coords["side"] = "scale", [max(size, 1) for size in sizes]
    if subject.family == "pr":
        shares, coords["share"] = by_scale("wet_share"), list(WET_SHARES)
        table["wet_share"] = ("data", "scale", "share"), shares, {"units": "%"}
        table["partly_wet"] = ("data", "scale"), shares[..., 1:-1].sum(axis=-1), {"units": "%"}
    dataset = xr.Dataset(table, coords, {"patches": len(patches)})
    for name, variable in dataset.items():
        variable.attrs["long_name"] = MEANINGS[str(name)]
    return SpatialStatistics(dataset, tails, within)


def _coincidence(tail: str, by_scale: Callable[[str], np.ndarray]) -> Coincidence:
    sign, percentile, _ = TAILS[tail]
    area_reach = sign * (by_scale(percentile) - by_scale("origin"))
    cell_reach = sign * (by_scale(f"cells' {percentile}") - by_scale("cells' origin"))
    # The share by which each year moves the ratio of the two.
    shift = by_scale(f"{tail} by year") / area_reach[..., None]
    shift -= by_scale(f"cells' {tail} by year") / cell_reach[..., None]
    # Year by year, since a model that is driven by ref's weather shares its noise.
    years = int((by_scale("years")[_REF, 0] > 0).sum())
    noise = np.sqrt(((shift - shift[_REF]) ** 2).sum(axis=-1) * years / (years - 1))
    return Coincidence(area_reach, area_reach / cell_reach, noise, years)


def _by_distance(distance: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, ...]:
    """Average the pairs in classes, each √2 times as far apart as the one before."""
    known = ~np.isnan(correlation[_REF])
    distance, correlation = distance[known], correlation[:, known]
    # From just under the least distance, so that a grid's own distances lie on no edge.
    least = 0.97 * distance[distance > 0].min(initial=np.inf)
    classes = np.floor(2 * np.log2((distance / least).clip(1)))
    members = [classes == each for each in np.unique(classes)]
    return (
        np.array([distance[each].mean() for each in members]),
        np.array([samples.mean(correlation[:, each]) for each in members]).T,
        np.array([each.sum() for each in members]),
    )
