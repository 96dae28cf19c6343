"""One direction of a grid, in ascending order whatever the order in the file."""

from dataclasses import dataclass

import numpy as np

from xbias.errors import XbiasError


@dataclass(frozen=True, eq=False)
class Axis:
    #: Ascending centres, and the one more edges between and around them.
    centres: np.ndarray
    edges: np.ndarray
    #: The file's index of each centre, and the centre of each index in the file.
    order: np.ndarray
    rank: np.ndarray
    #: The length of a full circle, or 0; and whether the cells go all the way round.
    period: float
    wraps: bool

    def near(self, values: np.ndarray) -> np.ndarray:
        """Move ``values`` by whole circles to within half a circle of the axis's middle."""
        if not self.period:
            return values
        middle = (self.edges[0] + self.edges[-1]) / 2
        return values - self.period * np.floor((values - middle) / self.period + 0.5)

    def holds(self, values: np.ndarray) -> np.ndarray:
        slack = 1e-6 * (self.edges[1] - self.edges[0])
        return (values >= self.edges[0] - slack) & (values <= self.edges[-1] + slack)

    def between(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the file's indices of the two centres around each value, and their weights."""
        centres, order = self.centres, self.order
        if self.wraps:
            centres = np.r_[centres[-1] - self.period, centres, centres[0] + self.period]
            order = np.r_[order[-1], order, order[0]]
        place = np.interp(values, centres, np.arange(centres.size))
        before = place.astype(np.intp)
        after, share = np.minimum(before + 1, centres.size - 1), place - before
        return np.stack([order[before], order[after]], -1), np.stack([1 - share, share], -1)


def make_axis(
    values: np.ndarray,
    name: str,
    *,
    bounds: np.ndarray | None = None,
    period: float = 0.0,
    lone_width: float = 1.0,
) -> Axis:
    """Order ``values``. Without usable ``bounds``, edges lie halfway between centres."""
    if not np.isfinite(values).all():
        raise XbiasError(f"The coordinate {name} has missing values. Drop those cells.")
    if np.unique(values).size < values.size:
        raise XbiasError(f"The coordinate {name} repeats a value. Drop the repeated cells.")
    placed = _after_widest_gap(values, period) if period else values
    centres, order, rank = np.unique(placed, return_index=True, return_inverse=True)
    edges = None if bounds is None else _joined((bounds - values[:, None])[order], centres, period)
    inferred = edges is None
    if edges is None:
        steps = np.diff(centres) if centres.size > 1 else np.array([lone_width])
        edges = np.r_[
            centres[0] - steps[0] / 2, centres + np.r_[steps, steps[-1]][: centres.size] / 2
        ]
    wraps = bool(period and edges[-1] - edges[0] > period - 0.25 * np.diff(edges).min())
    if wraps:
        if inferred:
            edges[0] = (centres[0] + centres[-1] - period) / 2
        edges[-1] = edges[0] + period
    return Axis(centres, edges, order.astype(np.int32), rank, period, wraps)


def _after_widest_gap(values: np.ndarray, period: float) -> np.ndarray:
    """Make a region that straddles the seam ascend through it. A cyclic column joins the first."""
    low = values.min()
    values = np.where(np.abs(values - low - period) < 1e-7 * period, low, values)
    values = np.where(values >= low + period, low + (values - low) % period, values)
    ordered = np.unique(values)
    gaps = np.diff(ordered, append=ordered[0] + period)
    if gaps.max() < 1.5 * gaps[-1]:
        return values
    return np.where(values <= ordered[gaps.argmax()], values + period, values)


def _joined(offsets: np.ndarray, centres: np.ndarray, period: float) -> np.ndarray | None:
    """Return the edges of bounds that enclose their centres and meet; a thinned grid's do not."""
    if period:
        offsets = offsets - period * np.round(offsets / period)
    low, high = centres + offsets.min(axis=1), centres + offsets.max(axis=1)
    slack = 0.01 * (high - low)
    enclosing = (slack > 0) & (low <= centres + slack) & (high >= centres - slack)
    if enclosing.all() and (np.abs(low[1:] - high[:-1]) <= slack[1:]).all():
        return np.r_[low, high[-1]]
    return None
