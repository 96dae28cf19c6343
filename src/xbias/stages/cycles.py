"""Cutting the year into bins, and smooth cycles through the noisy statistics of those."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from xbias.core.series import Series
from xbias.kernels.cycles import smooth_cycles
from xbias.kernels.sums import sums_by_case

MOST_BINS = 24
#: The power of a cycle's harmonics falls with the cube of their number. Its amplitude is one of
#: these, in standard deviations of a bin's noise.
_AMPLITUDES = np.array([0.1, 0.3, 0.6, 1.2, 2.4, 5.0, 12.0, 40.0])
#: Keeps a series that never varies from having no noise at all.
_LEAST_VARIANCE = 1e-24
#: The spread of an amplitude above the prior scale, in logarithms.
_SPREAD_OF_AMPLITUDES = 0.4


class Means(NamedTuple):
    """(cells, bins): the count and the mean of the values, and the variance of that mean."""

    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray
    variance: np.ndarray


class Cycle(NamedTuple):
    #: (cells, bins). It is 0 in a cell where no bin is known.
    values: np.ndarray
    #: (cells,): the days in a moving window that would smooth as much.
    window: np.ndarray


def binned(series: Series, half: int = 0, most: int = MOST_BINS) -> Series:
    """Give the same values in windows of ``half`` bins on either side."""
    return replace(series, steps=series.steps.coarser(most, half))


def yearly_totals(
    series: Series, values: np.ndarray, most: int, known: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Sum and count ``values`` in at most ``most`` bins: (cells, bins, years).

    A step counts where ``known`` is not NaN, or else ``values``.
    """
    steps, bins = series.steps, series.steps.coarser(most, 0)
    case = bins.narrow[0] * len(steps.years) + steps.narrow[1]
    return sums_by_case(values, case, (bins.group_count, len(steps.years)), known)


def means_of(series: Series) -> Means:
    """Take the noise from how the years differ, which includes the persistence of weather."""
    total, count = yearly_totals(series, series.values, MOST_BINS)
    days, seen = count.sum(axis=2), np.count_nonzero(count, axis=2)
    mean = total.sum(axis=2) / days
    squares = ((total - count * np.nan_to_num(mean)[..., None]) ** 2).sum(axis=2)
    # One bin's own estimate would be too noisy, so that of a single value comes from five bins.
    return Means(
        days, mean, around(squares, 2) / around(days * (seen - 1) / seen.clip(1), 2) / days
    )


def around(table: np.ndarray, half: int) -> np.ndarray:
    """Add up each bin of (cells, bins) with ``half`` on either side."""
    count = table.shape[1]
    return np.take(table, (np.arange(count)[:, None] + np.arange(-half, half + 1)) % count, 1).sum(
        2
    )


def average(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average (cells, bins) over the year, leaving out bins without a value: (cells, 1)."""
    weights = np.where(np.isnan(table), 0.0, weights)
    total = np.nansum(table * weights, axis=1, keepdims=True)
    return np.nan_to_num(total / weights.sum(axis=1, keepdims=True))


def smoothed(
    values: np.ndarray, variances: np.ndarray, prior_scale: np.ndarray | float, *, wary: bool = True
) -> Cycle:
    """Give the cycle behind each noisy row of (cells, bins).

    A cycle whose standard deviation is well above ``prior_scale`` needs more evidence. If
    ``wary``, as in rule 1 of auto, one far above it is all but ruled out.
    """
    covariance, parameters = _prior(values.shape[1])
    out, weights = posterior_mean(values, variances, prior_scale, covariance, wary=wary)
    return Cycle(out, 365 / (weights * parameters).sum(axis=1))


def posterior_mean(
    values: np.ndarray,
    variances: np.ndarray,
    prior_scale: np.ndarray | float,
    covariance: np.ndarray,
    *,
    wary: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a constant plus a Gaussian process, with this ``covariance`` by lag, to each row.

    Gives the fitted rows, and the posterior weight of each of the amplitudes that were tried.
    """
    values, variances = np.array(values, float, order="C"), np.maximum(variances, _LEAST_VARIANCE)
    # With no way to tell the noise, as in a single year, all that differs from a constant is noise.
    unknown = np.isnan(variances).all(axis=1, keepdims=True)
    variances = np.array(
        np.where(unknown, 1e6 * (prior_scale**2 + _LEAST_VARIANCE), variances), order="C"
    )
    # A bin without any noise beside noisy ones would overflow the algebra.
    largest = np.where(np.isfinite(variances), variances, 0).max(axis=1, keepdims=True)
    np.maximum(variances, 1e-8 * largest, out=variances)
    known = np.isfinite(values) & np.isfinite(variances)
    noise = np.sqrt(
        known.sum(axis=1, keepdims=True)
        / np.where(known, 1 / variances, 0).sum(axis=1, keepdims=True)
    )
    surplus = (
        np.log(np.nan_to_num(_AMPLITUDES * noise / prior_scale, nan=1.0).clip(1, 1e9))
        / _SPREAD_OF_AMPLITUDES
    )
    # The surplus is normal if wary, and else has the long tails of Student's t.
    belief = -0.5 * surplus**2 if wary else -2 * np.log1p(surplus**2 / 4)
    out, weights = np.empty(values.shape), np.empty(surplus.shape)
    smooth_cycles(values, variances, covariance, _AMPLITUDES, belief, out, weights)
    return out, weights


@cache
def _prior(bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the covariance by lag, and the effective number of parameters of each amplitude."""
    harmonics = np.arange(1, bins // 2 + 1)
    power = harmonics**-3.0 / (harmonics**-3.0).sum()
    waves = np.cos(2 * np.pi * harmonics[:, None] * np.arange(bins) / bins)
    signal = _AMPLITUDES[:, None] ** 2 * power * bins / 2
    return (power[:, None] * waves).sum(axis=0), 1 + 2 * (signal / (signal + 1)).sum(axis=1)


def by_group(table: np.ndarray, groups: int) -> np.ndarray:
    """Interpolate (cells, bins, ...) round the year. A bin without a value takes the nearest's."""
    bins = table.shape[1]
    known = ~np.isnan(table.reshape(len(table), bins, -1)[..., 0])
    if not known.all():
        apart = np.abs((np.arange(bins)[:, None] - np.arange(bins) + bins // 2) % bins - bins // 2)
        nearest = np.where(known[:, None], apart, bins).argmin(axis=2)
        table = table[np.arange(len(table))[:, None], nearest]
    place = (np.arange(groups) + 0.5) * bins / groups - 0.5
    before = np.floor(place).astype(int)
    out = np.take(np.roll(table, -1, axis=1) - table, before, axis=1)
    out *= (place - before).reshape(-1, *(1,) * (table.ndim - 2))
    out += np.take(table, before, axis=1)
    return out


def sharpened(cycle: np.ndarray, groups: int) -> np.ndarray:
    """Interpolate a smooth cycle so that each bin keeps its mean, which straight lines flatten."""
    if groups > cycle.shape[1]:
        cycle = cycle + (3 * cycle - around(cycle, 1)) / 8
    return by_group(cycle, groups)
