"""Blending the fine patterns of the analogue days of the coarse cells round a fine one."""

from typing import Any

import numpy as np

from xbias.kernels.compile import inlined, kernel


@kernel
def blend(
    ref: np.ndarray,
    smooth_ref: np.ndarray,
    ref_month: np.ndarray,
    smooth: np.ndarray,
    month: np.ndarray,
    days: np.ndarray,
    starts: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    most_scale: float,
    fewest: int,
    expected: np.ndarray,
) -> None:
    """Give ``smooth`` (cells, steps) each cell's usual departure from it, and the day's own.

    A departure is that of ``ref`` from ``smooth_ref``. With a ``most_scale`` above 0 it is a ratio,
    and else a difference. The weights, up to four a cell, are a CSR matrix over the rows of
    ``days``, where -1 is no day. A month round which a cell has under ``fewest`` values gives NaN.
    ``expected`` gets the values with the usual departure alone.
    """
    steps, length, ratios = smooth.shape[1], ref.shape[1], most_scale > 0
    # The entry before the first is that of no day.
    odd, inverse = np.zeros(length + 1, ref.dtype), np.zeros(length + 1, ref.dtype)
    total, tiny = np.empty(steps, smooth.dtype), smooth.dtype.type(1e-30)
    means = np.zeros(max(steps, length), smooth.dtype)
    rows, shares = np.empty(4, np.int64), np.empty(4, smooth.dtype)
    usual, basis, sums = np.empty(12, ref.dtype), np.empty(12, ref.dtype), np.empty((3, 12))
    zero, one, most = total.dtype.type(0), total.dtype.type(1), total.dtype.type(most_scale)
    runs, ref_runs = _month_runs(month), _month_runs(ref_month)
    for cell in range(len(ref)):
        observed, around, out = ref[cell], smooth_ref[cell], smooth[cell]
        if not _usual_departures(
            observed, around, ref_month, ref_runs, ratios, fewest, sums, usual, basis
        ):
            out[:] = np.nan
            continue
        _by_step(usual, ref_month, ref_runs, means)
        for day in range(np.uint64(length)):
            level, mean = around[day], means[day]
            departure = observed[day] - (level * mean if ratios else level + mean)
            odd[day + np.uint64(1)] = zero if np.isnan(departure) else departure
        for day in range(np.uint64(length * ratios)):
            inverse[day + np.uint64(1)] = one / around[day] if around[day] > 0 else zero
        # A cell with fewer than four corners repeats its last, without weight.
        for corner in range(4):
            entry = min(starts[cell] + corner, starts[cell + 1] - 1)
            rows[corner] = corners[entry]
            shares[corner] = weights[entry] * (entry == starts[cell] + corner)
        first, second, third, fourth = days[rows[0]], days[rows[1]], days[rows[2]], days[rows[3]]
        p, q, r, s = shares[0], shares[1], shares[2], shares[3]
        for step in range(np.uint64(steps)):
            a, b = np.uint32(first[step] + 1), np.uint32(second[step] + 1)
            c, d = np.uint32(third[step] + 1), np.uint32(fourth[step] + 1)
            if ratios:
                level = out[step]
                total[step] = (
                    p * min(level * inverse[a], most) * odd[a]
                    + q * min(level * inverse[b], most) * odd[b]
                    + r * min(level * inverse[c], most) * odd[c]
                    + s * min(level * inverse[d], most) * odd[d]
                )
            else:
                total[step] = p * odd[a] + q * odd[b] + r * odd[c] + s * odd[d]
        # Different days average out, so their sum is scaled to keep the variance of one.
        for step in range(np.uint64(steps)):
            a, b, c, d = first[step], second[step], third[step], fourth[step]
            norm = (
                (p if a >= 0 else zero) * (p + _twice(a, b, q) + _twice(a, c, r) + _twice(a, d, s))
                + (q if b >= 0 else zero) * (q + _twice(b, c, r) + _twice(b, d, s))
                + (r if c >= 0 else zero) * (r + _twice(c, d, s))
                + (s if d >= 0 else zero) * s
            )
            total[step] /= np.sqrt(max(norm, tiny))
        plain = expected[cell]
        _by_step(usual, month, runs, plain)
        if ratios:
            _by_step(basis, month, runs, means)
        for step in range(np.uint64(steps)):
            level, mean = out[step], plain[step]
            # The little rain of a dry season is not scaled up without limit either.
            level += (mean - one) * min(level, most * means[step]) if ratios else mean
            plain[step], value = level, level + total[step]
            out[step] = zero if ratios and value < 0 else value


