"""Ranks within moving windows, from one sweep through the sorted series.

The years are cut into eras at the ends of the rolling windows, so that each of those is a few whole
eras. The sweep keeps, for each era, a count for each group's window. A value's rank is the sum of
its own group's counts over the eras of its rolling window, when the sweep reaches it. It then adds
one, in its own era, to all the groups whose windows hold it, which are neighbours.

Count ``g + half`` of an era belongs to group ``g``. Nothing wraps round the year while counting: a
window that does has a second count, past the other end.
"""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, add_lanes
from xbias.kernels.sorting import Sorted

_LANES = np.uint64(LANES)
_CACHE_LINE = 64
#: A step's label is its year times this, plus its group.
_MOST_GROUPS = np.uint32(2**16)
#: Eras are added up so many at a time, which the usual rolling windows do not pass.
_ERAS_AT_ONCE = 4


class _Counts(NamedTuple):
    #: The counts of each era in turn, and then those of an era that stays empty.
    seen: np.ndarray
    #: By year: where its own era starts in ``seen``, and where those of its rolling window do.
    own_era: np.ndarray
    eras: np.ndarray
    #: Each group's second count, or one that stays 0.
    wrapped: np.ndarray
    #: A window's width of ones, after LANES zeros and before more.
    ones: np.ndarray
    half: np.uint64


def window_ranks(
    rows: Sorted,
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
    (cells, length), counts = rows.steps.shape, _no_counts(cuts, half, spans)
    tau, sizes = np.empty((cells, length)), np.empty((cells, len(cuts), len(spans)))
    room = np.empty(length, np.uint32), np.empty(length, np.int32)
    labels = year * _MOST_GROUPS + group
    _rank(rows.values, rows.steps, rows.counts, labels, cuts, spans, *counts, *room, tau, sizes)
    return tau, sizes


def _no_counts(cuts: np.ndarray, half: int, spans: np.ndarray) -> _Counts:
    groups, width = len(cuts), 2 * half + 1
    largest = width * (cuts[:, -1] - cuts[:, 0]).max()
    dtype = np.dtype(np.uint16 if largest < 2**16 else np.uint32)
    edges = np.unique(spans[:, :2])
    stride = ((groups + width) // LANES + 4) * LANES
    spare = np.empty(len(edges) * stride + _CACHE_LINE, dtype)
    # A vector that straddles two cache lines is slow to read back.
    seen = spare[-spare.ctypes.data % _CACHE_LINE // dtype.itemsize :]

    own_era = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    first, stop = np.searchsorted(edges, spans[:, :2].T)[..., None]
    most = -(-(stop - first).max() // _ERAS_AT_ONCE) * _ERAS_AT_ONCE
    eras = first + np.arange(most if len(spans) > 1 else 1)
    eras = np.repeat(np.where(eras < stop, eras, len(edges) - 1), spans[:, 3] - spans[:, 2], axis=0)

    ones, wrapped = np.zeros(width + 4 * LANES, dtype), np.full(groups, stride - 1, np.uint32)
    ones[LANES : LANES + width] = 1
    wrapped[:half], wrapped[groups - half :] = np.arange(half) + groups + half, np.arange(half)
    own_offset, offsets = ((each * stride).astype(np.uint32) for each in (own_era, eras))
    return _Counts(seen, own_offset, offsets, wrapped, ones, np.uint64(half))


@kernel
def _rank(
    ordered: np.ndarray,
    origins: np.ndarray,
    present: np.ndarray,
    label_of: np.ndarray,
    cuts: np.ndarray,
    spans: np.ndarray,
    seen: np.ndarray,
    own_era: np.ndarray,
    eras: np.ndarray,
    wrapped: np.ndarray,
    ones: np.ndarray,
    half: np.uint64,
    labels: np.ndarray,
    twice_rank: np.ndarray,
    tau: np.ndarray,
    sizes: np.ndarray,
) -> None:
    counts = _Counts(seen, own_era, eras, wrapped, ones, half)
    for cell in range(tau.shape[0]):
        row, steps, count = tau[cell], origins[cell], np.uint64(present[cell])
        # In the sweep itself, each count would wait for these loads.
        for place in range(count):
            labels[place] = label_of[steps[place]]
        _sweep(ordered[cell], steps, count, labels, counts, twice_rank)
        for group in range(cuts.shape[0]):
            for span in range(spans.shape[0]):
                first, stop = spans[span, 2], spans[span, 3]
                size = _count(counts, np.uint32(first * _MOST_GROUPS + group))
                sizes[cell, group, span] = size
                for step in range(np.uint64(cuts[group, first]), np.uint64(cuts[group, stop])):
                    row[step] = twice_rank[step] / (2.0 * (size - 1)) if size > 1 else 0.5
        for missing in range(count, np.uint64(steps.size)):
            row[steps[missing]] = np.nan


@inlined
def _sweep(
    values: np.ndarray,
    steps: np.ndarray,
    count: np.uint64,
    labels: np.ndarray,
    counts: _Counts,
    twice_rank: np.ndarray,
) -> None:
    """Give each step twice its mid-rank from 0, and leave the windows' sizes in ``counts``."""
    for lane in range(np.uint64(counts.seen.size)):
        counts.seen[lane] = 0
    place = np.uint64(0)
    while place < count:
        while place + ONE < count and values[place] != values[place + ONE]:
            twice_rank[steps[place]] = 2 * _count(counts, labels[place])
            _enter(counts, labels[place])
            place += ONE
        stop = place + ONE
        while stop < count and values[stop] == values[place]:
            stop += ONE
        for tied in range(place, stop):
            twice_rank[steps[tied]] = _count(counts, labels[tied]) - 1
        for tied in range(place, stop):
            _enter(counts, labels[tied])
        for tied in range(place, stop):
            twice_rank[steps[tied]] += _count(counts, labels[tied])
        place = stop


@inlined
def _count(counts: _Counts, label: np.uint32) -> np.int64:
    year, group = label // _MOST_GROUPS, label % _MOST_GROUPS
    total, first, second = np.uint64(0), group + counts.half, counts.wrapped[group]
    if counts.eras.shape[1] == 1:
        return np.int64(counts.seen[first] + counts.seen[second])
    done = np.uint64(0)
    while done < np.uint64(counts.eras.shape[1]):
        for each in range(np.uint64(_ERAS_AT_ONCE)):
            era = counts.eras[year, done + each]
            total += counts.seen[era + first] + counts.seen[era + second]
        done += np.uint64(_ERAS_AT_ONCE)
    return np.int64(total)


@inlined
def _enter(counts: _Counts, label: np.uint32) -> None:
    """Add one to the count of each window that holds the step with this label."""
    at = np.uint64(counts.own_era[label // _MOST_GROUPS] + label % _MOST_GROUPS)
    if counts.half == 0:
        counts.seen[at] += 1
        return
    offset = at % _LANES
    start, first_one = at - offset, _LANES - offset
    # Spelt out for the usual window: a loop would cost more than the additions.
    for lane in (np.uint64(0), _LANES, _LANES + _LANES):
        add_lanes(counts.seen, start + lane, counts.ones, first_one + lane)
    if counts.half > _LANES:
        for more in range(np.uint64(3 * LANES), counts.half + counts.half + _LANES, _LANES):
            add_lanes(counts.seen, start + more, counts.ones, first_one + more)
