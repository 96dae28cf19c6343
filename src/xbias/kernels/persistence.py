"""Time scales of a daily series: measuring them, filtering them, and handing out values anew.

Series are (cells, days) in the order of time, with NaN on the days that are missing. Scale ``b``
holds the periods of about ``2**(b + 1)`` to ``2**(b + 2)`` days, and the last all longer ones.
A day's anomaly is its value less its ``mean``, over its standard ``deviation``.
"""

import numpy as np

from xbias.kernels.bits import ONE, choose
from xbias.kernels.compile import inlined, kernel, summing

#: A mean counts if more than this share of its days is present.
PRESENT_SHARE = 0.7
#: Anomalies count up to this many standard deviations, so that spikes do not set the shares.
LARGEST_ANOMALY = 5.0
#: A loop over a run of days goes on to a multiple of this, which vectors cover without a rest.
_STRIDE = 32


@inlined
def _whole_strides(first: int, stop: int) -> range:
    days = (stop - first + _STRIDE - 1) // _STRIDE * _STRIDE
    return range(np.uint64(first), np.uint64(first + days))


@inlined
def _standardise(
    values: np.ndarray, mean: np.ndarray, deviation: np.ndarray, out: np.ndarray, held: np.ndarray
) -> None:
    """Give the anomalies, with 0 for the missing, and mark the others with 1 in ``held``."""
    for day in range(np.uint64(values.size)):
        anomaly = (values[day] - mean[day]) / deviation[day]
        anomaly = choose(anomaly > LARGEST_ANOMALY, LARGEST_ANOMALY, anomaly)
        anomaly = choose(anomaly < -LARGEST_ANOMALY, -LARGEST_ANOMALY, anomaly)
        out[day], held[day] = choose(anomaly == anomaly, anomaly, 0.0), anomaly == anomaly


def haar_variances(
    values: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    runs: np.ndarray,
    scales: int,
    cases: int,
) -> np.ndarray:
    """Sum and count the days' variances at each scale: (2, cells, scales, cases).

    At scale ``b`` that is a quarter of the squared difference between the mean anomalies of the
    ``2**b`` days before a day and from it. At the last, it is the square of the mean round the day.
    A row of ``runs`` is a first day, a stop and their case.
    """
    out, room = np.zeros((2, len(values), scales, cases)), np.zeros((2, values.shape[1] + _STRIDE))
    _haar_variances(values, mean, deviation, runs, *room, *out)
    return out


