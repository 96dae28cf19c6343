"""Each window's values as one row, and reading rows that have been sorted."""

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.sorting import sort_series


@kernel
def gather_windows(
    values: np.ndarray,
    when: np.ndarray,
    line: np.ndarray,
    starts: np.ndarray,
    half: int,
    rows: np.ndarray,
) -> None:
    """Fill ``rows`` with each window's values, less its ``line``, and with inf for the rest.

    ``line`` is (2, groups): the level where ``when`` is 0, and the slope.
    """
    groups = starts.size - 1
    for group in range(groups):
        row, level, slope = rows[group], line[0, group], line[1, group]
        first, stop, filled = group - half, group + half + 1, np.uint64(0)
        # In season order a window is one run of steps, or two where it passes New Year.
        for turn in (-groups, 0, groups):
            begin = np.uint64(starts[min(max(first + turn, 0), groups)])
            end = np.uint64(starts[min(max(stop + turn, 0), groups)])
            for step in range(end - begin):
                value = values[begin + step] - (level + slope * when[begin + step])
                row[filled + step] = value if value == value else np.inf
            filled += end - begin
        row[filled:] = np.inf


@kernel
def slide_windows(
    values: np.ndarray,
    when: np.ndarray,
    line: np.ndarray,
    group_of: np.ndarray,
    half: int,
    rows: np.ndarray,
) -> None:
    """Give what ``gather_windows`` and a sort would, by changing each window into the next."""
    groups = rows.shape[0]
    ordered, steps = np.empty(values.size), np.empty(values.size, np.uint32)
    count, ends = sort_series(values, ordered, steps), np.zeros(groups + 1, np.int64)
    for step in steps[:count]:
        ends[group_of[step] + 1] += 1
    starts = np.cumsum(ends)
    ends, by_group = starts.copy(), np.empty(count, np.uint32)
    for step in steps[:count]:
        by_group[ends[group_of[step]]] = step
        ends[group_of[step]] += 1
    size = np.uint64(0)
    for last in range(-half, groups + half):
        # The first row is filled a group at a time.
        group, new, gone = max(last - half, 0), last % groups, (last - 2 * half - 1) % groups
        row, level, slope = rows[group], line[0, group], line[1, group]
        gone, kept = gone if group > 0 else -1, np.uint64(0)
        for place in range(size):
            step = steps[place]
            steps[kept] = step
            kept += np.uint64(group_of[step] != gone)
        for place in range(kept):
            row[place] = values[steps[place]] - (level + slope * when[steps[place]])
        added = by_group[starts[new] : starts[new + 1]]
        for place in range(added.size):
            ordered[place] = values[added[place]] - (level + slope * when[added[place]])
        if slope != 0 or line[1, max(group - 1, 0)] != 0:
            _mend(row, steps, kept)
        _mend(ordered, added, np.uint64(added.size))
        size = kept + np.uint64(added.size)
        for place in range(added.size - 1, -1, -1):
            value, by = ordered[place], np.uint64(place)
            while kept > 0 and row[kept - ONE] > value:
                row[kept + by], steps[kept + by] = row[kept - ONE], steps[kept - ONE]
                kept -= ONE
            row[kept + by], steps[kept + by] = value, added[place]
        row[size:] = np.inf


@inlined
def _mend(values: np.ndarray, steps: np.ndarray, count: np.uint64) -> None:
    for place in range(ONE, count):
        value, step, slot = values[place], steps[place], np.uint64(place)
        while slot > 0 and values[slot - ONE] > value:
            values[slot], steps[slot] = values[slot - ONE], steps[slot - ONE]
            slot -= ONE
        values[slot], steps[slot] = value, step


@inlined
def count_under(ordered: np.ndarray, limit: float) -> int:
    first, size = 0, ordered.size
    while size > 1:
        first += (size // 2) * (ordered[first + size // 2 - 1] < limit)
        size -= size // 2
    return first + (size == 1 and ordered[first] < limit)


@inlined
def count_up_to(ordered: np.ndarray, limit: float) -> int:
    return count_under(ordered, np.nextafter(limit, np.inf))


@kernel
def present(row: np.ndarray) -> np.ndarray:
    return row[: count_under(row, np.inf)]


@inlined
def tied_with(ordered: np.ndarray, value: float) -> tuple[int, int]:
    """Give the first and the stop of the places that hold ``value``."""
    first = count_under(ordered, value)
    if first + 1 < ordered.size and ordered[first + 1] == value:
        return first, count_up_to(ordered, value)
    return first, first + 1


@inlined
def at_place(ordered: np.ndarray, place: float) -> float:
    """Interpolate between the values, at a place from 0 to that of the last."""
    below = np.uint64(place)
    above = min(below + np.uint64(1), np.uint64(ordered.size - 1))
    return ordered[below] + (place - below) * (ordered[above] - ordered[below])
