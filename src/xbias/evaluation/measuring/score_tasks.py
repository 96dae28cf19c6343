"""The work behind ``xbias.scores`` on plain arrays."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import LABELS
from xbias.climate_indices.samples import SortedRows
from xbias.climate_indices.timeline import season_of, years_of
from xbias.core.seasons import group_codes
from xbias.errors import XbiasError
from xbias.evaluation.folds import fold_numbers, year_folds


def steps_by_part(
    ref: xr.DataArray, sim: xr.DataArray, group: str | None, folds: int | str | None
) -> tuple[list[list[np.ndarray]], dict[str, Any]]:
    """List the steps of ref and of sim in each fold and group, and label those."""
    axes = [dates_of(ref, "ref"), dates_of(sim, "sim")]
    labels: dict[str, Any] = {}
    numbers = [np.zeros(len(dates), int) for dates in axes]
    if folds is not None:
        years = [years_of(dates, season_of(*axes)) for dates in axes]
        cut = year_folds(np.intersect1d(years[0], years[1]), folds)
        numbers, labels["fold"] = [fold_numbers(each, cut) for each in years], np.arange(len(cut))
    if group is not None:
        labels[group] = LABELS[group]
    groups = len(labels.get(group or "", [0]))
    codes = [n * groups + group_codes(d, group) for n, d in zip(numbers, axes, strict=True)]
    count = groups * len(labels.get("fold", [0]))
    return [[np.flatnonzero(each == code) for each in codes] for code in range(count)], labels


def checked_bins(bins: int | Sequence[float]) -> int | np.ndarray:
    if isinstance(bins, int) and bins > 0:
        return bins
    edges = np.asarray(bins)
    if edges.ndim != 1 or edges.dtype.kind not in "fiu" or not (np.diff(edges) > 0).all():
        raise XbiasError(f"bins={bins!r} must be a positive count, or ascending edges.")
    return edges


def distances_by_part(
    parts: list[list[np.ndarray]],
    pooled: int,
    above: float,
    bins: int | np.ndarray,
    *arrays: np.ndarray,
) -> np.ndarray:
    shape = np.broadcast_shapes(*(array.shape[: -1 - pooled] for array in arrays))
    arrays = tuple(np.broadcast_to(a, shape + a.shape[-1 - pooled :]) for a in arrays)
    out = np.full((*shape, len(parts), 7), np.nan)
    for cell in np.ndindex(shape):
        for number, steps in enumerate(parts):
            rows = [a[cell][..., own].ravel() for a, own in zip(arrays, steps, strict=True)]
            ref, sim = (SortedRows.of(row[None, ~np.isnan(row)].astype(float)) for row in rows)
            if not (ref.count[0] and sim.count[0]):
                continue
            edges = samples.even_edges(ref, bins) if isinstance(bins, int) else bins[None]
            with np.errstate(all="ignore"):
                found = samples.distances(ref, sim, edges, above)
            out[cell][number] = np.concatenate(list(found.values()))
    return out


def kolmogorov_smirnov(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    from scipy.stats import ks_2samp

    one, other = one[~np.isnan(one)], other[~np.isnan(other)]
    if not (one.size and other.size):
        return np.full(2, np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        return np.array(ks_2samp(one, other)[:2])


def holm(dims: int, p: np.ndarray) -> np.ndarray:
    """Adjust along the last ``dims`` axes. A missing p is no test."""
    flat = p.reshape(*p.shape[: p.ndim - dims], -1)
    order = np.argsort(flat, axis=-1)
    left = (~np.isnan(flat)).sum(axis=-1, keepdims=True) - np.arange(flat.shape[-1])
    ascending = np.maximum.accumulate(np.take_along_axis(flat, order, -1) * left, axis=-1)
    adjusted = np.empty_like(flat)
    np.put_along_axis(adjusted, order, np.minimum(ascending, 1), -1)
    return adjusted.reshape(p.shape)
