"""Ranks within moving windows, from one sweep through the sorted series.

The sweep keeps a count for each group's window. A value's rank is its own window's count when the
sweep reaches it; it then adds one to all the windows that hold it, which are neighbours.

Count ``g + half`` belongs to group ``g``. Nothing wraps round the year while counting: a window
that does has a second count, past the other end.
"""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, add_lanes
from xbias.kernels.sorting import sort_series, take

_LANES = np.uint64(LANES)
_CACHE_LINE = 64


class _Counts(NamedTuple):
    seen: np.ndarray
    #: Each group's second count, or one that stays 0.
    wrapped: np.ndarray
    #: A window's width of ones, after LANES zeros and before more.
    ones: np.ndarray
    half: np.uint64


def window_ranks(
    values: np.ndarray,
    group: np.ndarray,
    year: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give ``(r - 1) / (n - 1)`` for each value's mid-rank ``r`` in its window, and each ``n``.

    ``group`` and ``year`` number each step's; ``cuts`` and ``half`` are as in ``order``. A row of
    ``spans`` is the first and stop year of a rolling window, then those of the years ranked in
    it. A lone value gets 0.5. The sizes ``n`` have the shape (cells, groups, spans).
    """
    tau, sizes = np.empty_like(values), np.empty((len(values), len(cuts), len(spans)))
    largest = (2 * half + 1) * (cuts[:, -1] - cuts[:, 0]).max()
    counter = np.dtype(np.uint16 if largest < 2**16 else np.uint32)
    _rank(values, group, year, cuts, half, spans, counter, tau, sizes)
    return tau, sizes


@kernel
def _no_counts(groups: int, half: int, dtype: np.dtype) -> _Counts:
    width = 2 * half + 1
    spare = np.zeros(groups + width + 3 * LANES + _CACHE_LINE, dtype)
    # A vector that straddles two cache lines is slow to read back.
    seen = spare[-np.int64(spare.ctypes.data) % _CACHE_LINE // spare.itemsize :]
    ones, wrapped = np.zeros(width + 4 * LANES, dtype), np.full(groups, seen.size - 1, np.uint16)
    for lane in range(width):
        ones[LANES + lane] = 1
    for group in range(half):
        wrapped[group], wrapped[groups - half + group] = group + groups + half, group
    return _Counts(seen, wrapped, ones, np.uint64(half))


@kernel
def _rank(
    series: np.ndarray,
    group_of: np.ndarray,
    year_of: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    counter: np.dtype,
    tau: np.ndarray,
    sizes: np.ndarray,
) -> None:
    (cells, length), counts = series.shape, _no_counts(cuts.shape[0], half, counter)
    groups, years = np.empty(length, np.uint16), np.empty(length, np.uint32)
    chosen, twice_rank = np.empty(length, np.uint32), np.empty(length, np.int32)
    kept_values, kept_steps = np.empty(length), np.empty(length, np.uint32)
    ordered, steps = np.empty(length), np.empty(length, np.uint32)
    for cell in range(cells):
        row, total = tau[cell], np.uint64(sort_series(series[cell], ordered, steps))
        if spans.shape[0] > 1:
            take(year_of, steps, total, years)
        for span in range(spans.shape[0]):
            values, origins, count = ordered, steps, total
            if spans.shape[0] > 1:
                count = _choose_years(years, total, spans[span, 0], spans[span, 1], chosen)
                take(values, chosen, count, kept_values)
                take(origins, chosen, count, kept_steps)
                values, origins = kept_values, kept_steps
            take(group_of, origins, count, groups)
            _sweep(values, origins, groups, count, counts, twice_rank)
            for group in range(cuts.shape[0]):
                size = sizes[cell, group, span] = _count(counts, np.uint64(group))
                first, stop = cuts[group, spans[span, 2]], cuts[group, spans[span, 3]]
                for step in range(np.uint64(first), np.uint64(stop)):
                    row[step] = twice_rank[step] / (2.0 * (size - 1)) if size > 1 else 0.5
        for missing in range(total, np.uint64(length)):
            row[steps[missing]] = np.nan


@inlined
def _choose_years(
    years: np.ndarray, count: np.uint64, first: int, stop: int, chosen: np.ndarray
) -> np.uint64:
    """List the places whose year is in the window, with no branch to mispredict."""
    kept = np.uint64(0)
    for place in range(count):
        chosen[kept] = place
        kept += np.uint64(np.uint64(years[place] - first) < np.uint64(stop - first))
    return kept


@inlined
def _sweep(
    values: np.ndarray,
    steps: np.ndarray,
    groups: np.ndarray,
    count: np.uint64,
    counts: _Counts,
    twice_rank: np.ndarray,
) -> None:
    """Give each step twice its mid-rank from 0, and leave the windows' sizes in ``counts``."""
    for lane in range(np.uint64(counts.seen.size)):
        counts.seen[lane] = 0
    place = np.uint64(0)
    while place < count:
        while place + ONE < count and values[place] != values[place + ONE]:
            group = np.uint64(groups[place])
            twice_rank[steps[place]] = 2 * _count(counts, group)
            _enter(counts, group)
            place += ONE
        stop = place + ONE
        while stop < count and values[stop] == values[place]:
            stop += ONE
        for tied in range(place, stop):
            twice_rank[steps[tied]] = _count(counts, np.uint64(groups[tied])) - 1
        for tied in range(place, stop):
            _enter(counts, np.uint64(groups[tied]))
        for tied in range(place, stop):
            twice_rank[steps[tied]] += _count(counts, np.uint64(groups[tied]))
        place = stop


@inlined
def _count(counts: _Counts, group: np.uint64) -> np.int64:
    return np.int64(counts.seen[group + counts.half] + counts.seen[counts.wrapped[group]])


@inlined
def _enter(counts: _Counts, group: np.uint64) -> None:
    """Add one to the count of each window that holds ``group``."""
    if counts.half == 0:
        counts.seen[group] += 1
        return
    offset = group % _LANES
    start, first_one = group - offset, _LANES - offset
    # Spelt out for the usual window: a loop would cost more than the additions.
    for lane in (np.uint64(0), _LANES, _LANES + _LANES):
        add_lanes(counts.seen, start + lane, counts.ones, first_one + lane)
    if counts.half > _LANES:
        for more in range(np.uint64(3 * LANES), counts.half + counts.half + _LANES, _LANES):
            add_lanes(counts.seen, start + more, counts.ones, first_one + more)
