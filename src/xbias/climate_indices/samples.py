"""Statistics of rows of numbers in which NaN is missing. Callers silence numpy's warnings."""

from dataclasses import dataclass

import numpy as np

_NODES = 1000
PERKINS_BINS = 50


@dataclass(frozen=True, eq=False)
class SortedRows:
    """Rows in ascending order, with missing values last."""

    values: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "SortedRows":
        return cls(np.sort(values), values.shape[1] - np.isnan(values).sum(axis=1))

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Give numpy's "linear" quantiles of each row: (rows, probabilities)."""
        last = np.maximum(self.count - 1, 0)[:, None]
        place = last * probabilities
        lower = place.astype(np.int64)
        start = np.arange(len(last))[:, None] * self.values.shape[1]
        low, high = (self.values.take(start + at) for at in (lower, np.minimum(lower + 1, last)))
        return low + (place - lower) * (high - low)

    def shares(self, edges: np.ndarray) -> np.ndarray:
        """Give the share in each bin between a row's ``edges``, and beyond either end."""
        below = [np.searchsorted(row, own) for row, own in zip(self.values, edges, strict=True)]
        return np.diff(np.array(below) / self.count[:, None], prepend=0, append=1)


def distances(
    ref: SortedRows, sim: SortedRows, edges: np.ndarray, above: float = 0.95
) -> dict[str, np.ndarray]:
    """Score each two rows by their quantiles, those from ``above`` up, and their histograms."""
    scores = _of_quantiles(ref, sim, (np.arange(_NODES) + 0.5) / _NODES)
    in_tail = np.ceil(np.round((1 - above) * np.maximum(ref.count, sim.count), 6)).clip(2)
    tail = np.empty((3, len(in_tail)))
    for count in np.unique(in_tail):
        rows = in_tail == count
        pair = (
            each if rows.all() else SortedRows(each.values[rows], each.count[rows])
            for each in (ref, sim)
        )
        tail[:, rows] = _of_quantiles(next(pair), next(pair), np.linspace(above, 1, int(count)))
    names = ("quantile_mae", "r2", "nse", "mae95", "r2_95", "nse95")
    found = dict(zip(names, [*scores, *tail], strict=True))
    return found | {"perkins": overlap(ref.shares(edges), sim.shares(edges))}


def _of_quantiles(ref: SortedRows, sim: SortedRows, probabilities: np.ndarray) -> list[np.ndarray]:
    wanted, found = ref.quantiles(probabilities), sim.quantiles(probabilities)
    error = found - wanted
    variance = np.where(wanted[:, -1] > wanted[:, 0], wanted.var(axis=1), np.nan)
    r2 = correlation(wanted, found) ** 2
    return [np.abs(error).mean(axis=1), r2, 1 - (error**2).mean(axis=1) / variance]


def even_edges(sample: SortedRows, bins: int) -> np.ndarray:
    """Cut each row's range into equal bins, the last of which includes the largest value."""
    low, high = sample.quantiles(np.array([0.0, 1.0])).T
    edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, bins + 1)
    # Slightly wider, so that rounding in a change of units moves no value across an edge.
    slack = 1e-6 * np.maximum(high - low, np.abs(high))[:, None] + 1e-300
    return edges + slack * np.append(np.full(bins, -1), 1)


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give the Perkins score of two histograms of shares."""
    return np.minimum(one, other).sum(axis=-1)


def mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    present = ~np.isnan(values)
    return np.where(present, values, 0).sum(axis=axis) / present.sum(axis=axis)


def correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give Pearson's correlation of each two rows, over the places where both have a value."""
    missing = np.isnan(one + other)
    if missing.any():
        one, other = (np.where(missing, np.nan, each) for each in (one, other))
        one, other = (np.nan_to_num(each - mean(each)[:, None]) for each in (one, other))
    else:
        one, other = (each - each.mean(axis=1, keepdims=True) for each in (one, other))
    # Not a dot product, whose BLAS threads would compete with dask's.
    xy, xx, yy = (
        np.einsum("ij,ij->i", *pair) for pair in ((one, other), (one, one), (other, other))
    )
    return xy / np.sqrt(xx * yy)
