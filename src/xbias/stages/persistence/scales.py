"""How a series shares its variance between time scales, and the bias of those shares.

The variance at a scale is that of the Haar wavelet, or Allan's variance (Percival and Walden 2000).
The share of the shortest is half of 1 minus the lag-1 autocorrelation.
"""

from dataclasses import dataclass

import numpy as np

from xbias.kernels.persistence import add_scales, haar_variances
from xbias.stages.cycles import average, posterior_mean
from xbias.stages.persistence.axis import SEASONS, DayAxis
from xbias.stages.sampling import Statistic, beyond_noise

#: The days in the means that each scale compares. The last holds all that is slower.
SCALES = 2 ** np.arange(9)
#: The usual bias of the logarithm of a share, and of a season's departure from the year's.
_USUAL_BIAS, _USUAL_SEASONAL_BIAS = 0.4, 0.2
#: The biases of two scales are alike by ``exp(-doublings between them / this)``.
_ALIKE_OVER = 3.0


@dataclass(frozen=True, eq=False)
class Climatology:
    """The slow part of a series, by day: its yearly cycle with its trend, and its spread."""

    axis: DayAxis
    mean: np.ndarray
    #: It is NaN in a season that never varies, which so has no anomalies.
    deviation: np.ndarray
    #: (cells,): the root of its mean square, or 0 if no season varies.
    usual_deviation: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, axis: DayAxis) -> "Climatology":
        windows = axis.climate
        lines = windows.fit(values)
        mean = windows.read(lines)
        squares = values - mean
        deviation = np.sqrt(windows.fit(np.square(squares, out=squares)).mean)
        # What is left of a constant is rounding, and no weather.
        size = np.fmax.reduce(np.abs(lines.mean), axis=(1, 2), keepdims=True)
        deviation[~(deviation > 1e-9 * size)] = np.nan
        variance = average(deviation.reshape(len(values), -1) ** 2, axis.climate_days)
        return cls(axis, mean, windows.by_step(deviation), np.sqrt(variance[:, 0]))

    def log_variances(self, values: np.ndarray) -> Statistic:
        """Give the logarithm of the anomalies' variance at each scale: (cells, seasons, scales)."""
        runs, years = self.axis.season_runs, self.axis.years
        sizes = len(SCALES), SEASONS * len(years)
        sums = haar_variances(values, self.mean, self.deviation, runs, *sizes)
        totals, counts = sums.reshape(2, len(values), len(SCALES), SEASONS, -1).swapaxes(2, 3)
        return Statistic.of_mean(totals, counts, years).log()

    def amplified(self, values: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Multiply each scale of the anomalies by the exponential of its ``gains``."""
        seasons = self.axis.quarter_runs, self.axis.next_share
        return add_scales(values, self.mean, self.deviation, np.expm1(gains), *seasons)


def shrunk_bias(gap: Statistic, years: float) -> np.ndarray:
    """Keep what is beyond noise of ``gap``, the log variances of ref less those of the model.

    The year's bias is smooth across the scales, and so is each season's departure from it.
    """
    # The scatter of a few years is often too small by chance, as Student's t allows for.
    gap = gap.through(gap.value, np.full(gap.value.shape, np.sqrt(years / max(years - 4, 0.01))))
    # A stormy year raises all scales alike, which is no noise in their shares.
    gap -= gap.mean(1 / SCALES, axis=2)
    year = gap.mean(1 / (np.nansum(gap.variance / SCALES, axis=2, keepdims=True) + 1e-24))
    bias = _smoothed(year, _USUAL_BIAS)
    bias += beyond_noise(year.value - bias, year.variance)
    return bias + _smoothed(gap - year, _USUAL_SEASONAL_BIAS)


def _smoothed(gap: Statistic, usual: float) -> np.ndarray:
    values, variance = (each.reshape(-1, len(SCALES)) for each in (gap.value, gap.variance))
    covariance = np.exp(-np.arange(len(SCALES)) / _ALIKE_OVER)
    return posterior_mean(values, variance, usual, covariance)[0].reshape(gap.value.shape)


def as_shares(change: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Shift a ``change`` of the log ``variances`` so that each season keeps its total."""
    known = np.isfinite(variances)
    change, weights = (
        np.where(np.isfinite(change), change, 0),
        np.exp(np.where(known, variances, 0)),
    )
    before, after = ((weights * known * x).sum(axis=2, keepdims=True) for x in (1, np.exp(change)))
    return np.where(before > 0, change - np.log(after / before), 0.0)
