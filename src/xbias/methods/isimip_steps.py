"""The steps of ISIMIP3BASD that prepare a whole series."""

from dataclasses import replace

import numpy as np

from xbias.cf.calendars import Dates
from xbias.core.series import Series
from xbias.kernels.parametric.isimip import Recipe

_SIGNIFICANCE = 0.05
_ENVELOPE_DAYS = 31
_YEAR_LENGTHS = {"360_day": 360, "noleap": 365}


def significant_trends(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Give each step's year, and each window's line through its yearly means, if significant."""
    from scipy.special import stdtr

    steps = series.steps
    total, count = series.totals(series.values, (1, 1))
    years, held = (steps.years - steps.years[0]).astype(float), count > 0
    means, n = np.where(held, total / count, 0.0), held.sum(axis=-1)
    centre = (years * held).sum(axis=-1) / n
    x = (years - centre[..., None]) * held
    y = (means - (means.sum(axis=-1) / n)[..., None]) * held
    xx, xy, yy = ((one * other).sum(axis=-1) for one, other in ((x, x), (x, y), (y, y)))
    t = np.abs(xy) * np.sqrt((n - 2) / np.maximum(xx * yy - xy**2, 0))
    # The yearly means of a constant differ by rounding alone.
    varies = yy > 1e-20 * (means**2).sum(axis=-1)
    slope = np.where(varies & (2 * stdtr(n - 2, -t) < _SIGNIFICANCE), xy / xx, 0.0)
    return years[steps.year_index], np.stack([-slope * np.nan_to_num(centre), slope], axis=1)


def day_of_year(dates: Dates) -> np.ndarray:
    ones = np.ones_like(dates.month)
    return dates.ordinal - replace(dates, month=ones, day=ones).ordinal


def upper_envelope(series: Series) -> np.ndarray:
    """Give (cells, days of the year): the running mean of the running maximum of all years."""
    from scipy.ndimage import correlate1d, maximum_filter1d

    dates = series.steps.dated
    most = np.full((len(series.values), _YEAR_LENGTHS.get(dates.calendar, 366)), -np.inf)
    days = day_of_year(dates)
    for row, values in zip(most, series.values, strict=True):
        np.maximum.at(row, days, np.nan_to_num(values, nan=-np.inf))
    most = maximum_filter1d(most, _ENVELOPE_DAYS, mode="wrap")
    held, weights = np.isfinite(most), np.ones(_ENVELOPE_DAYS)
    total, count = (
        correlate1d(e, weights, mode="wrap") for e in (np.where(held, most, 0), held * 1.0)
    )
    return (total / count).clip(0)


def future_envelope(ref: np.ndarray, hist: np.ndarray, sim: np.ndarray) -> np.ndarray:
    """Give ref's envelope the model's change, on the days of sim's calendar."""
    middles = (np.arange(len(sim)) + 0.5) / len(sim)
    ref, hist = (each[(middles * len(each)).astype(int)] for each in (ref, hist))
    return ref * np.where(hist > 0, sim / hist, 1).clip(0.1, 10)


def with_gaps_filled(series: Series, noise: np.ndarray) -> Series:
    """Draw each month's missing values from its others, in the order of their neighbours' ranks."""
    dates, filled = series.steps.dated, series.values.copy()
    for row, draws in zip(filled, noise, strict=True):
        missing = np.isnan(row)
        for month in np.unique(dates.month[missing]) if not missing.all() else ():
            own = dates.month == month
            # A month without any value borrows from the nearest that have some.
            apart = np.where(missing, 12, np.abs((dates.month - month + 6) % 12 - 6))
            gaps, known = np.flatnonzero(own & missing), np.flatnonzero(apart == apart.min())
            known = known[np.argsort(dates.ordinal[known], kind="stable")]
            ordered = np.sort(row[known])
            ranks = np.searchsorted(ordered, row[known]) + draws[known]
            near = np.interp(dates.ordinal[gaps], dates.ordinal[known], ranks)
            drawn = np.interp(np.sort(draws[gaps]), np.linspace(0, 1, len(known)), ordered)
            row[gaps[np.argsort(near, kind="stable")]] = drawn
    return series.with_values(filled)


def spread_at_bounds(series: Series, noise: np.ndarray, recipe: Recipe) -> Series:
    """Spread the values beyond each threshold evenly up to its bound, breaking ties at random."""
    spread = series.values.copy()
    for row, draws in zip(spread, noise, strict=True):
        for start, end, sign in ((recipe.low, recipe.above, -1), (recipe.below, recipe.high, 1)):
            if np.isfinite(threshold := start if sign > 0 else end):
                # A value at the threshold is beyond it, whatever a change of units rounded it to.
                beyond = np.flatnonzero(sign * (row - threshold) >= -2e-7 * threshold)
                order = np.argsort(row[beyond] + 1e-7 * (end - start) * draws[beyond])
                row[beyond[order]] = np.linspace(start, end, len(beyond) + 2)[1:-1]
    return series.with_values(spread)
