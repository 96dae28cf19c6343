"""Sums over the fine cells of each coarse cell. They go cell by cell, so batches change nothing."""

import numpy as np

from xbias.kernels.compile import kernel


@kernel
def add_observed(
    values: np.ndarray,
    month: np.ndarray,
    rows: np.ndarray,
    areas: np.ndarray,
    daily: np.ndarray,
    monthly: np.ndarray,
) -> None:
    """Add fine cells, by their ``areas``, to their ``rows`` of the sums.

    ``daily`` is (rows, 3, steps): of the cells that have a value, the values, their monthly means
    and the area. ``monthly`` is (rows, 2, 12): the last two, of all that ever have one.
    """
    means, counts = np.empty(12), np.empty(12)
    for cell in range(len(values)):
        series, area, sums = values[cell], areas[cell], daily[rows[cell]]
        means[:], counts[:] = 0, 0
        for step in range(series.size):
            if not np.isnan(series[step]):
                means[month[step]] += series[step]
                counts[month[step]] += 1
        for each in range(12):
            if counts[each] > 0:
                means[each] /= counts[each]
                monthly[rows[cell], 0, each] += area * means[each]
                monthly[rows[cell], 1, each] += area
        for step in range(series.size):
            if not np.isnan(series[step]):
                sums[0, step] += area * series[step]
                sums[1, step] += area * means[month[step]]
                sums[2, step] += area


@kernel
def add_drafts(
    values: np.ndarray,
    rows: np.ndarray,
    areas: np.ndarray,
    depths: np.ndarray,
    ratios: bool,
    sums: np.ndarray,
) -> None:
    """Add fine cells to ``sums`` (rows, 3, steps): the values, the depths, and the area.

    With ``ratios`` the depths are weighted by the values.
    """
    for cell in range(len(values)):
        series, depth = values[cell], depths[cell]
        total, deep, held = sums[rows[cell], 0], sums[rows[cell], 1], sums[rows[cell], 2]
        for step in range(series.size):
            missing = np.isnan(series[step])
            area, value = (0.0, 0.0) if missing else (areas[cell], np.float64(series[step]))
            total[step] += area * value
            deep[step] += area * depth * (value if ratios else 1.0)
            held[step] += area
