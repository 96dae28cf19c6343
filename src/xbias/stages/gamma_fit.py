"""Gamma distributions fitted to the wet days of each window."""

import numpy as np

from xbias.core.series import Series

#: The shape of amounts that are all equal, for which the likelihood has no maximum.
_LARGEST_SHAPE = 1e4
_NEWTON_STEPS = 3


def fit_gamma(series: Series, min_samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the maximum-likelihood shape, the scale and the number of wet days: (cells, groups).

    With too few wet days the shape is 1, an exponential distribution. With none the scale is NaN.
    """
    from scipy.special import digamma, polygamma

    wet = np.where(series.amounts > 0, series.values, np.nan)
    total, count = (each[..., 0] for each in series.totals(wet))
    mean = total / count
    gap = np.fmax(np.log(mean) - series.mean(np.log(wet)), 0.5 / _LARGEST_SHAPE)
    # Solves log(shape) - digamma(shape) = gap, from a start that is within 1.5 %.
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(_NEWTON_STEPS):
        slope = shape**2 * (1 / shape - polygamma(1, shape))
        shape = 1 / (1 / shape + (np.log(shape) - digamma(shape) - gap) / slope)
    shape = np.where(count >= min_samples, shape, 1.0)
    return shape, mean / shape, count
