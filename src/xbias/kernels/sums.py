"""Sums and trends within moving windows. ``kernels.order`` explains the layout."""

import numpy as np

from xbias.kernels.bits import ONE, popcount
from xbias.kernels.compile import element, inlined, kernel

_WORD = np.uint64(64)


@inlined
def _add_up(values: np.ndarray, first: int, stop: int) -> tuple[float, float]:
    total = count = 0.0
    for step in range(np.uint64(first), np.uint64(stop)):
        value = values[step]
        total += value if value == value else 0.0
        count += value == value
    return total, count


@kernel
def _widen(totals: np.ndarray, half: int, running: np.ndarray) -> None:
    """Turn each group's row of totals into its window's, in place.

    Differences of running sums are used because they leave a window of zeros exactly zero.
    """
    groups, columns = totals.shape
    if half == 0:
        return
    running[0], group = 0.0, (-half - 1) % groups
    for row in range(groups + 2 * half):
        group = group + 1 if group + 1 < groups else 0
        for column in range(np.uint64(columns)):
            running[row + 1, column] = running[row, column] + totals[group, column]
    for group in range(groups):
        for column in range(np.uint64(columns)):
            totals[group, column] = running[group + 2 * half + 1, column] - running[group, column]


@kernel
def window_sums(
    values: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill ``sums`` and ``counts`` (cells, groups, spans) from the values that are present."""
    groups = cuts.shape[0]
    running = np.empty((groups + 2 * half + 1, spans.shape[0]))
    for cell in range(values.shape[0]):
        row = values[cell]
        for group in range(groups):
            for span in range(spans.shape[0]):
                first, stop = cuts[group, spans[span, 0]], cuts[group, spans[span, 1]]
                sums[cell, group, span], counts[cell, group, span] = _add_up(row, first, stop)
        _widen(sums[cell], half, running)
        _widen(counts[cell], half, running)


@kernel
def window_counts(
    values: np.ndarray,
    limit: np.ndarray | float,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill ``counts`` (cells, groups, spans) with the number of values from ``limit`` up."""
    groups = cuts.shape[0]
    running = np.empty((groups + 2 * half + 1, spans.shape[0]))
    marks = np.zeros(values.shape[1] // 64 + 1, np.uint64)
    before = np.empty(marks.size, np.int64)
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


@kernel
def window_trends(
    values: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    years: np.ndarray,
    degree: int,
    floor: float,
    trend: np.ndarray,
) -> None:
    """Fill ``trend`` with the polynomial through the yearly means of each value's window.

    Years weigh as many values as they have. If ``floor`` is positive, the trend stays above
    that share of the window's mean.
    """
    groups, year_count = cuts.shape[0], years.size
    sums, counts = np.empty((groups, year_count)), np.empty((groups, year_count))
    running = np.empty((groups + 2 * half + 1, year_count))
    work = np.empty((3, year_count))
    for cell in range(values.shape[0]):
        row = values[cell]
        for group in range(groups):
            for year in range(year_count):
                first, stop = cuts[group, year], cuts[group, year + 1]
                sums[group, year], counts[group, year] = _add_up(row, first, stop)
        _widen(sums, half, running)
        _widen(counts, half, running)
        for group in range(groups):
            for span in range(spans.shape[0]):
                first, stop = spans[span, 0], spans[span, 1]
                mean = _fit_polynomial(sums[group], counts[group], years, first, stop, degree, work)
                lowest = floor * mean if floor > 0 else -np.inf
                for year in range(spans[span, 2], spans[span, 3]):
                    level = max(work[0, year], lowest)
                    for step in range(
                        np.uint64(cuts[group, year]), np.uint64(cuts[group, year + 1])
                    ):
                        trend[cell, step] = level


@inlined
def _fit_polynomial(
    sums: np.ndarray,
    counts: np.ndarray,
    years: np.ndarray,
    first: int,
    stop: int,
    degree: int,
    work: np.ndarray,
) -> float:
    """Put the weighted least-squares fit in ``work[0]`` and return the mean.

    The polynomials are built orthogonal by the Stieltjes recurrence, so no system is solved.
    """
    fitted, current, previous = work[0], work[1], work[2]
    window = range(np.uint64(first), np.uint64(stop))
    total = norm = moment = 0.0
    filled = 0
    for year in window:
        total += sums[year]
        norm += counts[year]
        moment += counts[year] * years[year]
        filled += counts[year] > 0
    mean = total / norm
    for year in window:
        fitted[year], current[year], previous[year] = mean, 1.0, 0.0
    growth = 0.0
    for _ in range(min(degree, filled - 1)):
        centre, last_norm = moment / norm, norm
        projection = norm = moment = 0.0
        for year in window:
            value = (years[year] - centre) * current[year] - growth * previous[year]
            previous[year], current[year] = current[year], value
            weighted = counts[year] * value * value
            norm += weighted
            moment += weighted * years[year]
            projection += value * (sums[year] - counts[year] * mean)
        coefficient, growth = projection / norm, norm / last_norm
        for year in window:
            fitted[year] += coefficient * current[year]
    return mean
