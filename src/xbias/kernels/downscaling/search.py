"""Finding the observed day that lends its fine pattern to a day of the model."""

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, add_squared_gaps, clear_lanes, least_lane


@inlined
def _in_season(
    order: np.ndarray, places: np.ndarray, centre: int, half: int, period: int, found: np.ndarray
) -> int:
    """List the days of ``order`` whose ``places`` lie within ``half`` of ``centre``."""
    count = 0
    for at in range(order.size):
        apart = abs(places[at] - centre)
        found[count] = order[at]
        count += min(apart, period - apart) <= half
    return count


def nearest_days(
    ref: np.ndarray,
    ref_amounts: np.ndarray,
    order: np.ndarray,
    places: np.ndarray,
    sim: np.ndarray,
    amounts: np.ndarray,
    centres: np.ndarray,
    half: int,
    shortlist: int,
    out: np.ndarray,
) -> None:
    """Give each day of sim the day of ref that is nearest in the rows of ``sim`` and ``ref``.

    ``order`` lists ref's days by amount, and ``places`` has their places in the year. Those within
    ``half`` days of a day's centre are in season, and the ``shortlist`` that stand round its
    amount are compared. ``out`` is left alone where there is none.
    """
    by_centre = np.argsort(centres.astype(np.int16), kind="stable").astype(np.uint64)
    edges = np.flatnonzero(np.diff(centres[by_centre], prepend=-1, append=-1))
    search = ref, ref_amounts, order, places, sim, amounts, centres
    _nearest_days(*search, by_centre, edges, half, shortlist, out)


@kernel
def _nearest_days(
    ref: np.ndarray,
    ref_amounts: np.ndarray,
    order: np.ndarray,
    places: np.ndarray,
    sim: np.ndarray,
    amounts: np.ndarray,
    centres: np.ndarray,
    by_centre: np.ndarray,
    edges: np.ndarray,
    half: int,
    shortlist: int,
    out: np.ndarray,
) -> None:
    """``by_centre`` lists the days of sim, and those of one centre lie between two ``edges``."""
    days, levels = np.empty(order.size + 1, np.int64), np.empty(order.size, np.float32)
    features = np.zeros((len(ref), order.size + LANES), np.float32)
    distances, below = np.empty(shortlist + LANES, np.float32), np.empty(by_centre.size, np.uint32)
    for run in range(edges.size - 1):
        steps = by_centre[edges[run] : edges[run + 1]]
        count = _in_season(order, places, centres[steps[0]], half, 365, days)
        if count == 0:
            continue
        for at in range(np.uint64(count)):
            levels[at] = ref_amounts[np.uint64(days[at])]
        for row in range(np.uint64(len(ref))):
            for at in range(np.uint64(count)):
                features[row, at] = ref[row, np.uint64(days[at])]
        _count_below(levels, count, amounts, steps, below)
        size = min(shortlist, count)
        for at in range(np.uint64(steps.size)):
            step, first = steps[at], min(max(int(below[at]) - size // 2, 0), count - size)
            if not np.isnan(amounts[step]):
                out[step] = days[first + _nearest(features, first, size, sim, step, distances)]


@inlined
def _count_below(
    ascending: np.ndarray, count: int, values: np.ndarray, steps: np.ndarray, below: np.ndarray
) -> None:
    """Count the levels up to each step's value, so that a dry day stands by the lightest rain."""
    # All take each step of the bisection together, so none waits for its last load.
    each, width = range(np.uint64(steps.size)), np.uint64(count)
    for at in each:
        below[at] = 0
    while width > ONE:
        half = width >> ONE
        for at in each:
            below[at] += half * np.uint64(ascending[below[at] + half] <= values[steps[at]])
        width -= half
    for at in each:
        below[at] += ascending[below[at]] <= values[steps[at]]


@inlined
def _nearest(
    features: np.ndarray, first: int, size: int, sim: np.ndarray, step: int, distances: np.ndarray
) -> int:
    """Find which of ``size`` columns of ``features``, from ``first``, is nearest to a step's."""
    lanes, least = np.uint64(LANES), ~np.uint64(0)
    vectors = (np.uint64(size) + lanes - ONE) // lanes
    for vector in range(vectors):
        clear_lanes(distances, vector * lanes, np.uint64(size))
    for row in range(np.uint64(len(features))):
        start, value = row * np.uint64(features.shape[1]) + np.uint64(first), sim[row, step]
        for vector in range(vectors):
            add_squared_gaps(distances, vector * lanes, features, start + vector * lanes, value)
    for vector in range(vectors):
        least = min(least, least_lane(distances, vector * lanes))
    return np.int64(np.uint32(least))  # type: ignore[return-value]


@kernel
def days_of_rank(
    order: np.ndarray,
    groups: np.ndarray,
    tau: np.ndarray,
    starts: np.ndarray,
    half: int,
    out: np.ndarray,
) -> None:
    """Give each rank ``tau`` the day of its window whose node ``(k + 0.5) / n`` is nearest.

    ``order`` lists ref's days by amount, and ``groups`` has their groups. Group ``g`` of ``tau``
    begins at ``starts[g]``.
    """
    days = np.empty(order.size + 1, np.int64)
    for group in range(starts.size - 1):
        count = _in_season(order, groups, group, half, starts.size - 1, days)
        for step in range(starts[group], starts[group + 1]):
            if count > 0 and not np.isnan(tau[step]):
                out[step] = days[min(int(tau[step] * count), count - 1)]
