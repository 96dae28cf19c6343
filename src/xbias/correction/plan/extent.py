"""Narrowing a plan to a period and a region, without changing a value of what is left."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Period, period_keys
from xbias.compute.gathering import is_remote
from xbias.core.seasons import Rolling, rolling_spans
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.periods import within
from xbias.correction.plan.placing import regridded
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import Source
from xbias.errors import XbiasError, XbiasWarning
from xbias.space.grid import places_of
from xbias.stages.pipeline import Pipeline

#: West, south, east and north, in degrees.
Box = Sequence[float]
Index = Mapping[Hashable, Any]
#: In degrees. A centre on the edge of a region is inside it, also in single precision.
_SLACK = 5e-5


def narrowed(plans: Sequence[Plan], period: Period | None, region: Box | None) -> list[Plan]:
    """Keep of each plan's results only the dates of ``period`` and the cells of ``region``."""
    check_extent(period, region)
    if period is not None:
        plans = [_in_period(plan, period) for plan in plans]
    if region is not None:
        plans = [_in_region(plan, region) for plan in plans]
    return list(plans)


def check_extent(period: Any, region: Any) -> None:
    if period is not None:
        period_keys(period, "period")
    if region is None:
        return
    edges = np.asarray(region if np.ndim(np.asarray(region, object)) == 1 else (), object)
    is_number = (isinstance(x, int | float | np.number) and np.isfinite(x) for x in edges)
    if not (len(edges) == 4 and all(is_number) and -90 <= edges[1] <= edges[3] <= 90):
        raise XbiasError(
            f"region={region!r} must be four numbers, in degrees: west, south, east and north."
        )


def _in_period(plan: Plan, period: Period) -> Plan:
    parts = plan.adjustments
    first = next(iter(parts.values()))
    if first.record.method._training_domain == "observations":
        raise XbiasError(
            "period does not go with delta, whose result has the dates of ref. Give the years of "
            "the future as sim."
        )
    years, wanted = np.unique(first.sim.dates.year), within(first.sim, period, "period").dates
    needed = _years_needed(years, np.unique(wanted.year), [p.pipeline for p in parts.values()])
    # Downscaling takes the climate of each day from the corrected years round it.
    read = np.isin(first.sim.dates.year, years if first.coarse else needed)
    kept = np.flatnonzero(np.isin(first.sim.dates.key[read], wanted.key))
    sims = {name: _cut(each.sim, read) for name, each in parts.items()}
    cut = {name: replace(each, sim=sims[name], result=sims[name]) for name, each in parts.items()}
    return replace(plan, adjustments=cut, kept=_as_slice(kept))


def _cut(source: Source, keep: np.ndarray) -> Source:
    before = source.before_regridding
    if source.regridding and before and not keep.all() and is_remote(before.data.variable):
        # Whole series are gathered before they are regridded, which would fetch all years.
        regrid, target = source.regridding
        with warnings.catch_warnings(action="ignore", category=XbiasWarning):
            return regridded(_cut(before, keep), target, regrid)
    cut = source.select(keep)
    return replace(cut, coords=cut.coords.isel({cut.time: keep}, missing_dims="ignore"))


def _years_needed(years: np.ndarray, wanted: np.ndarray, pipelines: list[Pipeline]) -> np.ndarray:
    """Find the shortest run of years in which the wanted ones keep their rolling windows."""
    cases = []
    for pipeline in pipelines:
        if (reach := _reach_of(pipeline)) is None:
            return years
        rolling, own = getattr(pipeline.method, "rolling", (1, 1)), wanted
        for _ in range(reach - 1):
            windows = _windows(years, own, rolling)
            own = years[(years >= windows.min()) & (years <= windows.max())]
        cases.append((own, rolling, _windows(years, own, rolling)))
    first = np.searchsorted(years, min(windows.min() for *_, windows in cases))
    stop = np.searchsorted(years, max(windows.max() for *_, windows in cases), "right")
    # The windows move in steps from the first year, so a later start may shift them.
    for start in range(first, -1, -1):
        if all(np.array_equal(_windows(years[start:stop], own, r), w) for own, r, w in cases):
            return years[start:stop]
    return years


def _reach_of(pipeline: Pipeline) -> int | None:
    """A class gives its reach for itself alone, since a subclass may look further."""
    method, step = pipeline.method, pipeline.occurrence
    if pipeline.stages or method.dependence:
        return None
    if getattr(method, "smooth", False):
        return None
    # A window without any wet day stays dry, and without rolling that window has all years.
    if step and (vars(type(step)).get("_reach") != 0 or not hasattr(method, "rolling")):
        return None
    return vars(type(method)).get("_reach")


def _windows(years: np.ndarray, wanted: np.ndarray, rolling: Rolling) -> np.ndarray:
    """Give the first and last year of the window of each wanted year."""
    spans = rolling_spans(years, rolling)
    own = spans[np.searchsorted(spans[:, 3], np.searchsorted(years, wanted), "right")]
    return np.column_stack([years[own[:, 0]], years[own[:, 1] - 1]])


def _in_region(plan: Plan, region: Box) -> Plan:
    parts = plan.adjustments.items()
    return replace(plan, adjustments={n: _on(a, _cells_in(a.sim, region)) for n, a in parts})


def _cells_in(sim: Source, region: Box) -> Index:
    """Find the stations inside, or the rows and columns that hold the cells whose centres are."""
    places, (west, south, east, north) = places_of(sim.grid, "the result"), region
    lon, lat = (np.reshape(each, places.shape) for each in places.lonlat())
    width = east - west if east >= west else (east - west) % 360
    inside = ((lon - west + _SLACK) % 360 <= width + 2 * _SLACK) & (
        (lat >= south - _SLACK) & (lat <= north + _SLACK)
    )
    if not inside.any():
        raise XbiasError(
            f"region={list(region)} holds no cell of the result ({places.extent()}). Give it as "
            "west, south, east and north."
        )
    found = zip(places.dims, np.nonzero(np.atleast_1d(inside)), strict=False)
    return {dim: _as_slice(np.unique(index)) for dim, index in found}


def _on(adjustment: Adjustment, index: Index) -> Adjustment:
    """Cut after all regridding and training of pools, which the cells outside take part in."""

    def cut(data: Any) -> Any:
        return data.isel(index, missing_dims="ignore")

    def part_of(source: Source) -> Source:
        own = {dim: each for dim, each in index.items() if dim in source.data.dims}
        coords: xr.Dataset = cut(source.coords)
        return source.changed(data=cut(source.data), coords=coords, cut_from=(source, own))

    sim, pools = part_of(adjustment.sim), adjustment.pools
    return replace(
        adjustment,
        sim=sim,
        result=sim if adjustment.result is adjustment.sim else part_of(adjustment.result),
        series=tuple(map(part_of, adjustment.series)),
        tables={name: cut(table) for name, table in adjustment.tables.items()},
        pools=None if pools is None else cut(pools),
        fine_cells=None if adjustment.fine_cells is None else cut(adjustment.fine_cells),
    )


def _as_slice(index: np.ndarray) -> Any:
    is_run = index[-1] - index[0] + 1 == len(index)
    return slice(int(index[0]), int(index[-1]) + 1) if is_run else index
