"""The extremes and the zeros of each month, in one pass that costs little beside a correction."""

import numpy as np

from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, tally_lanes


def summarise_months(values: np.ndarray, runs: np.ndarray, zero: float, out: np.ndarray) -> None:
    """Summarise ``values`` (cells, steps) in ``out`` (cells, 6, 12).

    A row of ``runs`` is the start, stop and month of neighbouring steps. Each month gets its least
    and greatest value, and its counts of values under ``zero`` and of all values. The steps of a
    run are dealt out to LANES samples, and the last two rows are the low and the high value that
    every sample reaches. A few spikes cannot move those. An empty month has NaN for values.
    """
    tallies = np.empty((12, 4, LANES))
    _summarise(values, runs, zero, tallies, tallies.ravel(), np.empty(LANES), out)


@kernel
def _summarise(
    values: np.ndarray,
    runs: np.ndarray,
    zero: float,
    tallies: np.ndarray,
    flat: np.ndarray,
    rest: np.ndarray,
    out: np.ndarray,
) -> None:
    for cell in range(values.shape[0]):
        series = values[cell]
        for at in range(np.uint64(flat.size)):
            row = at // np.uint64(LANES) % np.uint64(4)
            flat[at] = np.inf if row == 0 else -np.inf if row == 1 else 0.0
        for run in range(runs.shape[0]):
            start, stop, at = runs[run, 0], runs[run, 1], runs[run, 2] * 4 * LANES
            while start + LANES <= stop:
                tally_lanes(flat, at, series, start, zero)
                start += LANES
            for lane in range(LANES):
                rest[lane] = series[start + lane] if start + lane < stop else np.nan
            tally_lanes(flat, at, rest, 0, zero)
        for month in range(12):
            _merge_lanes(tallies[month], out[cell], month)


@kernel
def any_outside(
    values: np.ndarray,
    series: np.ndarray,
    steps: np.ndarray,
    days: np.ndarray,
    scale: np.ndarray,
    offset: float,
    low: np.ndarray,
    high: np.ndarray,
) -> bool:
    """Tell whether these ``series`` and ``steps`` of ``values`` pass limits of (days, series).

    ``days`` and ``scale`` have one number for each of ``steps``.
    """
    found = False
    for at in range(steps.size):
        step, day = np.uint64(steps[at]), np.uint64(days[at])
        for each in range(np.uint64(series.size)):
            value = values[np.uint64(series[each]), step] * scale[at] + offset
            found |= (value < low[day, each]) | (value > high[day, each])
    return found


@inlined
def _merge_lanes(tallies: np.ndarray, out: np.ndarray, month: int) -> None:
    least = common_high = np.inf
    most = common_low = -np.inf
    zeros = count = 0.0
    for lane in range(tallies.shape[1]):
        low, high = tallies[0, lane], tallies[1, lane]
        if low <= high:
            least, common_low = min(least, low), max(common_low, low)
            most, common_high = max(most, high), min(common_high, high)
            zeros, count = zeros + tallies[2, lane], count + tallies[3, lane]
    if count == 0:
        least = most = common_low = common_high = np.nan
    out[0, month], out[1, month], out[2, month], out[3, month] = least, most, zeros, count
    out[4, month], out[5, month] = common_low, common_high
