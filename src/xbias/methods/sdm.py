"""Scaled distribution mapping."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Method
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.core.series import Series
from xbias.core.tables import Context
from xbias.kernels.parametric.sdm import scale_differences, scale_ratios
from xbias.methods.whole_windows import Detrended, WholeWindows

_WET = "0.1 mm/d"
#: Without dry days, any positive value is fitted.
_POSITIVE = 1e-30


@dataclass(frozen=True, kw_only=True)
class SDM(WholeWindows):
    """Scaled distribution mapping: keeps the model's change in size and in return period.

    Parameters
    ----------
    kind : {'+', '*'}, optional
        With '+', normal distributions are fitted to the detrended values. With '*', gamma
        distributions are fitted to the positive values, or for precipitation to those from
        0.1 mm/day up. By default the preset decides.
    group : str or None, default 'auto'
        The parts of the year that are corrected apart. 'auto' is 'month', unless ``window`` is
        given.
    min_samples : int, default 10
        The fewest values, or wet days, that a distribution is fitted to. With fewer, only the mean
        is corrected, and the values are flagged ``fit_failed``.

    Notes
    -----
    With ``G`` the fitted distributions, ``p`` the fitted probabilities of values of equal rank and
    ``T`` their return periods, ``p*`` has the period ``T(p_ref) T(p_sim) / T(p_hist)``. The result
    is ``Gref^-1(p*)``, times the ratio ``Gsim^-1(p_sim) / Ghist^-1(p_sim)`` or plus their scaled
    difference. It removes wet days, but adds none. A value whose return period is scaled more
    than tenfold is flagged ``beyond_table``: one outlier can put it far off.

    References
    ----------
    Switanek et al. (2017), doi:10.5194/hess-21-2649-2017.
    """

    _name = "sdm"

    def _resolved(self, quantity: Quantity, step: str) -> Self:
        by_month = self.group == "auto" and self.window is None
        return Method._resolved(replace(self, group="month") if by_month else self, quantity, step)

    def _prepared(self, series: Series, context: Context) -> Detrended:
        if self.kind == "*":
            return Detrended.not_at_all(series)
        days = series.steps.dated.ordinal
        when = (days - days.min()).astype(float)
        times = when + 0 * series.values
        spread = series.covariance(times, times)
        slope = np.where(spread > 0, series.covariance(times, series.values) / spread, 0.0)
        level = series.mean(series.values) - slope * series.mean(times)
        return Detrended(series, when, np.stack([level, slope], axis=1))

    def _map_windows(
        self,
        rows: tuple[np.ndarray, ...],
        noise: np.ndarray,
        values: np.ndarray,
        flags: np.ndarray,
        context: Context,
    ) -> None:
        ref, hist, sim, starts = rows
        quantity, fewest = context.quantity, self.min_samples
        if self.kind == "+":
            return scale_differences(ref, hist, sim, starts, fewest, values, flags)
        has_dry_days = quantity.preset and quantity.preset.dry
        wet = quantity.amount(_WET) * ROUNDING_SLACK if has_dry_days else _POSITIVE
        scale_ratios(ref, hist, sim, starts, noise, wet, fewest, self.max_factor, values, flags)

    def _restored(
        self, values: np.ndarray, ref: Detrended, hist: Detrended, sim: Detrended, cell: int
    ) -> np.ndarray:
        if self.kind == "*":
            return values
        observed, modelled = (
            each.series.mean(each.series.values[cell : cell + 1])[0] for each in (ref, hist)
        )
        return values + (observed - modelled)[sim.series.steps.group]
