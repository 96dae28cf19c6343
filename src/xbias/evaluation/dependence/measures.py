"""How the variables go together in ref, the raw model and its corrections, in a sample of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.presets import synonyms
from xbias.climate_indices import samples
from xbias.climate_indices.cellwise import SeriesReader
from xbias.climate_indices.timeline import Timeline
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.patches import spread_over

#: The sample is this many cells. Of lazy inputs they lie in a few chunks, which are read again.
MOST_CELLS, _MOST_CHUNKS = 16, 4
#: Of a month: the fewest days that are scored, and the most that the energy distance takes.
_FEWEST_DAYS, _MOST_DAYS = 20, 600
_HOT, _DRY_MM, _SUMMER_MONTHS = 0.9, 1.0, 3


@dataclass(frozen=True, eq=False)
class JointStatistics:
    """Along the sampled cells, ``data`` and ``month``."""

    variables: list[str]
    #: ref, raw, and the corrections.
    names: list[str]
    #: Spearman's, with two more axes for the variables.
    correlation: np.ndarray
    energy: np.ndarray
    #: The steps that have every variable.
    steps: np.ndarray
    #: Without months: the share of hot and dry days, and the days that it is a share of.
    hot_and_dry: np.ndarray
    summer_days: np.ndarray
    #: The temperature that says which days are hot, if there is one and precipitation too.
    heat: str | None
    daily: bool

    def table(self) -> xr.Dataset:
        """Average over the cells and the months."""

        def mean(values: np.ndarray) -> np.ndarray:
            by_cell = samples.mean(np.moveaxis(values, 2, -1))
            return samples.mean(np.moveaxis(by_cell, 0, -1))

        pairs = np.triu_indices(len(self.variables), 1)
        errors = np.abs(self.correlation - self.correlation[:, :1])[..., *pairs]
        found: dict[str, Any] = {
            "correlation": (("data", "variable", "other"), mean(self.correlation)),
            "correlation_error": ("data", samples.mean(mean(errors))),
            "energy_distance": ("data", mean(self.energy)),
        }
        if self.heat:
            found["hot_and_dry"] = "data", 100 * samples.mean(self.hot_and_dry.T), {"units": "%"}
        labels = {"data": self.names, "variable": self.variables, "other": self.variables}
        return xr.Dataset(found, labels, {"cells": len(self.steps)})


def joint_statistics(statistics: Mapping[str, DomainStatistics]) -> JointStatistics | None:
    """Measure the variables that share the cells and days of the first, if there are several."""
    read = {
        name: each
        for name, each in statistics.items()
        if not any("derived_from" in attrs for attrs in each.comparison.attrs.values())
    }
    first = next(iter(read.values()), None)
    shared = {name: each for name, each in read.items() if first and _is_alike(each, first)}
    if first is None or len(shared) < 2 or not (cells := _sampled(list(shared.values()))).size:
        return None
    where = dict(zip(first.geography.dims, cells, strict=False))
    values = _read([each.comparison.scored for each in shared.values()], where)
    months = [timeline.dates.month for _, timeline in first.comparison.scored]
    rain = [
        n for n, each in shared.items() if each.subject.family == "pr" and synonyms(n)[0] == "pr"
    ]
    heat = [n for usual in ("tasmax", "tas") for n in shared if synonyms(n)[0] == usual]
    pair = [list(shared).index(each[0]) for each in (heat, rain)] if heat and rain else []
    with np.errstate(all="ignore"):
        found = [
            _of_cell([each[cell] for each in values], months, pair)
            for cell in range(cells.shape[1])
        ]
    correlation, energy, steps, share, days = map(np.array, zip(*found, strict=True))
    if np.isnan(energy[:, 0]).all():
        return None
    names, daily = first.comparison.names, first.comparison.period.daily
    hot = heat[0] if pair else None
    return JointStatistics(list(shared), names, correlation, energy, steps, share, days, hot, daily)


def _is_alike(one: DomainStatistics, other: DomainStatistics) -> bool:
    pairs = zip(one.comparison.scored, other.comparison.scored, strict=True)
    same_cells = dict(one.geography.cells.sizes) == dict(other.geography.cells.sizes)
    return same_cells and all(np.array_equal(a.dates.key, b.dates.key) for (_, a), (_, b) in pairs)


def _sampled(statistics: Sequence[DomainStatistics]) -> np.ndarray:
    """Give (dimensions, cells): cells that have every variable, spread over the domain."""
    first = statistics[0]
    dims = first.geography.dims
    has_data = [
        np.isfinite(each.maps["mean"][0]).transpose(
            [each.geography.dims.index(d) for d in dims] or 0
        )
        for each in statistics
    ]
    cells = np.array(np.nonzero(np.all(has_data, axis=0))) * first.stride
    if (chunks := first.comparison.packed.variable.chunksizes) and dims and cells.size:
        own = [
            np.searchsorted(np.cumsum(chunks[d]), at, "right")
            for d, at in zip(dims, cells, strict=True)
        ]
        found, chunk = np.unique(own, axis=1, return_inverse=True)
        cells = cells[:, np.isin(chunk.ravel(), spread_over(found.shape[1], _MOST_CHUNKS))]
    return cells[:, spread_over(cells.shape[1], MOST_CELLS)]


def _read(
    variables: Sequence[Sequence[tuple[SeriesReader, Timeline]]], where: Mapping[Any, np.ndarray]
) -> list[np.ndarray]:
    """Give (cells, steps, variables) for each series. Of several members, the first is taken."""
    points = {dim: xr.Variable("__sample", at) for dim, at in where.items()}
    picked = {}
    for number, scored in enumerate(variables):
        for series, (reader, _) in enumerate(scored):
            variable, time = reader.source.data.variable, reader.source.time
            variable = variable.isel({d: points.get(d, 0) for d in variable.dims if d != time})
            dims = ("__sample",) * (variable.ndim - 1) + (time,)
            picked[number, series] = xr.Variable(
                (*dims[:-1], f"__time{series}_{number}"), variable.transpose(*dims).data
            )
    # In one go, since a lazy correction of several variables makes them all together.
    held = xr.Dataset({str(key): each for key, each in picked.items()}).compute()

    def column(number: int, series: int) -> np.ndarray:
        reader, timeline = variables[number][series]
        layout, found = reader.layout, np.atleast_2d(held[str((number, series))].values)
        found = layout.fills(found[:, layout.steps.time_index].astype(float))
        layout.convert(found)
        return found[:, timeline.steps]

    return [
        np.stack([column(number, series) for number in range(len(variables))], axis=-1)
        for series in range(len(variables[0]))
    ]


def _of_cell(
    series: Sequence[np.ndarray], months: Sequence[np.ndarray], pair: Sequence[int]
) -> tuple[np.ndarray, ...]:
    from scipy.stats import rankdata

    count = series[0].shape[1]
    correlation = np.full((len(series), 12, count, count), np.nan)
    energy, steps = np.full((2, len(series), 12), np.nan)
    days = [
        [each[(month == own + 1) & np.isfinite(each).all(axis=1)] for own in range(12)]
        for each, month in zip(series, months, strict=True)
    ]
    for month, own in enumerate(zip(*days, strict=True)):
        if min(map(len, own)) >= _FEWEST_DAYS:
            steps[:, month] = list(map(len, own))
            correlation[:, month] = [np.corrcoef(rankdata(each, axis=0).T) for each in own]
            energy[:, month] = _energy_distances(own)
    return correlation, energy, steps, *_hot_and_dry(days, pair)


def _energy_distances(series: Sequence[np.ndarray]) -> list[float]:
    """``2 E|X - Y| - E|X - X'| - E|Y - Y'|`` from the first series, in its deviations."""
    from scipy.spatial.distance import cdist, pdist

    deviation = series[0].std(axis=0)
    scale = np.where(deviation > 1e-9 * np.abs(series[0]).max(axis=0), deviation, np.inf)
    scaled = [each[spread_over(len(each), _MOST_DAYS)] / scale for each in series]
    within = [2 * pdist(each).sum() / len(each) ** 2 for each in scaled]
    others = zip(scaled[1:], within[1:], strict=True)
    return [0.0, *(2 * cdist(each, scaled[0]).mean() - own - within[0] for each, own in others)]


def _hot_and_dry(
    days: Sequence[Sequence[np.ndarray]], pair: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Give their share of ref's warmest months, by ref's thresholds; and the days counted."""
    found, total = np.zeros((2, len(days)))
    observed = {m: x[:, pair[0]] for m, x in enumerate(days[0]) if pair and len(x) >= _FEWEST_DAYS}
    for month in sorted(observed, key=lambda each: -observed[each].mean())[:_SUMMER_MONTHS]:
        threshold = np.quantile(observed[month], _HOT)
        for number, each in enumerate(days):
            heat, rain = each[month][:, pair].T
            found[number] += np.count_nonzero(
                (heat > threshold) & (rain < _DRY_MM * ROUNDING_SLACK)
            )
            total[number] += len(heat)
    return found / total, total
