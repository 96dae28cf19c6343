"""Finding the observed day that lends its fine pattern to a day of the model."""

import numpy as np

from xbias.kernels.compile import inlined, kernel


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


@kernel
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
    days, levels = np.empty(order.size + 1, np.int64), np.empty(order.size, np.float32)
    features = np.empty((len(ref), order.size), np.float32)
    distances = np.empty(shortlist, np.float32)
    by_centre, last, count = np.argsort(centres, kind="mergesort"), -1, 0
    for step in by_centre:
        if centres[step] != last:
            last = centres[step]
            count = _in_season(order, places, last, half, 365, days)
            for at in range(count):
                levels[at] = ref_amounts[days[at]]
            for row in range(len(ref)):
                for at in range(count):
                    features[row, at] = ref[row, days[at]]
        if count == 0 or np.isnan(amounts[step]):
            continue
        size = min(shortlist, count)
        first = min(max(_count_below(levels, count, amounts[step]) - size // 2, 0), count - size)
        start, length = np.uint64(first), np.uint64(size)
        for near in range(length):
            distances[near] = 0
        for row in range(len(ref)):
            value = sim[row, step]
            for near in range(length):
                gap = features[row, start + near] - value
                distances[near] += gap * gap
        best, least = start, distances[0]
        for near in range(length):
            best = start + near if distances[near] < least else best
            least = min(least, distances[near])
        out[step] = days[best]


@inlined
def _count_below(ascending: np.ndarray, count: int, value: float) -> int:
    """Count the values up to ``value``, so that a dry day stands next to the lightest rain."""
    low = 0
    while count > 1:
        half = count // 2
        low += half * (ascending[low + half] <= value)
        count -= half
    return low + (ascending[low] <= value)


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
