"""Drawing the mean yearly maximum of the corrected past towards the observed one.

A model whose extreme days come in spells has lower yearly maxima than its distribution suggests,
and no table of quantiles sees that.
"""

from typing import NamedTuple

import numpy as np

from xbias.core.series import Series

_FEWEST_YEARS, _WHOLE_YEAR = 5, 0.9
#: In standard deviations of the yearly maxima: where the ramp starts under their mean, and the
#: largest change.
_RAMP, _MOST = 1.5, 0.5


class Ramp(NamedTuple):
    """A change that grows from nothing at ``start`` to ``height`` at ``end``; each is (cells,)."""

    start: np.ndarray
    end: np.ndarray
    height: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        start, end, height = (each.reshape(-1, *(1,) * (values.ndim - 1)) for each in self)
        return ((values - start) / (end - start)).clip(0, 1) * height


def ramp_to(
    ref: Series, past: Series, *, inflation: float, sign: int = 1, least_start: float | None = None
) -> Ramp:
    """Give the change of the values times ``sign``, as far as it is beyond their sampling noise.

    A gap whose square is ``inflation`` times its variance is halved. The ramp starts
    at the share ``least_start`` of the mean maximum, or higher.
    """
    (observed, full), (modelled, own_full) = (_yearly_maxima(each, sign) for each in (ref, past))
    (wanted, noise, years), (mean, own_noise, own_years) = _moments(observed), _moments(modelled)
    gap, spread = wanted - mean, np.sqrt(own_noise * own_years)
    start = mean - _RAMP * spread
    start = start if least_start is None else np.maximum(start, least_start * mean)
    reached = _moments(Ramp(start, mean, np.ones(len(mean)))(modelled))[0]
    height = np.clip(
        gap**3 / (gap**2 + inflation * (noise + own_noise)) / reached,
        -_MOST * (mean - start) / _RAMP,
        _MOST * spread,
    )
    comparable = np.minimum(full, own_full) > _WHOLE_YEAR * np.maximum(full, own_full)
    usable = comparable & (np.minimum(years, own_years) >= _FEWEST_YEARS) & np.isfinite(height)
    return Ramp(np.where(usable, start, 0), np.where(usable, mean, 1), np.where(usable, height, 0))


def _yearly_maxima(series: Series, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each member's maxima, NaN in years with long gaps, and the days in a whole year."""
    order, firsts = series.steps.by_year
    values = sign * np.take(series.values, order, axis=1)
    days = np.add.reduceat(~np.isnan(values), firsts, axis=1, dtype=int)
    full = days.max(axis=1)
    return np.where(
        days > _WHOLE_YEAR * full[:, None], np.fmax.reduceat(values, firsts, axis=1), np.nan
    ), full


def _moments(maxima: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the mean, its variance, and the number of years."""
    years = np.count_nonzero(~np.isnan(maxima), axis=1)
    mean = np.nansum(maxima, axis=1) / years
    return mean, np.nansum((maxima - mean[:, None]) ** 2, axis=1) / (years - 1) / years, years
