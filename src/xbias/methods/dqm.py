"""Detrended quantile mapping."""

from dataclasses import dataclass

import numpy as np

from xbias.core import validation
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import FACTOR_LIMITED
from xbias.kernels.trends import divide_by_trend
from xbias.methods.eqm import EQM
from xbias.methods.scaling import MEAN_SPECS
from xbias.stages.keep_mean import PreservesChange

#: A multiplicative trend stays above this share of its window's mean.
_TREND_FLOOR = 0.1
_MAX_DEGREE = 10


@dataclass(frozen=True, kw_only=True)
class DQM(PreservesChange, EQM):
    """Detrended quantile mapping (Cannon et al. 2015): keeps the model's change in the mean.

    A polynomial of degree ``detrend`` through the yearly means of sim is removed. EQM corrects the
    anomalies, which are centred again; then the trend is restored and the mean corrected.

    References
    ----------
    Cannon et al. (2015), doi:10.1175/JCLI-D-14-00754.1.
    """

    _name = "dqm"
    _reach = 2

    detrend: int = default_of("detrend")

    def __post_init__(self) -> None:
        super().__post_init__()
        degree = validation.whole_number("detrend", self.detrend, 0, _MAX_DEGREE)
        validation.settle(self, detrend=degree)

    def _without_change(self) -> Method:
        return self._as(EQM)

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | MEAN_SPECS

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        means = {"ref_mean": ref.mean(self._level(ref)), "hist_mean": hist.mean(self._level(hist))}
        return super()._train(ref, hist, context) | means

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        # The tables hold plain quantiles, so anomalies are mapped on top of hist's mean.
        if self.kind == "*":
            return self._apply_ratios(sim, lookup, context)
        detrended = sim.trend(sim.values, self.rolling, self.detrend, 0.0)
        np.subtract(sim.values, detrended, out=detrended)
        detrended += lookup.by_step("hist_mean", sim)
        if sim.dry is not None:
            np.copyto(detrended, sim.values, where=sim.values < sim.dry)
        out = super()._apply(sim.with_values(detrended), lookup, context)
        stays_dry = None if sim.dry is None else out < sim.dry
        out -= detrended
        total, count = sim.totals(out, self.rolling)
        bias = (lookup["ref_mean"] - lookup["hist_mean"])[..., None]
        out += sim.by_step(bias - total / count, self.rolling)
        out += sim.values
        if stays_dry is not None:
            out[stays_dry] = -np.inf
        return out

    def _apply_ratios(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        amounts = sim.amounts
        hist_mean = lookup.by_step("hist_mean", sim)
        trend = sim.trend(amounts, self.rolling, self.detrend, _TREND_FLOOR)
        detrended = sim.with_values(np.empty_like(trend))
        divide_by_trend(sim.values, amounts, trend, hist_mean, detrended.values)
        mapped = detrended.with_values(super()._apply(detrended, lookup, context)).amounts

        total, count = sim.totals(amounts, self.rolling)
        mean, flags = total / count, np.zeros(total.shape, np.uint8)
        qr, qh = (lookup[name][..., None] + np.zeros_like(mean) for name in MEAN_SPECS)
        factor = np.where(mean > 0, self._correct(mean, qr, qh, flags) / mean, 0.0)
        # Where neither hist nor sim ever rains, the mapping alone supplies ref's climate.
        always_dry = (mean <= 0) & (qh <= 0)
        scale = np.where(qr > 0, factor / qr, 0.0)
        out = np.multiply(trend, sim.by_step(scale, self.rolling), out=trend)
        if not (scale > 0).all():
            out[~sim.by_step(scale > 0, self.rolling)] = 1.0
        out *= mapped

        factor[np.isnan(qr)] = np.nan
        have = sim.totals(out, self.rolling)[0]
        wanted = sim.by_step(factor, self.rolling)
        want = sim.totals(np.multiply(amounts, wanted, out=wanted), self.rolling)[0]
        centring = np.where((have > 0) & ~always_dry, want / have, 1.0)
        limited = (centring > self.max_factor) | (flags > 0)
        if limited.any():
            lookup.flag(sim.by_step(limited, self.rolling), FACTOR_LIMITED)
        out *= sim.by_step(np.minimum(centring, self.max_factor), self.rolling)
        return out
