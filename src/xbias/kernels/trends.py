"""Trends through the yearly means of moving windows.

The steps may be in any order: ``case`` is each one's index into a table of (years, groups).
``half`` is as in ``order``, and ``spans`` as in ``ranks``. Years weigh as many values as they have.
The innermost loops go over the groups, so that they use vector instructions.
"""

import numpy as np

from xbias.kernels.bits import ONE, choose
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.sums import add_by_case


@inlined
def _widen(table: np.ndarray, half: int, running: np.ndarray) -> None:
    """Turn each row's totals by group into those by window, in place, as ``sums`` does."""
    rows, groups = table.shape
    width = np.uint64(2 * half + 1)
    for row in range(rows if half else 0):
        total, group = 0.0, np.uint64(groups - half)
        running[0] = 0.0
        for entered in range(np.uint64(groups + 2 * half)):
            group = choose(group < np.uint64(groups), group, np.uint64(0))
            total += table[row, group]
            running[entered + ONE] = total
            group += ONE
        for own in range(np.uint64(groups)):
            table[row, own] = running[own + width] - running[own]


def window_lines(
    values: np.ndarray,
    case: np.ndarray,
    years: np.ndarray,
    groups: int,
    half: int,
    spans: np.ndarray,
) -> np.ndarray:
    """Give each window's mean, its mean year, and the slope by year: (3, cells, groups, spans).

    ``years`` are whole numbers. A window that holds one of them has the slope 0.
    """
    lines = np.empty((3, len(values), groups, len(spans)))
    room = np.empty((2, len(years) * groups)), np.empty((5, groups)), np.empty(2 * groups + 1)
    _lines(values, case, years, half, spans, *room, lines)
    return lines


@kernel
def _lines(
    values: np.ndarray,
    case: np.ndarray,
    years: np.ndarray,
    half: int,
    spans: np.ndarray,
    yearly: np.ndarray,
    moments: np.ndarray,
    running: np.ndarray,
    lines: np.ndarray,
) -> None:
    groups, sums, counts = np.uint64(moments.shape[1]), yearly[0], yearly[1]
    n, t, tt, x, xt = moments[0], moments[1], moments[2], moments[3], moments[4]
    for cell in range(values.shape[0]):
        add_by_case(values[cell], values[cell], case, sums, counts)
        for span in range(spans.shape[0]):
            first, stop = np.uint64(spans[span, 0]), np.uint64(spans[span, 1])
            for g in range(groups):
                n[g] = t[g] = tt[g] = x[g] = xt[g] = 0.0
            for year in range(first, stop):
                time, row = years[year] - years[first], np.uint64(year) * groups
                for g in range(groups):
                    count, total = counts[row + g], sums[row + g]
                    n[g] += count
                    t[g] += count * time
                    tt[g] += count * time * time
                    x[g] += total
                    xt[g] += total * time
            _widen(moments, half, running)
            for g in range(groups):
                spread = n[g] * tt[g] - t[g] * t[g]
                lines[0, cell, g, span] = x[g] / n[g]
                lines[1, cell, g, span] = t[g] / n[g] + years[first]
                lines[2, cell, g, span] = (n[g] * xt[g] - t[g] * x[g]) / spread if spread else 0.0