@inlined
def _by_step(monthly: np.ndarray, month: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """Spread monthly values over the steps, whose loops can then use vector instructions."""
    for run in range(runs.size - 1):
        value = monthly[month[runs[run]]]
        for step in range(runs[run], runs[run + 1]):
            out[step] = value


@inlined
def _twice(day: int, other: int, weight: Any) -> Any:
    return weight + weight if day == other else weight - weight


@kernel
def _month_runs(month: np.ndarray) -> np.ndarray:
    """Give the first step of each run of one month, and the end of the last."""
    starts, count = np.empty(month.size + 1, np.uint64), 0
    for step in range(month.size + 1):
        if step in (0, month.size) or month[step] != month[step - 1]:
            starts[count] = step
            count += 1
    return starts[:count]


@kernel
def centre(values: np.ndarray, expected: np.ndarray, edges: np.ndarray, most_factor: float) -> None:
    """Give each cell's ``values`` the mean of ``expected`` between each two steps of ``edges``.

    That is done by a factor within ``most_factor``, or if that is 0 by a difference.
    """
    for cell in range(len(values)):
        for run in range(edges.size - 1):
            own, wanted = values[cell, edges[run] : edges[run + 1]], expected[cell, edges[run] :]
            found, total, count = 0.0, 0.0, 0
            for step in range(np.uint64(own.size)):
                if not np.isnan(own[step]):
                    found, total, count = found + own[step], total + wanted[step], count + 1
            factor, shift = 1.0, 0.0
            if most_factor > 0 and found > 0:
                factor = min(max(total / found, 1 / most_factor), most_factor)
            elif most_factor == 0 and count > 0:
                shift = (total - found) / count
            for step in range(np.uint64(own.size)):
                own[step] = own[step] * factor + shift


@inlined
def _usual_departures(
    observed: np.ndarray,
    around: np.ndarray,
    month: np.ndarray,
    runs: np.ndarray,
    ratios: bool,
    fewest: int,
    sums: np.ndarray,
    usual: np.ndarray,
    basis: np.ndarray,
) -> bool:
    """Fill ``usual`` for each month with half of each neighbour, and ``basis`` with its total."""
    for each in range(12):
        sums[0, each] = sums[1, each] = sums[2, each] = 0.0
    for run in range(runs.size - 1):
        current, own, smooth, count = month[runs[run]], 0.0, 0.0, 0
        for day in range(runs[run], runs[run + 1]):
            if not np.isnan(observed[day] + around[day]):
                own, smooth, count = own + observed[day], smooth + around[day], count + 1
        sums[0, current] += own
        sums[1, current] += smooth
        sums[2, current] += count
    found = False
    for each in range(12):
        own, smooth, held = _round(sums, 0, each), _round(sums, 1, each), _round(sums, 2, each)
        mean = (own / smooth if smooth > 0 else 1.0) if ratios else (own - smooth) / held
        usual[each], basis[each] = mean if held >= fewest else np.nan, smooth
        found |= held >= fewest
    return found


@inlined
def _round(sums: np.ndarray, row: int, month: int) -> float:
    return sums[row, month] + (sums[row, (month + 1) % 12] + sums[row, (month + 11) % 12]) / 2