@kernel
def _haar_variances(
    values: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    runs: np.ndarray,
    sums: np.ndarray,
    held: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
) -> None:
    days, last = values.shape[1], totals.shape[1] - 1
    for cell in range(values.shape[0]):
        _standardise(values[cell], mean[cell], deviation[cell], sums[1:], held[1:])
        total = count = 0.0
        for day in range(np.uint64(days + 1)):
            total, count = total + sums[day], count + held[day]
            sums[day], held[day] = total, count
        for scale in range(last + 1):
            width = 1 << scale
            # The square of a mean is a quarter of that of the mean plus itself.
            before, lag, sign = (width // 2, 0, 1.0) if scale == last else (width, width, -1.0)
            for run in range(runs.shape[0]):
                first = max(runs[run, 0] - before, 0)
                stop = max(min(runs[run, 1] - before, days - lag - width + 1), first)
                total, count = _squares(sums, held, first, stop, width, lag, sign)
                totals[cell, scale, runs[run, 2]] += 0.25 * total
                counts[cell, scale, runs[run, 2]] += count


@summing
def _squares(
    sums: np.ndarray, held: np.ndarray, first: int, stop: int, width: int, lag: int, sign: float
) -> tuple[float, float]:
    """Sum and count ``(m[day] + sign * m[day + lag])**2``, for means ``m`` of ``width`` days.

    ``sums`` and ``held`` add up the days before each.
    """
    total = count = 0.0
    ahead, fewest = np.uint64(width), PRESENT_SHARE * width
    for day in _whole_strides(first, stop):
        later = day + np.uint64(lag)
        one, size = sums[day + ahead] - sums[day], held[day + ahead] - held[day]
        other, other_size = sums[later + ahead] - sums[later], held[later + ahead] - held[later]
        step = (one * other_size + sign * other * size) / (size * other_size)
        usable = (size > fewest) & (other_size > fewest) & (day < np.uint64(stop))
        total, count = total + choose(usable, step * step, 0.0), count + usable
    return total, count


def add_scales(
    values: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    amounts: np.ndarray,
    runs: np.ndarray,
    next_share: np.ndarray,
) -> np.ndarray:
    """Give ``values`` plus each scale of their anomalies, in their own units, times its amount.

    A scale is what one more smoothing by (1/4, 1/2, 1/4), at twice the spacing, takes away.
    ``amounts`` are (cells, seasons, scales). A row of ``runs`` is a first day, a stop and their
    season, which gives way to the next by each day's ``next_share``.
    """
    margin = max(2 ** amounts.shape[2] // 4, _STRIDE)
    out, room = np.empty_like(values), np.zeros((5, values.shape[1] + 2 * margin))
    amounts, next_share = np.ascontiguousarray(amounts), np.append(next_share, np.zeros(_STRIDE))
    _add_scales(values, mean, deviation, amounts, runs, next_share, room, out)
    return out


@kernel
def _add_scales(
    values: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    amounts: np.ndarray,
    runs: np.ndarray,
    next_share: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    days, seasons, scales = np.uint64(values.shape[1]), amounts.shape[1], amounts.shape[2]
    margin = (np.uint64(room.shape[1]) - days) >> ONE
    sums, held, spare_sums, spare_held = room[0], room[1], room[2], room[3]
    total = room[4]
    for cell in range(values.shape[0]):
        row, spread = values[cell], deviation[cell]
        _standardise(row, mean[cell], spread, sums[margin:], held[margin:])
        for day in range(days):
            total[day] = choose(held[day + margin] > 0, 0.0, np.nan)
        for scale in range(scales):
            if scale > 0:
                _smooth(sums, margin, np.uint64(1 << (scale - 1)), spare_sums)
                _smooth(held, margin, np.uint64(1 << (scale - 1)), spare_held)
                sums, held, spare_sums, spare_held = spare_sums, spare_held, sums, held
            for run in range(runs.shape[0]):
                own = _step_up(amounts, cell, runs[run, 2], scale)
                rise = _step_up(amounts, cell, (runs[run, 2] + 1) % seasons, scale) - own
                stop = np.uint64(runs[run, 1])
                for day in _whole_strides(runs[run, 0], runs[run, 1]):
                    smooth = sums[day + margin] / held[day + margin]
                    total[day] += choose(day < stop, (own + rise * next_share[day]) * smooth, 0.0)
        for day in range(days):
            added = choose(total[day] == total[day], total[day] * spread[day], 0.0)
            out[cell, day] = row[day] + added


@inlined
def _step_up(amounts: np.ndarray, cell: int, season: int, scale: int) -> float:
    """Give the weight of a smoothed series, which adds to its own scale and takes from the last."""
    return amounts[cell, season, scale] - (amounts[cell, season, scale - 1] if scale else 0.0)


@inlined
def _smooth(values: np.ndarray, margin: np.uint64, spacing: np.uint64, out: np.ndarray) -> None:
    for day in range(margin, np.uint64(values.size) - margin):
        out[day] = 0.5 * values[day] + 0.25 * (values[day + spacing] + values[day - spacing])


@kernel
def list_by_block(
    days: np.ndarray, block: np.ndarray, slots: np.ndarray, label: np.ndarray, out: np.ndarray
) -> None:
    """List the ``label`` of each of ``days`` block by block, and within a block in their order.

    ``slots`` (cells, blocks) say where each block's list starts, and are used up.
    """
    for cell in range(days.shape[0]):
        for place in range(np.uint64(days.shape[1])):
            day = days[cell, place]
            slot = slots[cell, block[day]]
            out[cell, slot], slots[cell, block[day]] = label[day], slot + 1


@kernel
def move(values: np.ndarray, sources: np.ndarray, targets: np.ndarray, out: np.ndarray) -> None:
    """Copy ``values`` from each of a cell's ``sources`` to the same one of its ``targets``.

    The lists may be longer than the series; what they hold past its length is not used.
    """
    for cell in range(values.shape[0]):
        for place in range(np.uint64(values.shape[1])):
            out[cell, targets[cell, place]] = values[cell, sources[cell, place]]


@kernel
def dry_spells(amounts: np.ndarray, least_wet: float, lengths: np.ndarray) -> None:
    """Give each day the length of its dry spell; a wet day, that of the spell if it were dry.

    A missing day neither counts nor ends a spell.
    """
    days = np.uint64(amounts.shape[1])
    for cell in range(amounts.shape[0]):
        row, out = amounts[cell], lengths[cell]
        run = np.int64(0)
        for day in range(days):
            out[day] = choose(row[day] == row[day], run + 1.0, np.nan)
            run = _lengthened(run, row[day], least_wet)
        run = np.int64(0)
        for back in range(days):
            at = days - ONE - back
            out[at] += run
            run = _lengthened(run, row[at], least_wet)


@inlined
def _lengthened(run: np.int64, amount: float, least_wet: float) -> np.int64:
    return choose(amount >= least_wet, np.int64(0), run + (amount < least_wet))