@kernel
def read_lines(
    starts: np.ndarray, slopes: np.ndarray, window: np.ndarray, year: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` (cells, steps) from lines (cells, windows), by each step's window and year."""
    for cell in range(out.shape[0]):
        for step in range(np.uint64(window.size)):
            out[cell, step] = starts[cell, window[step]] + slopes[cell, window[step]] * year[step]


def window_polynomials(
    values: np.ndarray,
    case: np.ndarray,
    years: np.ndarray,
    groups: int,
    half: int,
    spans: np.ndarray,
    degree: int,
    floor: float,
) -> np.ndarray:
    """Give each step the value of its window's polynomial.

    If ``floor`` is positive, that stays above this share of the window's mean.
    """
    trend, tables = np.empty(values.shape), np.empty((5, len(years), groups))
    flat, room = tables.reshape(5, -1), (np.empty((8, groups)), np.empty(2 * groups + 1))
    _polynomials(values, case, years, half, spans, degree, floor, tables, flat, *room, trend)
    return trend


@kernel
def _polynomials(
    values: np.ndarray,
    case: np.ndarray,
    years: np.ndarray,
    half: int,
    spans: np.ndarray,
    degree: int,
    floor: float,
    tables: np.ndarray,
    flat: np.ndarray,
    by_group: np.ndarray,
    running: np.ndarray,
    trend: np.ndarray,
) -> None:
    """``flat`` is a view of ``tables``: sums, counts, the fit, and two polynomials."""
    fitted, levels, mean = tables[2], flat[2], by_group[0]
    for cell in range(values.shape[0]):
        add_by_case(values[cell], values[cell], case, flat[0], flat[1])
        _widen(tables[0], half, running)
        _widen(tables[1], half, running)
        for span in range(spans.shape[0]):
            _fit_polynomials(tables, years, spans[span], degree, by_group)
            for year in range(spans[span, 2], spans[span, 3] if floor > 0 else 0):
                for g in range(np.uint64(mean.size)):
                    fitted[year, g] = max(fitted[year, g], floor * mean[g])
        for step in range(np.uint64(case.size)):
            trend[cell, step] = levels[case[step]]


@kernel
def divide_by_trend(
    values: np.ndarray, amounts: np.ndarray, trend: np.ndarray, level: np.ndarray, out: np.ndarray
) -> None:
    """Bring ``amounts`` from their trend to ``level``. Where any is 0, give ``values``."""
    for cell in range(out.shape[0]):
        for step in range(np.uint64(out.shape[1])):
            amount, own, wanted = amounts[cell, step], trend[cell, step], level[cell, step]
            scalable = (own > 0) & (wanted > 0) & (amount != 0)
            out[cell, step] = choose(scalable, amount / own * wanted, values[cell, step])


@inlined
def _fit_polynomials(
    tables: np.ndarray, years: np.ndarray, span: np.ndarray, degree: int, by_group: np.ndarray
) -> None:
    """Fit each group by weighted least squares, and leave its mean in ``by_group[0]``.

    The polynomials are built orthogonal by the Stieltjes recurrence, so no system is solved.
    """
    sums, counts, fitted, current, previous = tables[0], tables[1], tables[2], tables[3], tables[4]
    mean, norm, moment, filled = by_group[0], by_group[1], by_group[2], by_group[3]
    centre, growth, last_norm, projection = by_group[4], by_group[5], by_group[6], by_group[7]
    window, own = range(span[0], span[1]), range(span[2], span[3])
    groups = range(np.uint64(mean.size))
    for g in groups:
        mean[g] = norm[g] = moment[g] = filled[g] = growth[g] = 0.0
    for year in window:
        time = years[year]
        for g in groups:
            total, count = sums[year, g], counts[year, g]
            mean[g] += total
            norm[g] += count
            moment[g] += count * time
            filled[g] += count > 0
        for g in groups:
            current[year, g], previous[year, g] = 1.0, 0.0
    for g in groups:
        mean[g] /= norm[g]
    for year in own:
        for g in groups:
            fitted[year, g] = mean[g]
    for power in range(1, degree + 1):
        for g in groups:
            centre[g], last_norm[g] = moment[g] / norm[g], norm[g]
            projection[g] = norm[g] = moment[g] = 0.0
        for year in window:
            time = years[year]
            for g in groups:
                value = (time - centre[g]) * current[year, g] - growth[g] * previous[year, g]
                previous[year, g], current[year, g] = current[year, g], value
            for g in groups:
                value, count = current[year, g], counts[year, g]
                projection[g] += value * (sums[year, g] - count * mean[g])
                norm[g] += count * value * value
                moment[g] += count * value * value * time
        for g in groups:
            projection[g], growth[g] = projection[g] / norm[g], norm[g] / last_norm[g]
        for year in own:
            for g in groups:
                level = fitted[year, g]
                raised = level + projection[g] * current[year, g]
                fitted[year, g] = choose(power < filled[g], raised, level)
