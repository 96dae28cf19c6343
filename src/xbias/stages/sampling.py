"""Statistics together with their sampling noise, which is measured from how the years differ.

Whole years are taken as independent, and nothing is assumed of the days in them. Where two series
share their weather, as a reanalysis and observations do, their errors cancel year by year.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.kernels.nodes import count_up_to_nodes
from xbias.stages.cycles import around, binned, yearly_totals

MONTHS = 12
#: At 1 too much noise is kept, and from 2 up some variables do worse than by plain QDM.
_NOISE_ALLOWED = 1.4


@dataclass(frozen=True, eq=False)
class Statistic:
    """A statistic of each cell, and what each year adds to its error."""

    value: np.ndarray
    #: Like ``value``, with a last axis of ``years``. The squares add up to its variance.
    errors: np.ndarray
    years: np.ndarray

    @classmethod
    def of_mean(cls, totals: np.ndarray, counts: np.ndarray, years: np.ndarray) -> Self:
        """Take the mean from each year's total and count, which are along the last axis."""
        count = counts.sum(axis=-1, keepdims=True)
        mean = totals.sum(axis=-1, keepdims=True) / count
        seen = np.count_nonzero(counts, axis=-1, keepdims=True)
        errors = totals - counts * mean
        errors *= np.sqrt(seen / (seen - 1)) / count
        return cls(mean[..., 0], errors, years)

    @property
    def variance(self) -> np.ndarray:
        """NaN where there are not two years to compare."""
        return np.einsum("...y,...y->...", self.errors, self.errors)

    def through(self, value: np.ndarray, slope: np.ndarray) -> "Statistic":
        """Give a function of the statistic, from the function's value and slope there."""
        return Statistic(value, self.errors * slope[..., None], self.years)

    def log(self) -> "Statistic":
        return self.through(np.log(self.value), 1 / self.value)

    def mean(self, weights: np.ndarray | float = 1.0, axis: int = 1) -> "Statistic":
        """Average over an axis, which keeps its place. What is unknown is left out."""
        known = np.isfinite(self.value)
        weights = np.where(known, weights, 0.0)
        weights /= weights.sum(axis, keepdims=True)
        value = np.where(known, self.value, 0.0) * weights
        errors = np.where(known[..., None], self.errors, 0.0) * weights[..., None]
        return Statistic(
            value.sum(axis, keepdims=True), errors.sum(axis, keepdims=True), self.years
        )

    def __sub__(self, other: "Statistic") -> "Statistic":
        years = np.union1d(self.years, other.years)
        errors = self._errors_in(years) - other._errors_in(years)
        return Statistic(self.value - other.value, errors, years)

    def _errors_in(self, years: np.ndarray) -> np.ndarray:
        if len(years) == len(self.years):
            return self.errors
        errors = np.zeros((*self.value.shape, len(years)))
        errors[..., np.searchsorted(years, self.years)] = self.errors
        return errors


def share_beyond_noise(squared_misfit: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Give the share to keep of a misfit ``d`` whose variance is ``v``, or 0 if that is unknown.

    It is ``max(0, 1 - 1.4 v / d**2)``, the form of James and Stein's estimator.
    """
    return np.fmax(1 - _NOISE_ALLOWED * variance / squared_misfit, 0)


def beyond_noise(misfit: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return finite(misfit * share_beyond_noise(misfit**2, variance))


def shrunk(value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Give ``d**3 / (d**2 + v)``: ``d`` times the share of its square that is signal, or else 0."""
    return finite(value**3 / (value**2 + variance))


def finite(values: np.ndarray) -> np.ndarray:
    """Put 0, which is no bias, where there is nothing to compare."""
    return np.where(np.isfinite(values), values, 0.0)


def chance_part(change: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Give a change whole if it is within two standard errors, and ever less of a larger one."""
    return np.nan_to_num(change * np.minimum(4 * variance / change**2, 1))


def month_of_group(groups: int) -> np.ndarray:
    """Give the twelfth of the year that each group lies in, as ``binned`` cuts it."""
    return (2 * np.arange(groups) + 1) * MONTHS // (2 * groups)


def monthly_means(series: Series, values: np.ndarray) -> Statistic:
    """Average ``values``, on the days that ``series`` has, by month."""
    totals, counts = yearly_totals(series, values, MONTHS, known=series.values)
    return Statistic.of_mean(totals, counts, series.steps.years)


def rolling_monthly_means(series: Series, values: np.ndarray, rolling: Rolling) -> np.ndarray:
    """Average what is not NaN in ``values`` by month and rolling window: (cells, months, spans)."""
    yearly, spans = np.array(yearly_totals(series, values, MONTHS)), series.steps.spans(rolling)
    total, count = np.stack([yearly[..., first:stop].sum(-1) for first, stop, _, _ in spans], -1)
    return total / count


def shared_days(ref: Series, hist: Series) -> np.ndarray:
    """Count each month's values in whichever of the two has fewer: (cells, months)."""
    return np.minimum(*(binned(each, most=MONTHS).counts for each in (ref, hist)))


def monthly_quantiles(series: Series, probabilities: np.ndarray) -> tuple[np.ndarray, Statistic]:
    """Give the quantiles (cells, months, nodes), and the share of the values up to each.

    A quantile's error is that of its share times the slope of the table.
    """
    steps, parts, nodes = series.steps, binned(series.presorted(), most=MONTHS), len(probabilities)
    table = parts.quantiles(probabilities, "median_unbiased")
    below = np.zeros((len(table), MONTHS, nodes + 1, len(steps.years)))
    labels, passed = (parts.steps.narrow[0], steps.narrow[1]), np.zeros(table.shape[:2], np.uint64)
    count_up_to_nodes(*parts.ascending()[1:], *labels, table, passed, below)
    return table, Statistic.of_mean(below[:, :, :nodes], below[:, :, nodes, None], steps.years)


def slopes(table: np.ndarray, probabilities: np.ndarray, reach: int) -> np.ndarray:
    """Give the slope of a table of quantiles, between the nodes ``reach`` away on either side."""
    nodes = np.arange(len(probabilities))
    low, high = np.maximum(nodes - reach, 0), np.minimum(nodes + reach, nodes[-1])
    return (table[..., high] - table[..., low]) / (probabilities[high] - probabilities[low])


def with_neighbours(variance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Pool each month's variance (cells, months, ...) with those of the months beside it.

    The variance that a single value adds is taken to be the same in the three months.
    """
    counts = counts.reshape(counts.shape + (1,) * (variance.ndim - 2))
    known = np.where(np.isfinite(variance), counts, 0.0)
    return around(np.where(known > 0, variance, 0.0) * known**2, 1) / around(known, 1) / counts
