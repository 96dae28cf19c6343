"""Sums within moving windows. ``kernels.order`` explains the layout."""

from math import prod

import numpy as np

from xbias.kernels.bits import ONE, choose, popcount
from xbias.kernels.compile import element, inlined, kernel

_WORD = np.uint64(64)
Four = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inlined
def _add_up(
    values: np.ndarray, cells: Four, first: int, stop: int
) -> tuple[float, float, float, float]:
    """Sum a run of steps in four cells at once, since each addition waits for the one before."""
    a = b = c = d = 0.0
    for step in range(np.uint64(first), np.uint64(stop)):
        a, b = a + _or_zero(values[cells[0], step]), b + _or_zero(values[cells[1], step])
        c, d = c + _or_zero(values[cells[2], step]), d + _or_zero(values[cells[3], step])
    return a, b, c, d


@inlined
def _or_zero(value: float) -> float:
    return choose(value == value, value, 0.0)


@inlined
def _widen(totals: np.ndarray, half: int, running: np.ndarray) -> None:
    """Turn each group's row of totals into its window's, in place.

    Differences of running sums are used because they leave a window of zeros exactly zero.
    """
    groups, columns = totals.shape
    if half == 0:
        return
    for column in range(np.uint64(columns)):
        running[0, column] = 0.0
    group = (-half - 1) % groups
    for row in range(groups + 2 * half):
        group = group + 1 if group + 1 < groups else 0
        for column in range(np.uint64(columns)):
            running[row + 1, column] = running[row, column] + totals[group, column]
    for group in range(groups):
        for column in range(np.uint64(columns)):
            totals[group, column] = running[group + 2 * half + 1, column] - running[group, column]


def window_sums(
    values: np.ndarray, cuts: np.ndarray, half: int, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sum and count the values that are present in each window: (cells, groups, spans)."""
    values = np.ascontiguousarray(values, float)
    sums = np.empty((len(values), len(cuts), len(spans)))
    _sums(values, cuts, half, spans, np.empty((len(cuts) + 2 * half + 1, len(spans))), sums)
    return sums, window_counts(values, -np.inf, cuts, half, spans)


@kernel
def _sums(
    values: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    running: np.ndarray,
    sums: np.ndarray,
) -> None:
    last = np.uint64(values.shape[0] - 1)
    for cell in range(np.uint64(0), np.uint64(values.shape[0]), np.uint64(4)):
        a, b = np.uint64(cell), min(cell + np.uint64(1), last)
        c, d = min(cell + np.uint64(2), last), min(cell + np.uint64(3), last)
        for group in range(cuts.shape[0]):
            for span in range(spans.shape[0]):
                first, stop = cuts[group, spans[span, 0]], cuts[group, spans[span, 1]]
                found = _add_up(values, (a, b, c, d), first, stop)
                sums[a, group, span], sums[b, group, span] = found[0], found[1]
                sums[c, group, span], sums[d, group, span] = found[2], found[3]
    for each in range(values.shape[0]):
        _widen(sums[each], half, running)


def window_counts(
    values: np.ndarray, limit: np.ndarray | float, cuts: np.ndarray, half: int, spans: np.ndarray
) -> np.ndarray:
    """Count the values from ``limit`` up in each window: (cells, groups, spans)."""
    counts, words = np.empty((len(values), len(cuts), len(spans))), values.shape[1] // 64 + 1
    running = np.empty((len(cuts) + 2 * half + 1, len(spans)))
    room = running, np.empty(words, np.uint64), np.empty(words, np.int64)
    _counts(values, limit, cuts, half, spans, *room, counts)
    return counts


@kernel
def _counts(
    values: np.ndarray,
    limit: np.ndarray | float,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    running: np.ndarray,
    marks: np.ndarray,
    before: np.ndarray,
    counts: np.ndarray,
) -> None:
    groups = cuts.shape[0]
    for cell in range(values.shape[0]):
        _mark_from(values[cell], element(limit, cell), marks, before)
        for group in range(groups):
            for span in range(spans.shape[0]):
                first, stop = cuts[group, spans[span, 0]], cuts[group, spans[span, 1]]
                count = _marked(marks, before, stop) - _marked(marks, before, first)
                counts[cell, group, span] = count
        _widen(counts[cell], half, running)


@inlined
def _mark_from(
    row: np.ndarray, limits: np.ndarray | float, marks: np.ndarray, before: np.ndarray
) -> None:
    """Set a bit for each value from its limit up, and count the bits before each word."""
    total, steps = np.uint64(0), np.uint64(row.size)
    for word in range(np.uint64(marks.size)):
        first, bits = word * _WORD, np.uint64(0)
        for bit in range(min(_WORD, steps - first)):
            bits |= np.uint64(row[first + bit] >= element(limits, first + bit)) << bit
        marks[word], before[word] = bits, total
        total += popcount(bits)


@inlined
def _marked(marks: np.ndarray, before: np.ndarray, stop: int) -> int:
    """Count the bits set before ``stop``."""
    word, bit = np.uint64(stop) // _WORD, np.uint64(stop) % _WORD
    return before[word] + np.int64(popcount(marks[word] & ((ONE << bit) - ONE)))


def sums_by_case(
    values: np.ndarray, case: np.ndarray, shape: tuple[int, ...], known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Sum and count ``values`` (cells, steps) by each step's ``case``, a flat index into ``shape``.

    The steps, which may be in any order, count where ``known`` is not NaN, or else ``values``.
    """
    values = np.ascontiguousarray(values, float)
    known = values if known is None else np.ascontiguousarray(known, float)
    sums, counts = np.empty((2, len(values), prod(shape)))
    _sums_by_case(values, known, np.asarray(case, np.uint32), sums, counts)
    return sums.reshape(len(values), *shape), counts.reshape(len(values), *shape)


@kernel
def _sums_by_case(
    values: np.ndarray, known: np.ndarray, case: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    for cell in range(values.shape[0]):
        add_by_case(values[cell], known[cell], case, sums[cell], counts[cell])


@inlined
def add_by_case(
    row: np.ndarray, known: np.ndarray, case: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Do the work of ``sums_by_case`` for one cell."""
    for each in range(np.uint64(sums.size)):
        sums[each] = counts[each] = 0.0
    for step in range(np.uint64(case.size)):
        own, value, present = case[step], row[step], known[step] == known[step]
        sums[own] += choose(present, value, 0.0)
        counts[own] += present
