"""The rate at which a variable changes with height: checking a given one, or estimating it."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.quantity import Quantity
from xbias.cf.screening import FillRule
from xbias.compute.gathering import gatherings_under
from xbias.errors import XbiasError, warn
from xbias.space.frames import EARTH_RADIUS_KM, nearest_points, search_tree
from xbias.space.grid import Places
from xbias.space.plan import result_dtype

_NEIGHBOURHOOD = 9
_LEAST_CELLS = 6
#: With less relief than this (km, root mean square) a slope is noise.
_LEAST_RELIEF = 0.01


def check_lapse_rate(rate: float, kind: str, quantity: Quantity) -> None:
    """Catch a rate per metre, a percentage, and the sign of the meteorologists' convention."""
    given = f"lapse_rate={rate:g} for {quantity.name!r}"
    if kind == "*" and (abs(rate) > 3 or 0 < abs(rate) < 0.003):
        raise XbiasError(
            f"{given} would multiply it by exp({rate:g}) for each km of height. "
            "Give the relative change per km, such as 0.3."
        )
    if kind == "+" and quantity.preset and quantity.preset.name == "temperature":
        if abs(rate) > 30 or 0 < abs(rate) < 0.03:
            raise XbiasError(f"{given} must be the change per km of height, such as -6.5.")
        if rate > 0:
            warn(f"{given} makes higher ground warmer. For the usual cooling, pass {-rate:g}.")


def estimate_lapse_rate(
    data: xr.Variable, places: Places, height_km: np.ndarray, kind: str, fills: FillRule, name: str
) -> Any:
    """Regress the mean of ``data`` on height: a number, or a lazy 0-d array if ``data`` is lazy.

    Cells whose ``height_km`` is NaN take no part.
    """
    others = [dim for dim in data.dims if dim not in places.dims]
    array = data.transpose(*places.dims, *others).data
    axes = tuple(range(len(places.dims), data.ndim))
    regress = partial(_regress, points=places.points(), height_km=height_km, kind=kind, name=name)
    if data.chunks is None:
        return regress(_mean(fills(np.asarray(array, result_dtype(array.dtype))), axes))
    import dask.array
    from dask.graph_manipulation import clone

    # The clone reads the source anew, so that no chunk waits in memory for the rate. What is
    # gathered is read from the scratch store, as often as it is needed.
    array = array if gatherings_under(array) else clone(array)
    screened = array.astype(result_dtype(array.dtype)).map_blocks(fills)
    rate = dask.delayed(regress, pure=True)(_mean(screened, axes))
    return dask.array.from_delayed(dask.delayed(np.asarray, pure=True)(rate), (), np.float64)


def _mean(array: Any, axes: tuple[int, ...]) -> Any:
    count = (~np.isnan(array)).sum(axis=axes)
    return np.nansum(array, axis=axes, dtype=np.float64) / np.where(count > 0, count, np.nan)


def _regress(
    mean: np.ndarray, points: np.ndarray, height_km: np.ndarray, kind: str, name: str
) -> float:
    """Fit departures from each cell's neighbourhood, so that distant climates do not confound."""
    level = np.ravel(mean)
    if kind == "*":
        level = np.log(np.where(level > 0, level, np.nan))
    valid = np.isfinite(level + height_km + points[:, 0])
    cannot = f"A lapse rate for {name!r} cannot be estimated"
    if valid.sum() < _LEAST_CELLS:
        raise XbiasError(f"{cannot} from {valid.sum()} cells with data. Pass lapse_rate.")
    points = points[valid]
    across = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][:2]
    table = np.column_stack([level[valid], height_km[valid], EARTH_RADIUS_KM * points @ across.T])
    around = nearest_points(search_tree(points), points, _NEIGHBOURHOOD)[1]
    table -= sum(table[column] for column in around.T) / around.shape[1]
    trend = table[:, 2:]
    level, height = (table[:, :2] - trend @ np.linalg.lstsq(trend, table[:, :2], rcond=1e-6)[0]).T
    relief = np.sqrt(np.mean(height**2))
    if relief < _LEAST_RELIEF:
        raise XbiasError(
            f"{cannot}: neighbouring cells differ by only {1000 * relief:.1f} m. Pass lapse_rate."
        )
    # Rounded, so that the order in which chunks are summed does not show in the result.
    return float(f"{height @ level / (height @ height):.4g}")
