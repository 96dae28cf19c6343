"""Blending the fine patterns of the analogue days of the coarse cells round a fine one."""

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
    and else a difference. The weights are a CSR matrix over the rows of ``days``, where -1 is no
    day. A month round which a cell has under ``fewest`` values gives NaN. ``expected`` gets
    the values with the usual departure alone.
    """
    steps, length, ratios = smooth.shape[1], ref.shape[1], most_scale > 0
    # The entry before the first is that of no day.
    odd, inverse = np.zeros(length + 1, ref.dtype), np.zeros(length + 1, ref.dtype)
    total, norm = np.empty(steps, smooth.dtype), np.empty(steps, smooth.dtype)
    usual, basis, sums = np.empty(12, ref.dtype), np.empty(12, ref.dtype), np.empty((3, 12))
    zero, one, most = total.dtype.type(0), total.dtype.type(1), total.dtype.type(most_scale)
    for cell in range(len(ref)):
        observed, around, out = ref[cell], smooth_ref[cell], smooth[cell]
        if not _usual_departures(observed, around, ref_month, ratios, fewest, sums, usual, basis):
            out[:] = np.nan
            continue
        for day in range(np.uint64(length)):
            mean, level = usual[ref_month[day]], around[day]
            departure = observed[day] - (level * mean if ratios else level + mean)
            odd[day + np.uint64(1)] = zero if np.isnan(departure) else departure
            inverse[day + np.uint64(1)] = one / level if level > 0 else zero
        total[:], norm[:] = 0, 0
        for entry in range(starts[cell], starts[cell + 1]):
            chosen, weight = days[corners[entry]], total.dtype.type(weights[entry])
            if ratios:
                for step in range(np.uint64(steps)):
                    at = np.uint32(chosen[step] + 1)
                    total[step] += weight * min(out[step] * inverse[at], most) * odd[at]
            else:
                for step in range(np.uint64(steps)):
                    total[step] += weight * odd[np.uint32(chosen[step] + 1)]
            # Different days average out, so their sum is scaled to keep the variance of one.
            for other in range(starts[cell], entry + 1):
                same = days[corners[other]]
                both = total.dtype.type(weights[entry] * weights[other] * (1 + (other < entry)))
                for step in range(np.uint64(steps)):
                    norm[step] += both if (chosen[step] == same[step]) & (same[step] >= 0) else zero
        for step in range(np.uint64(steps)):
            total[step] = total[step] / np.sqrt(norm[step]) if norm[step] > 0 else zero
        for step in range(np.uint64(steps)):
            level, mean = out[step], usual[month[step]]
            # The little rain of a dry season is not scaled up without limit either.
            rain = level + (mean - one) * min(level, most * basis[month[step]])
            expected[cell, step] = rain if ratios else level + mean
            out[step] = expected[cell, step] + total[step]
            out[step] = zero if ratios and out[step] < 0 else out[step]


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
    ratios: bool,
    fewest: int,
    sums: np.ndarray,
    usual: np.ndarray,
    basis: np.ndarray,
) -> bool:
    """Fill ``usual`` for each month with half of each neighbour, and ``basis`` with its total."""
    for each in range(12):
        sums[0, each] = sums[1, each] = sums[2, each] = 0.0
    day = 0
    while day < month.size:
        current, own, smooth, count = month[day], 0.0, 0.0, 0.0
        while day < month.size and month[day] == current:
            if not np.isnan(observed[day] + around[day]):
                own, smooth, count = own + observed[day], smooth + around[day], count + 1
            day += 1
        sums[0, current] += own
        sums[1, current] += smooth
        sums[2, current] += count
    found = False
    for each in range(12):
        own, smooth, count = _round(sums, 0, each), _round(sums, 1, each), _round(sums, 2, each)
        mean = (own / smooth if smooth > 0 else 1.0) if ratios else (own - smooth) / count
        usual[each], basis[each] = mean if count >= fewest else np.nan, smooth
        found |= count >= fewest
    return found


@inlined
def _round(sums: np.ndarray, row: int, month: int) -> float:
    return sums[row, month] + (sums[row, (month + 1) % 12] + sums[row, (month + 11) % 12]) / 2
