"""``region_means``: from a grid to a series for each region."""

from collections.abc import Hashable, Mapping
from functools import partial, reduce
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, find_cell_axes
from xbias.cf.labels import listing
from xbias.cf.provenance import STALE_ATTRIBUTES, sources_of
from xbias.cf.quantity import describe
from xbias.cf.runs import run_of
from xbias.cf.screening import FillRule
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError, warn
from xbias.regions.sums import weighted_sums
from xbias.regions.weights import RegionWeights, read_regions, weights_of
from xbias.space.grid import places_of
from xbias.space.regrid import fills_of

REGION = "region"
#: A region with values in less of its area than this gets a warning.
_LOW_COVERAGE = 0.5
_OF_THE_CELLS = STALE_ATTRIBUTES | {"grid_mapping", "cell_measures"}
_ATTRS = {
    REGION: {"long_name": "region", "cf_role": "timeseries_id"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "area": {"long_name": "area of the region", "units": "km2"},
    "coverage": {"long_name": "share of the region's area that has values", "units": "1"},
}

Same = TypeVar("Same", xr.DataArray, xr.Dataset, xr.DataTree)


def region_means(
    data: Same, regions: Any, *, region_names: str | None = None, min_coverage: float = 0
) -> Same:
    """Average a grid over regions; lazily, if it is lazy.

    Each cell counts by the area that it shares with the region. Missing cells are left out.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or xarray.DataTree
        Series or maps, such as indices, on any grid that can be regridded.
    regions : str, path-like, mapping, GeoDataFrame or xarray.DataArray
        Polygons in any projection: GeoJSON, a GeoPackage, a shapefile or a GeoDataFrame. Or a
        mapping of names to polygons in degrees. Or a map of labels on any grid, or its file.
    region_names : str, optional
        The column that names the polygons; by default ``name``, or the only one with text.
        Polygons that share a name in it become one region. For a map of labels, its variable.
    min_coverage : float, default 0
        A mean is missing if less than this share of the region's area has values.

    Returns
    -------
    xarray.DataArray, xarray.Dataset or xarray.DataTree
        Like data at stations, along ``region``. Each region has its ``lat``, ``lon``, ``area`` in
        km² and ``coverage``: the share of its area with values, on average where it has a mean.
        For a Dataset that is the lowest among the variables.

    Examples
    --------
    >>> land = xbias.example("terrain")
    >>> upland = (land.elevation > 500).astype(int).where(land.land)
    >>> means = xbias.region_means(xbias.example("grid"), upland)
    """
    if not (isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1):
        raise XbiasError(f"min_coverage={min_coverage!r} must be a share, from 0 to 1.")
    found, known = read_regions(regions, region_names), dict[Any, RegionWeights]()

    def averaged(given: Data) -> Any:
        own = tidy(given, "data")
        cells = places_of(own, "data")
        if cells not in known:
            known[cells] = weights_of(found, cells)
        return means_of(own, known[cells], min_coverage)

    if not isinstance(data, xr.DataTree):
        return averaged(data)
    groups = {path: node.to_dataset() for path, node in data.subtree_with_keys}
    means = {path: averaged(each) for path, each in groups.items() if each.data_vars}
    if means:
        coverage = _lowest([each["coverage"].variable for each in means.values()])
        means = {path: each.assign_coords(coverage=coverage) for path, each in means.items()}
    return xr.DataTree.from_dict({".": xr.Dataset(attrs=data.attrs), **means})


def means_of(data: Data, weights: RegionWeights, min_coverage: float = 0) -> Any:
    """Average tidy ``data`` that is on the grid of ``weights``. Flags are left out."""
    dims = set(weights.grid.dims)
    if REGION in data.dims:
        raise XbiasError(f"The data has a dimension {REGION!r} already. Rename it.")
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    means, coverages = {}, []
    for each in arrays:
        is_flag = {"flag_masks", "flag_values"} & set(each.attrs)
        if dims <= set(each.dims) and each.dtype.kind in "fiub" and not is_flag:
            fills = fills_of(describe(each, "data"), weather=False)
            mean, area = mean_and_area(each.variable, weights, fills, min_coverage)
            encoding = {"sources": sources_of(each), "run": run_of(each)}
            means[each.name] = xr.Variable(mean.dims, mean.data, _described(each.attrs), encoding)
            coverages.append(_coverage(area, weights))
    if not means:
        names = listing([each.name for each in arrays])
        raise XbiasError(f"None of the variables {names} holds amounts on the grid.")
    coords = _coordinates(data, weights, _lowest(coverages))
    if isinstance(data, xr.DataArray):
        result = xr.DataArray(means[data.name], coords, name=data.name)
        result.encoding = means[data.name].encoding
        return result
    attrs = {k: v for k, v in data.attrs.items() if not str(k).startswith("geospatial_l")}
    return xr.Dataset(means, {n: c for n, c in coords.items() if n not in means}, attrs)


def mean_and_area(
    data: xr.Variable, weights: RegionWeights, fills: FillRule, min_coverage: float = 0
) -> tuple[xr.Variable, xr.Variable]:
    """Give each mean, and the area that it rests on: 0 if it is missing."""
    ordered = data.transpose(..., *weights.grid.dims)
    sums = weighted_sums(ordered.data if ordered.chunks else ordered.values, weights.shared, fills)
    # The slack lets a region that is covered whole pass min_coverage=1.
    least = np.maximum(weights.slivers, (min_coverage - 1e-4) * weights.areas)
    dtype = np.result_type(data.dtype, np.float32)
    divide = partial(_divided, least=least, dtype=dtype)
    found = (
        sums.map_blocks(divide, meta=np.empty((0,) * sums.ndim, dtype))
        if ordered.chunks
        else divide(sums)
    )
    dims = (*ordered.dims[:-2], REGION)
    return xr.Variable(dims, found[..., 0]), xr.Variable(dims, found[..., 1])


def _divided(sums: np.ndarray, least: np.ndarray, dtype: np.dtype) -> np.ndarray:
    total, area = np.moveaxis(sums, -1, 0)
    is_enough = area >= least
    mean = total / np.where(is_enough, area, np.nan)
    return np.stack([mean, area * is_enough], axis=-1).astype(dtype)


def _described(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    kept = {key: value for key, value in attrs.items() if key not in _OF_THE_CELLS}
    if "area: mean" not in (methods := str(kept.get("cell_methods", ""))):
        kept["cell_methods"] = f"{methods} area: mean".strip()
    return kept


def _coverage(area: xr.Variable, weights: RegionWeights) -> xr.Variable:
    """Give each region's share that has values, on average where it has a mean."""
    others = tuple(range(area.ndim - 1))
    total, count = area.data.sum(others, np.float64), (area.data > 0).sum(others)
    share = partial(_checked_share, weights.names, weights.areas, weights.on_grid)
    found = total.map_blocks(share, count, meta=np.empty(0)) if area.chunks else share(total, count)
    return xr.Variable(REGION, found)


def _checked_share(
    names: list[str], areas: np.ndarray, on_grid: np.ndarray, total: np.ndarray, count: np.ndarray
) -> np.ndarray:
    covered = total / np.maximum(count, 1)
    if (is_low := covered < _LOW_COVERAGE * on_grid).any():
        warn(
            f"Most of the cells of {listing(np.array(names, object)[is_low])} are missing, so "
            "the means there rest on the few others, if any. See the coordinate 'coverage'."
        )
    return np.minimum(covered / areas, 1).round(4)


def _lowest(coverages: list[xr.Variable]) -> xr.Variable:
    return xr.Variable(
        REGION, reduce(np.minimum, (each.data for each in coverages)), _ATTRS["coverage"]
    )


def _coordinates(
    data: Data, weights: RegionWeights, coverage: xr.Variable
) -> dict[Hashable, xr.Variable]:
    """Give the coordinates of the regions, and those of the data that are not of its cells."""
    placing = {find_cell_axes(data).grid_mapping}
    kept = {
        name: each.variable
        for name, each in data.coords.items()
        if name not in placing and not set(each.dims) & set(weights.grid.dims)
    }
    lon, lat = weights.lonlat
    own = {REGION: np.array(weights.names), "lat": lat, "lon": lon, "area": weights.areas}
    described: dict[Hashable, xr.Variable] = {
        name: xr.Variable(REGION, each, _ATTRS[name]) for name, each in own.items()
    }
    return {**kept, **described, "coverage": coverage}
